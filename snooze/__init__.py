"""Snooze finds non-apnea sleep arousals in a night of polysomnography.

The names below are the public API; the modules behind them may change.
"""

from importlib import import_module

from snooze.version import __version__

# Importing typing for this one name would slow every command's start.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from snooze.api import Model, labelled_nights, load_model, read_record
    from snooze.errors import SnoozeError, SnoozeWarning
    from snooze.feature_cache.decorator import cached
    from snooze.lab.night.event import Event
    from snooze.lab.night.night import Night
    from snooze.metrics.challenge import Challenge2018Score
    from snooze.records.recording import Recording

__all__ = [
    "Challenge2018Score",
    "Event",
    "Model",
    "Night",
    "Recording",
    "SnoozeError",
    "SnoozeWarning",
    "__version__",
    "cached",
    "labelled_nights",
    "load_model",
    "read_record",
]

# Each is imported when it is first used, so that a command loads only what it needs.
_MODULES = {
    "Challenge2018Score": "snooze.metrics.challenge",
    "Event": "snooze.lab.night.event",
    "Model": "snooze.api",
    "Night": "snooze.lab.night.night",
    "Recording": "snooze.records.recording",
    "SnoozeError": "snooze.errors",
    "SnoozeWarning": "snooze.errors",
    "cached": "snooze.feature_cache.decorator",
    "labelled_nights": "snooze.api",
    "load_model": "snooze.api",
    "read_record": "snooze.api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'snooze' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
