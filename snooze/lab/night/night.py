"""A Night: everything that is known of one recording, from a model, the lab's scoring and a review."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import NO_SPANS, Annotation, as_spans
from snooze.common.tasks import STAGES
from snooze.errors import SnoozeError, UsageError
from snooze.inference.estimates import Estimates
from snooze.lab.night.event import Event
from snooze.lab.night.hypopneas import by_rule, every_hypopnea_notes
from snooze.lab.night.reras import list_reras
from snooze.lab.night.summary import (
    Figure,
    counted_sleep,
    doubt_notes,
    night_figures,
    signal_notes,
    summary_row,
)
from snooze.lab.reading import ScoredRecording
from snooze.lab.review.decisions import LAB, MODEL, UNDECIDED, Rera, Review, without_margins
from snooze.labels.scoring import AS_SCORED, HYPOPNEA_RULES, NO_STAGE, Scoring
from snooze.metrics.detection import APNEA, KINDS, TARGET, WAKE, apnea_thresholds
from snooze.metrics.timeline import Timeline, build_timeline, has_spo2
from snooze.records.recording import Recording
from snooze.records.start_time import Start

if TYPE_CHECKING:
    import mne
    import pandas

CANDIDATES = ("arousals",)


@dataclass(frozen=True)
class NightOptions:
    """The user's choices of what is listed and counted. Without a `threshold`, the model's holds."""

    threshold: float | None = None
    use_scoring: bool = False
    candidates: str | None = None
    hypopnea_rule: str = AS_SCORED

    def __post_init__(self) -> None:
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise UsageError(f"the threshold is {self.threshold!r}; it must be a probability from 0 to 1")
        if self.candidates not in (None, *CANDIDATES):
            raise UsageError(f"candidates is {self.candidates!r}; it must be {' or '.join(CANDIDATES)}")
        if not self.use_scoring and (self.candidates or self.hypopnea_rule != AS_SCORED):
            raise UsageError(
                "scored arousals and a hypopnea rule need the lab's scoring; add use_scoring=True"
            )
        if self.hypopnea_rule not in HYPOPNEA_RULES:
            raise UsageError(
                f"the hypopnea rule is {self.hypopnea_rule!r}; it must be {' or '.join(HYPOPNEA_RULES)}"
            )


@dataclass(frozen=True)
class Night:
    """What a model finds in one recording. What was not scored is an estimate, not a clinical index.

    Get one from `Model.analyse`.

    Attributes:
        events: Every event of every kind, in order of onset. Each says whose it is.
        summary: The row that `snooze predict --summary` writes, by column. Times are in hours, and what
            is unknown is None.
        warnings: What limits the result, such as time without signal.
        figures: "total_sleep_time" in hours, "ahi", "rera_index" and "rdi". Each has a `value`, and says
            whether it `is_scored` and `whose` it is.
    """

    events: tuple[Event, ...] = field(repr=False)
    summary: Mapping[str, Any]
    warnings: tuple[str, ...] = field(default=(), repr=False)
    figures: Mapping[str, Figure] = field(default_factory=dict, repr=False, compare=False)
    # The rest is for our outputs. `notes` has every warning that bears on the figures, and `reras`
    # has the rejected ones too, as `candidates` has the decided ones.
    # Each usable output has a probability and a threshold for each second.
    notes: Sequence[Note] = field(default=(), repr=False, compare=False)
    reras: Sequence[Rera] = field(default=(), repr=False, compare=False)
    candidates: Sequence[Rera] = field(default=(), repr=False, compare=False)
    probabilities: Mapping[str, Array] = field(default_factory=dict, repr=False, compare=False)
    thresholds: Mapping[str, Array] = field(default_factory=dict, repr=False, compare=False)
    stages: Sequence[Annotation[float]] = field(default=(), repr=False, compare=False)
    labs_events: Sequence[Annotation[float]] = field(default=(), repr=False, compare=False)
    sleep: Array | None = field(default=None, repr=False, compare=False)
    review: Review | None = field(default=None, repr=False, compare=False)
    options: NightOptions = field(default_factory=NightOptions, repr=False, compare=False)
    start: Start = field(default_factory=Start, repr=False, compare=False)
    duration_seconds: float = field(default=0.0, repr=False, compare=False)

    def select(self, kinds: str | Iterable[str] = TARGET) -> list[Event]:
        """Return the events of some kinds.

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
        """Return the start and the end of each event of a kind, in seconds, as an array of shape (events, 2).

        Args:
            kind: As for `select`.
        """
        return as_spans((event.onset_seconds, event.end_seconds) for event in self.select(kind))

    def to_dataframe(self, kinds: str | Iterable[str] = TARGET) -> "pandas.DataFrame":
        """Make a table of each event's `onset` and `duration` in seconds, `peak_probability` and `kind`.

        Where the lab's scored EEG arousals were used, there is a column `eeg_arousal` too.

        Args:
            kinds: As for `select`.

        Raises:
            SnoozeError: A kind is unknown.
        """
        import pandas

        events = self.select(kinds)
        rows = [
            (event.onset_seconds, event.duration_seconds, event.peak_probability, event.kind)
            for event in events
        ]
        numbers = ["onset", "duration", "peak_probability"]
        table = pandas.DataFrame(rows, columns=[*numbers, "kind"]).astype(dict.fromkeys(numbers, float))
        if any(event.eeg_arousal is not None for event in self.events):
            table["eeg_arousal"] = pandas.array([event.eeg_arousal for event in events], "boolean")
        return table

    def to_annotations(self, kinds: str | Iterable[str] = TARGET) -> "mne.Annotations":
        """Make annotations for `raw.set_annotations`, timed from the first sample and named by kind.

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
            [event.onset_seconds for event in events],
            [event.duration_seconds for event in events],
            [event.kind for event in events],
        )


def analyse(recording: Recording, estimates: Estimates, options: NightOptions) -> Night:
    """Put a model's estimates, the recording's scoring and its review together."""
    recording = ScoredRecording.of(recording)
    threshold = estimates.thresholds["arousal"] if options.threshold is None else options.threshold
    scoring = _scoring_in_use(recording, options)
    review = recording.review if recording.labels else None
    timeline = build_timeline(recording, estimates.side, estimates.thresholds, scoring)
    reras = list_reras(
        recording, estimates, threshold, timeline, scoring, review, offers_arousals=bool(options.candidates)
    )
    events = [_rera_event(rera, estimates) for rera in reras.listed]
    timeline = timeline.without_estimated_apneas_on(
        without_margins(rera for rera in reras.counted if rera.is_decided)
    )
    for kind in (WAKE, APNEA):
        events += _side_events(kind, timeline, estimates, recording.duration_seconds)
    doubts = scoring.doubts if scoring and recording.labels else {}
    figures = night_figures(recording, estimates, timeline, reras, doubts)

    night_notes = [
        *estimates.notes(timeline.scored),
        *signal_notes(recording, timeline, figures),
        *reras.notes,
        *(_notes_on_use(scoring, timeline, options, doubt_notes(doubts, reras)) if scoring else ()),
    ]
    # Warnings about scoring that is not used have no bearing on the figures.
    notes = [
        *recording.notes,
        *estimates.stand_in_notes,
        *(scoring.warnings if scoring else ()),
        *night_notes,
    ]

    summary = summary_row(recording, estimates, threshold, timeline, reras, figures) | {
        "hypopnea_rule": options.hypopnea_rule if APNEA in timeline.scored else None,
        "undecided_candidates": sum(not rera.is_decided for rera in reras.reras),
        "review_file": review and review.file_names,
        "warnings": " | ".join(dict.fromkeys(note.text for note in notes)),
        "total_sleep_time_extent": figures["total_sleep_time"].extent,
    }
    shown_scoring = scoring or recording.scoring
    probabilities = _probabilities(recording, estimates)
    return Night(
        tuple(sorted(events)),
        summary,
        tuple(note.in_full for note in night_notes),
        figures,
        notes=list(dict.fromkeys(notes)),
        reras=reras.reras,
        candidates=reras.candidates,
        probabilities=probabilities,
        thresholds={output: _thresholds(output, recording, estimates, threshold) for output in probabilities},
        stages=_stages(recording),
        labs_events=[*shown_scoring.events, *shown_scoring.other_events] if shown_scoring else [],
        sleep=counted_sleep(timeline, doubts),
        review=review,
        options=options,
        start=recording.start,
        duration_seconds=recording.duration_seconds,
    )


def _notes_on_use(
    scoring: Scoring, timeline: Timeline, options: NightOptions, doubts: Iterable[Note]
) -> Iterator[Note]:
    """Say what the lab's scoring could not give to the figures."""
    if not timeline.scored:
        yield Note("no scored stages or apneas were found, so the model's are used; see --scoring")
    yield from doubts
    if options.hypopnea_rule == AS_SCORED:
        yield from every_hypopnea_notes(scoring)


def _scoring_in_use(recording: ScoredRecording, options: NightOptions) -> Scoring | None:
    if not options.use_scoring:
        return None
    empty = Scoring(recording.sample_count, recording.sampling_frequency)
    scoring = recording.scoring or empty
    if recording.labels is None:
        return replace(empty, notes=scoring.notes)
    return by_rule(recording, scoring, options.hypopnea_rule)


def _rera_event(rera: Rera, estimates: Estimates) -> Event:
    return Event(
        rera.start,
        round(rera.stop - rera.start, 9),
        rera.peak_probability,
        TARGET,
        rera.eeg_arousal,
        rera.state,
        rera.source,
        estimates.model if rera.source == MODEL and rera.state == UNDECIDED else None,
    )


def _side_events(kind: str, timeline: Timeline, estimates: Estimates, end: float) -> list[Event]:
    """List the lab's wake or apneas, and then the model's."""
    scored = timeline.scored.get(kind, NO_SPANS)
    events = [Event(start, stop - start, 1.0, kind, source=LAB) for start, stop in scored.tolist()]
    for start, stop in timeline.estimated[kind].tolist() if kind in estimates.side else ():
        peak = round(float(estimates.side[kind][start:stop].max()), 3)
        duration = float(min(stop, end) - start)
        events.append(
            Event(float(start), duration, peak, kind, source=MODEL, model=estimates.source_models[kind])
        )
    return events


def _probabilities(recording: Recording, estimates: Estimates) -> dict[str, Array]:
    if "arousal" not in estimates.source_models:
        return dict(estimates.side)
    return {"arousal": estimates.event_arousal[recording.middles_of_seconds()], **estimates.side}


def _thresholds(output: str, recording: Recording, estimates: Estimates, threshold: float) -> Array:
    if output == APNEA:
        return apnea_thresholds(estimates.thresholds, has_spo2(recording))
    value = threshold if output == "arousal" else estimates.thresholds[output]
    return np.full(math.ceil(recording.duration_seconds), value)


def _stages(recording: Recording) -> list[Annotation[float]]:
    """Return the lab's hypnogram as runs of one stage, which leave no time out."""
    codes = recording.labels.stages if recording.labels else None
    if codes is None:
        return []
    rate = recording.sampling_frequency
    edges = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist(), len(codes)]
    return [
        Annotation(start / rate, stop / rate, STAGES[codes[start]] if codes[start] >= 0 else NO_STAGE)
        for start, stop in pairwise(edges)
    ]
