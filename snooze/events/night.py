"""A night's events and its summary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from snooze.arrays import Array, covered
from snooze.errors import SnoozeError, UsageError
from snooze.events import detection
from snooze.events.detection import APNEA, KINDS, TARGET, WAKE, Event
from snooze.events.estimates import Estimates
from snooze.events.summary import signal_notes, summarise_night
from snooze.events.timeline import Timeline, build_timeline, touching, whole_seconds
from snooze.records.recording import Recording
from snooze.tasks import ACCEPTED, EEG_AROUSAL, REJECTED, SIDE_TASKS, Labels

if TYPE_CHECKING:
    import mne
    import pandas

# A listed RERA runs on for about 10 s after its arousal begins. These are seconds from its end.
_AROUSAL_WINDOW = (-20, 10)


@dataclass(frozen=True)
class Night:
    """What a model finds in one recording. What was not scored is an estimate, not a clinical index.

    Get one from `Model.analyse`.

    Attributes:
        events: Every event of every kind, in order of onset.
        summary: The row that `snooze predict --summary` writes, by column. Times are in hours, and what
            is unknown is None.
        warnings: What limits the result, such as time without signal.
    """

    events: tuple[Event, ...] = field(repr=False)
    summary: Mapping[str, Any]
    warnings: tuple[str, ...] = field(default=(), repr=False)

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
        ends = [(one.onset_seconds, one.end_seconds) for one in self.select(kind)]
        return np.array(ends, float).reshape(-1, 2)

    def to_dataframe(self, kinds: str | Iterable[str] = TARGET) -> "pandas.DataFrame":
        """A row an event: `onset` and `duration` in seconds, `peak_probability` and `kind`.

        Where the lab's scored EEG arousals were used, there is a column `eeg_arousal` too.

        Args:
            kinds: As for `select`.

        Raises:
            SnoozeError: A kind is unknown.
        """
        import pandas

        events = self.select(kinds)
        rows = [(one.onset_seconds, one.duration_seconds, one.peak_probability, one.kind) for one in events]
        numbers = ["onset", "duration", "peak_probability"]
        table = pandas.DataFrame(rows, columns=[*numbers, "kind"]).astype(dict.fromkeys(numbers, float))
        if any(one.eeg_arousal is not None for one in self.events):
            table["eeg_arousal"] = pandas.array([one.eeg_arousal for one in events], "boolean")
        return table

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
    recording: Recording,
    estimates: Estimates,
    model_name: str,
    threshold: float | None = None,
    *,
    use_scoring: bool = False,
) -> Night:
    rate, end = recording.sampling_frequency, recording.duration_seconds
    threshold = estimates.thresholds["arousal"] if threshold is None else threshold
    labels = recording.labels if use_scoring else None
    timeline = build_timeline(recording, estimates.side, estimates.thresholds, labels)
    found = {
        kind: _side_events(kind, timeline, estimates, end) for kind in (WAKE, APNEA) if timeline.knows(kind)
    }
    is_reviewed = False
    if "arousal" in estimates.source_models:
        spans = detection.target_spans(estimates.event_arousal, rate, threshold, timeline.left_out())
        if labels and REJECTED in labels.events:
            spans = spans[~_is_marked(spans / rate, labels.events[REJECTED], end)]
            is_reviewed = bool(_is_marked(spans / rate, labels.events[ACCEPTED], end).all())
        found[TARGET] = detection.as_events(spans, estimates.event_arousal, rate, TARGET, end)
        if labels and EEG_AROUSAL in labels.events:
            found[TARGET] = [_with_eeg_arousal(event, labels, timeline) for event in found[TARGET]]
    summary = summarise_night(
        recording,
        timeline,
        found,
        model=model_name,
        source_models=estimates.source_models,
        threshold=threshold,
        is_reviewed=is_reviewed,
    )
    notes = [*estimates.notes(list(timeline.scored)), *signal_notes(recording, timeline)]
    if use_scoring and not timeline.scored:
        notes.append("no scored stages or apneas were found, so the model's own are used; see --scoring")
    return Night(tuple(sorted(event for events in found.values() for event in events)), summary, tuple(notes))


def has_unused_scoring(recording: Recording) -> bool:
    """Whether its scoring has stages or apneas that could replace a model's."""
    return bool(recording.labels and set(recording.labels.tasks) & set(SIDE_TASKS))


def _side_events(kind: str, timeline: Timeline, estimates: Estimates, end: float) -> list[Event]:
    events = [
        Event(start, stop - start, 1.0, kind)
        for start, stop in timeline.scored.get(kind, np.empty(0)).tolist()
    ]
    if kind in estimates.side:
        events += detection.as_events(timeline.estimated[kind], estimates.side[kind], 1, kind, end)
    return events


def _is_marked(spans: Array, marked: Array, end: float) -> Array:
    """For each span, whether its middle lies in a marked one."""
    middles = np.repeat(spans.mean(axis=1, keepdims=True), 2, axis=1)
    return touching(middles, covered(whole_seconds(marked), int(end) + 1))


def _with_eeg_arousal(event: Event, labels: Labels, timeline: Timeline) -> Event:
    first, last = (event.end_seconds + seconds for seconds in _AROUSAL_WINDOW)
    onsets = labels.events[EEG_AROUSAL][:, 0]
    if ((onsets >= max(first, event.onset_seconds)) & (onsets <= last)).any():
        return replace(event, eeg_arousal=True)
    # Nobody scores arousals in time that was left unstaged.
    is_scored = timeline.is_staged is None or timeline.is_staged[int(event.onset_seconds)]
    return replace(event, eeg_arousal=False) if is_scored else event
