"""A night's events and its summary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from snooze.annotations.scored_events import without_quotes
from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.events import detection
from snooze.events.detection import APNEA, KINDS, TARGET, WAKE, Event
from snooze.events.estimates import Estimates
from snooze.events.hypopneas import AS_SCORED, EVERY_HYPOPNEA_NOTE, by_rule
from snooze.events.reras import as_events, list_reras
from snooze.events.summary import doubt_notes, signal_notes, summarise_night
from snooze.events.timeline import Timeline, build_timeline
from snooze.records.recording import Recording
from snooze.review.decisions import UNDECIDED, Rera
from snooze.tasks import HYPOPNEA, SIDE_TASKS

if TYPE_CHECKING:
    import mne
    import pandas

CANDIDATES = ("arousals",)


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
    _reras: tuple[Rera, ...] = field(default=(), repr=False)  # as the report shows them, rejected ones too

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
    use_review: bool = True,
    candidates: str | None = None,
    hypopnea_rule: str = AS_SCORED,
) -> Night:
    check_choices(use_scoring, candidates, hypopnea_rule)
    rate, end = recording.sampling_frequency, recording.duration_seconds
    threshold = estimates.thresholds["arousal"] if threshold is None else threshold
    labels = by_rule(recording, recording.labels, hypopnea_rule) if use_scoring and recording.labels else None
    review = recording.labels.review if recording.labels and use_review else None
    timeline = build_timeline(recording, estimates.side, estimates.thresholds, labels)
    found = {
        kind: _side_events(kind, timeline, estimates, end) for kind in (WAKE, APNEA) if timeline.knows(kind)
    }
    spans = None
    if "arousal" in estimates.source_models:
        spans = (
            detection.target_spans(estimates.event_arousal, rate, threshold, timeline.left_out()) / rate
        ).clip(0, end)
    reras = list_reras(spans, timeline, labels, review, offers_arousals=bool(candidates), seconds=end)
    notes = [*estimates.notes(list(timeline.scored)), *signal_notes(recording, timeline), *reras.notes]
    if use_scoring and not timeline.scored:
        notes.append("no scored stages or apneas were found, so the model's own are used; see --scoring")
    doubts = labels.doubts if labels else {}
    notes += doubt_notes(doubts, reras)
    if labels and labels.marks_every_hypopnea and HYPOPNEA in labels.events and hypopnea_rule == AS_SCORED:
        notes.append(EVERY_HYPOPNEA_NOTE)
    # Warnings about scoring that is not used have no bearing on the figures.
    of_scoring = recording.labels.notes if recording.labels else ()
    bearing = [note for note in (*recording.warnings, *estimates.stand_in_notes) if note not in of_scoring]
    bearing += map(without_quotes, [*(of_scoring if use_scoring else ()), *notes])
    summary = summarise_night(
        recording,
        timeline,
        found,
        reras,
        doubts,
        model=model_name,
        source_models=estimates.source_models,
        threshold=threshold,
    ) | {
        "hypopnea_rule": hypopnea_rule if APNEA in timeline.scored else None,
        "undecided_candidates": sum(one.state == UNDECIDED for one in reras.reras),
        "review_file": review and review.path.name,
        "warnings": " | ".join(dict.fromkeys(bearing)),
    }
    events = [
        *as_events(reras.reras, estimates.event_arousal, rate, labels, timeline),
        *(one for own in found.values() for one in own),
    ]
    return Night(tuple(sorted(events)), summary, tuple(notes), tuple(reras.reras))


def check_choices(use_scoring: bool, candidates: str | None, hypopnea_rule: str) -> None:
    if candidates not in (None, *CANDIDATES):
        raise UsageError(f"candidates is {candidates!r}; it must be {' or '.join(CANDIDATES)}")
    if not use_scoring and (candidates or hypopnea_rule != AS_SCORED):
        raise UsageError("scored arousals and a hypopnea rule need the lab's scoring; add use_scoring=True")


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
