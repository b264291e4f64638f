"""The one rule that turns events into labels: the Challenge's, with what was not scored left unknown."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from snooze.annotations.scored_events import EPOCH_SECONDS
from snooze.arrays import Array
from snooze.records.channels import RATE
from snooze.tasks import (
    ACCEPTED,
    CENTRAL,
    EEG_AROUSAL,
    OBSTRUCTIVE,
    REJECTED,
    STAGES,
    UNKNOWN,
    UNSTAGED,
    Labels,
)

RERA, AROUSAL, OTHER_TARGET = "arousal_rera", "arousal_other", "resp_other"
APNEAS = {
    "resp_hypopnea": OBSTRUCTIVE,
    "resp_obstructiveapnea": OBSTRUCTIVE,
    "resp_centralapnea": CENTRAL,
    "resp_mixedapnea": CENTRAL,
}
NO_STAGE = "unstaged"
TARGET_NAMES = (RERA, AROUSAL, OTHER_TARGET)
UNREVIEWED = "not reviewed"
REVIEW_NAMES = (ACCEPTED, REJECTED, UNREVIEWED)  # of the RERAs that a night report listed
EVENT_TASKS = ("arousal", "apnea")

# Samples at 200 Hz added before and after an event. The odd ones reproduce the published labels.
_RERA_MARGINS, _TARGET_MARGINS = (401, 2000), (401, 400)
_APNEA_MARGINS, _WAKE_MARGINS = (2001, 2000), (2002, 1999)

Span = tuple[int, int]
# Times that were rounded leave slivers between stages.
_SLIVER_SECONDS = 1.0


@dataclass(frozen=True, order=True)
class Annotation:
    """Samples `start` up to `stop`, under the Challenge's name for the event or stage."""

    start: int
    stop: int
    name: str

    @property
    def is_stage(self) -> bool:
        return self.name in (*STAGES, NO_STAGE)


def until_the_next(marks: Sequence[Annotation], sample_count: int) -> list[Annotation]:
    """Each stage lasts until the next one starts, and the last one to the end of the record."""
    ends = [mark.start for mark in marks[1:]] + [sample_count]
    return [Annotation(mark.start, end, mark.name) for mark, end in zip(marks, ends, strict=False)]


def labels_from_events(
    events: Iterable[Annotation],
    sample_count: int,
    sampling_frequency: float = RATE,
    *,
    reras_only: bool = False,
) -> Labels:
    """For the Challenge's own scoring, which lists everything: what it does not list did not happen."""
    ordered = sorted(events)
    stage_runs = until_the_next([event for event in ordered if event.is_stage], sample_count)
    names = {event.name for event in ordered if not event.is_stage} - {*APNEAS, *REVIEW_NAMES}
    return apply_rule(
        ordered,
        stage_runs,
        [],
        EVENT_TASKS,
        sample_count,
        sampling_frequency,
        {RERA} if reras_only else names,
    )


def apply_rule(
    events: Sequence[Annotation],
    stage_runs: Sequence[Annotation],
    unscored: Sequence[tuple[int, int]],
    known: Collection[str],
    sample_count: int,
    sampling_frequency: float,
    targets: Collection[str] = TARGET_NAMES,
) -> Labels:
    """`known` names the EVENT_TASKS that were scored at all, and `unscored` the samples where nothing was."""

    def span(event: Annotation, margins: tuple[int, int] = (0, 0)) -> slice:
        before, after = (round(margin * sampling_frequency / RATE) for margin in margins)
        return slice(max(event.start - before, 0), max(event.stop + after, 0))

    arousals, apneas = np.zeros(sample_count, np.int8), np.zeros(sample_count, np.int8)
    stages = np.full(sample_count, UNSTAGED, np.int8)
    for event in events:
        if event.name == UNREVIEWED:
            arousals[span(event)] = UNKNOWN
    for event in events:
        if event.name == ACCEPTED:
            # A listed RERA has its margins already.
            arousals[span(event)] = 1
        elif event.name in targets:
            arousals[span(event, _RERA_MARGINS if event.name == RERA else _TARGET_MARGINS)] = 1
    for event in events:
        if event.name in APNEAS:
            arousals[span(event, _APNEA_MARGINS)] = -1
            apneas[span(event)] = APNEAS[event.name]
    for run in stage_runs:
        if run.name in STAGES:
            stages[span(run)] = STAGES.index(run.name)
        if run.name == "W" and run.start < sample_count:
            arousals[span(run, _WAKE_MARGINS)] = -1
    for start, stop in unscored:
        arousals[start:stop] = apneas[start:stop] = UNKNOWN
    if "arousal" not in known:
        arousals[:] = UNKNOWN
    listed = (
        {"apnea": seconds_of(events, APNEAS, sample_count, sampling_frequency)} if "apnea" in known else {}
    )
    return Labels(arousals, stages if stage_runs else None, apneas if "apnea" in known else None, listed)


def seconds_of(events: Iterable[Annotation], names: Collection[str], sample_count: int, rate: float) -> Array:
    """The (start, stop) in seconds of each event with one of these names, cut to the recording."""
    spans = sorted({(one.start, one.stop) for one in events if one.name in names})
    inside = [(start, stop) for start, stop in spans if start < sample_count and stop >= 0]
    return np.array(inside, float).reshape(-1, 2).clip(0, sample_count) / rate


def labels_from_lab_events(
    events: Sequence[Annotation],
    sample_count: int,
    rate: float,
    truly_none: Collection[str],
    notes: list[str],
    *,
    reras_only: bool = False,
) -> Labels:
    """A task without any event is unknown, unless `truly_none` names it."""
    others = sorted(event for event in events if not event.is_stage)
    marks = _marks(events)
    names = {event.name for event in others if event.start < sample_count}
    known = set(truly_none)
    if names & {RERA, ACCEPTED, REJECTED} or (AROUSAL in names and not reras_only):
        known.add("arousal")
    if names & set(APNEAS):
        known.add("apnea")
    if "arousal" not in known:
        subject = "RERA" if reras_only else "arousal"
        notes.append(
            f"no {subject} is scored, so {subject}s are unknown; if there were none, add --truly-none arousal"
        )

    runs, unscored = _runs_and_unscored(marks, others, sample_count, rate)
    if lost := sum(stop - start for start, stop in unscored):
        total = sample_count / rate
        notes.append(
            f"the stages cover {total - lost / rate:g} s of the recording's {total:g} s; "
            f"the other {lost / rate:g} s are unstaged and left unscored"
        )
    labels = apply_rule(
        others, runs, unscored, known, sample_count, rate, [RERA] if reras_only else TARGET_NAMES
    )
    listed = {EEG_AROUSAL: seconds_of(others, [AROUSAL], sample_count, rate)} if AROUSAL in names else {}
    if names & set(REVIEW_NAMES):
        listed |= {name: seconds_of(others, [name], sample_count, rate) for name in (ACCEPTED, REJECTED)}
    labels = replace(labels, events={**labels.events, **listed})
    # Wake spells alone are no hypnogram.
    is_partial = not unscored and labels.stages is not None and labels.stages.min() < 0
    is_spells = is_partial and all(mark.name == "W" and mark.stop > mark.start for mark in marks)
    return replace(labels, stages=None) if is_spells else labels


def _marks(events: Sequence[Annotation]) -> list[Annotation]:
    """Stages in order. A "Movement" inside a staged epoch is an event, and does not end that stage."""
    staged = sorted({event for event in events if event.name in STAGES})
    if not staged and not all(event.is_stage for event in events):
        return []
    starts = [mark.start for mark in staged]

    def is_inside_a_stage(mark: Annotation) -> bool:
        before = bisect_right(starts, mark.start)
        return bool(before) and (staged[before - 1].stop > mark.start or starts[before - 1] == mark.start)

    return sorted({*staged, *(one for one in events if one.name == NO_STAGE and not is_inside_a_stage(one))})


def _runs_and_unscored(
    marks: Sequence[Annotation], others: Sequence[Annotation], sample_count: int, rate: float
) -> tuple[list[Annotation], list[Span]]:
    if not marks:
        return [], []
    # A list of changes never gives the same stage twice in a row. A table that does has a row for each epoch.
    repeats = [
        later.start - one.start
        for one, later in pairwise(marks)
        if one.name == later.name
        and (one.stop == one.start or abs(later.start - one.stop) <= _SLIVER_SECONDS * rate)
    ]
    epoch, count = Counter(repeats).most_common(1)[0] if repeats else (0, 0)
    if 0 < epoch <= EPOCH_SECONDS * rate and 4 * count >= len(marks):
        marks = [
            replace(mark, stop=mark.start + epoch) if mark.stop == mark.start else mark for mark in marks
        ]
    longest = until_the_next(marks, sample_count)
    stated = [
        replace(run, stop=mark.stop) if mark.start < mark.stop < run.stop - _SLIVER_SECONDS * rate else run
        for mark, run in zip(marks, longest, strict=True)
    ]
    gaps = [(short.stop, run.stop) for short, run in zip(stated, longest, strict=True) if short != run]
    opening = [(0, marks[0].start)] if marks[0].stop > marks[0].start > _SLIVER_SECONDS * rate else []
    runs = stated
    if not repeats and _holds_events(
        [gap for gap in gaps if gap[1] - gap[0] >= min(EPOCH_SECONDS * rate, sample_count)], others
    ):
        runs = stated if all(mark.name == "W" for mark in marks) else longest
        gaps = opening = []
    elif not repeats and _holds_events(opening, others):
        opening = []
    spans = [*opening, *gaps, *((run.start, run.stop) for run in runs if run.name == NO_STAGE)]
    clipped = [(max(start, 0), min(stop, sample_count)) for start, stop in spans]
    return runs, [(start, stop) for start, stop in clipped if start < stop]


def _holds_events(spans: Sequence[Span], events: Sequence[Annotation]) -> bool:
    """An event that only reaches into a span from a staged epoch does not count."""
    starts = [start for start, _ in spans]
    places = ((bisect_right(starts, event.start), event) for event in events)
    return any(place and max(event.start + 1, event.stop) <= spans[place - 1][1] for place, event in places)
