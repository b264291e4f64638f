"""Snooze finds non-apnea sleep arousals in a night of polysomnography.

The names below are the public API; the modules behind them may change.
"""

from snooze.api import Model, load_model, read_record
from snooze.errors import SnoozeError, SnoozeWarning
from snooze.events.detection import Event
from snooze.events.night import Night
from snooze.metrics.challenge import Challenge2018Score
from snooze.records.recording import Recording
from snooze.version import __version__

__all__ = [
    "Challenge2018Score",
    "Event",
    "Model",
    "Night",
    "Recording",
    "SnoozeError",
    "SnoozeWarning",
    "__version__",
    "load_model",
    "read_record",
]
