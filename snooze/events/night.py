"""A night's events and its summary."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.events import detection
from snooze.events.dead_time import dead_spans
from snooze.events.detection import KINDS, TARGET, WAKE, Event
from snooze.events.estimates import Estimates
from snooze.records.channels import CHANNELS
from snooze.records.recording import Recording
from snooze.tasks import TASK_OF_KIND
from snooze.version import __version__

if TYPE_CHECKING:
    import mne
    import pandas

CAVEAT = "a model's estimate, not a clinical index"
# An hourly rate from less sleep than this would be mostly noise.
_LEAST_SLEEP_SECONDS = 60


@dataclass(frozen=True)
class Night:
    """What a model finds in one recording. All of it is a model's estimate, not a clinical index.

    Get one from `Model.analyse`.

    Attributes:
        events: Every event of every kind, in order of onset.
        summary: The row that `snooze predict --summary` writes, by column. Times are in hours, and what
            is unknown is None.
    """

    events: tuple[Event, ...] = field(repr=False)
    summary: Mapping[str, Any]

    def select(self, kinds: str | Iterable[str] = TARGET) -> list[Event]:
        """The events of some kinds.

        Args:
            kinds: "target_arousal", "apnea", "wake", several of them, or "all".

        Raises:
            SnoozeError: A kind is unknown.
        """
        wanted = {kinds} if isinstance(kinds, str) else set(kinds)
        if unknown := wanted - {*KINDS, "all"}:
            raise UsageError(
                f"unknown kind of event {unknown.pop()!r}; the kinds are {', '.join(KINDS)} and all"
            )
        return [event for event in self.events if wanted & {event.kind, "all"}]

    def spans(self, kind: str = TARGET) -> Array:
        """The start and the end of each event of a kind, in seconds, as an array of shape (events, 2).

        Args:
            kind: As for `select`.
        """
        ends = [(one.onset_seconds, one.onset_seconds + one.duration_seconds) for one in self.select(kind)]
        return np.array(ends, float).reshape(-1, 2)

    def to_dataframe(self, kinds: str | Iterable[str] = TARGET) -> "pandas.DataFrame":
        """A row an event: `onset` and `duration` in seconds, `peak_probability` and `kind`.

        Args:
            kinds: As for `select`.

        Raises:
            SnoozeError: A kind is unknown.
        """
        import pandas

        rows = [list(vars(event).values()) for event in self.select(kinds)]
        numbers = ["onset", "duration", "peak_probability"]
        return pandas.DataFrame(rows, columns=[*numbers, "kind"]).astype(dict.fromkeys(numbers, float))

    def to_annotations(self, kinds: str | Iterable[str] = TARGET) -> "mne.Annotations":
        """For `raw.set_annotations`: onsets are seconds from the first sample, and descriptions are kinds.

        Args:
            kinds: As for `select`.

        Raises:
            SnoozeError: A kind is unknown, or MNE is not installed.
        """
        try:
            import mne
        except ImportError as error:
            raise SnoozeError("annotations need MNE-Python: pip install mne") from error
        events = self.select(kinds)
        return mne.Annotations(
            [one.onset_seconds for one in events],
            [one.duration_seconds for one in events],
            [one.kind for one in events],
        )


def analyse(
    recording: Recording, estimates: Estimates, model_name: str, threshold: float | None = None
) -> Night:
    rate, end = recording.sampling_frequency, recording.duration_seconds
    threshold = estimates.thresholds["arousal"] if threshold is None else threshold
    dead, seconds = dead_spans(recording), math.ceil(end)
    side = detection.clear_of(dead, detection.side_spans(estimates.side, estimates.thresholds), seconds)
    found = {
        kind: detection.as_events(spans, estimates.side[kind], 1, kind, end) for kind, spans in side.items()
    }
    if "arousal" in estimates.source_models:
        spans = detection.target_spans(
            estimates.arousal, rate, threshold, detection.left_out(side | {"dead": dead}, seconds)
        )
        found[TARGET] = detection.as_events(spans, estimates.arousal, rate, TARGET, end)
    judged = end - float(np.diff(np.minimum(dead, end)).sum())
    asleep = max(judged - sum(event.duration_seconds for event in found[WAKE]), 0) if WAKE in found else None

    def counted(kind: str, title: str) -> dict[str, float | None]:
        count = len(found[kind]) if kind in found else None
        per_hour = None
        if count is not None and asleep is not None and asleep >= _LEAST_SLEEP_SECONDS:
            per_hour = round(3600 * count / asleep, 2)
        return {f"estimated_{title}": count, f"estimated_{title}_per_hour_asleep": per_hour}

    summary = {
        "record": recording.name,
        "hours_recorded": round(end / 3600, 3),
        "hours_without_signal": round((end - judged) / 3600, 3),
        "estimated_hours_asleep": None if asleep is None else round(asleep / 3600, 3),
        **{
            column: value
            for kind, task in TASK_OF_KIND.items()
            if task.counted_as
            for column, value in counted(kind, task.counted_as).items()
        },
        "channels_missing": " ".join(name for name in CHANNELS if name not in recording.signals),
        "model": model_name,
        "wake_from": estimates.source_models.get("wake"),
        "apnea_from": estimates.source_models.get("apnea"),
        "threshold": round(threshold, 4),
        "snooze_version": __version__,
        "note": CAVEAT,
    }
    return Night(tuple(sorted(event for events in found.values() for event in events)), summary)
