"""From the marks of stages to the time that each one lasts."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, Span
from snooze.common.tasks import STAGES, UNSTAGED
from snooze.labels.rule import in_seconds, until_the_next
from snooze.labels.scoring import EPOCH_SECONDS, NO_STAGE
from snooze.records.formats.stored_record import StoredRecord

SLEEP = STAGES[1:]
UNMENTIONED = -2  # a second that no row speaks of
# Times that were rounded leave slivers between stages.
_SLIVER_SECONDS = 1.0
_LONGEST_OPEN_STAGE_SECONDS = 5400
Samples = tuple[int, int]


@dataclass(frozen=True)
class Hypnogram:
    """In seconds. `holes` are the parts of `unscored` that no row speaks of."""

    runs: Sequence[Annotation[float]] = ()
    unscored: Sequence[Span] = ()
    holes: Sequence[Span] = ()
    is_wake_alone: bool = False  # spells of wake, with events between them, are no hypnogram
    doubts: Sequence[str] = ()  # why its sleep time may be wrong

    def each_second(self, duration_seconds: float) -> Array:
        """Give the index in STAGES, or UNSTAGED, or UNMENTIONED."""
        codes = {stage: code for code, stage in enumerate(STAGES)}
        spans = [(run.start, run.stop, codes.get(run.name, UNSTAGED)) for run in self.runs]
        spans += [(start, stop, UNSTAGED) for start, stop in self.unscored]
        spans += [(start, stop, UNMENTIONED) for start, stop in self.holes]
        stages = np.full(int(duration_seconds) + 1, UNMENTIONED, np.int8)
        for start, stop, code in spans:
            stages[max(round(start), 0) : max(round(stop), 0)] = code
        return stages


def _marks(stages: Sequence[Annotation], has_events: bool) -> list[Annotation]:
    """Stages in order. A "Movement" inside a staged epoch is an event, and does not end that stage."""
    staged = sorted({stage for stage in stages if stage.name in STAGES})
    if not staged and has_events:
        return []
    marks = set(staged)
    for mark in stages:
        before = bisect_right(staged, mark.start, key=lambda stage: stage.start) - 1
        if before < 0 or staged[before].stop <= mark.start != staged[before].start:
            marks.add(mark)
    return sorted(marks)


def _holds_events(spans: Sequence[Samples], events: Sequence[Annotation]) -> bool:
    """An event that only reaches into a span from a staged epoch does not count."""
    starts = [start for start, _ in spans]
    places = ((bisect_right(starts, event.start), event) for event in events)
    return any(place and max(event.start + 1, event.stop) <= spans[place - 1][1] for place, event in places)


def _steps_within_a_stage(marks: Sequence[Annotation], sliver: float) -> Counter[int]:
    """A list of changes has none, since it never gives the same stage twice in a row."""
    return Counter(
        later.start - mark.start
        for mark, later in pairwise(marks)
        if mark.name == later.name
        and later.start > mark.start
        and (mark.stop == mark.start or abs(later.start - mark.stop) <= sliver)
    )


def _as_epochs(marks: list[Annotation], steps: Counter[int], epoch: float) -> list[Annotation]:
    """Where a table has a row for each epoch, one without a duration lasts for an epoch."""
    for step, count in steps.most_common(1):
        if step <= epoch and 4 * count >= len(marks):
            return [
                replace(mark, stop=mark.start + step) if mark.stop == mark.start else mark for mark in marks
            ]
    return marks


def _as_stated(
    marks: Sequence[Annotation], length: int, sliver: float
) -> tuple[list[Annotation], list[Samples]]:
    """End each stage where it says, or else at the next. Also give the holes that this leaves."""
    runs = until_the_next(marks, length)
    holes = []
    reach = 0
    for index, mark in enumerate(marks):
        # A row within a longer one of the same stage does not end that one.
        reach = max(reach, mark.stop) if marks[max(index - 1, 0)].name == mark.name else mark.stop
        if mark.start < mark.stop and reach < runs[index].stop - sliver:
            holes.append((reach, runs[index].stop))
            runs[index] = replace(mark, stop=reach)
    return runs, holes


def _end_sleep_at(lights_on: Sequence[Annotation], runs: list[Annotation]) -> list[Samples]:
    """Shorten the runs of sleep in which the lights go on, and return what was cut off."""
    cut = []
    for moment in sorted(mark.start for mark in lights_on):
        index = bisect_right(runs, moment, key=lambda run: run.start) - 1
        if index >= 0 and runs[index].name in SLEEP and moment < runs[index].stop:
            cut.append((moment, runs[index].stop))
            runs[index] = replace(runs[index], stop=moment)
    return cut


def _seconds_inside(spans: Sequence[Samples], length: int, rate: float) -> list[Span]:
    cut = [(max(start, 0), min(stop, length)) for start, stop in spans]
    return [(start / rate, stop / rate) for start, stop in cut if start < stop]


def build_hypnogram(
    stages: Sequence[Annotation],
    events: Sequence[Annotation],
    lights_on: Sequence[Annotation],
    stored: StoredRecord,
) -> Hypnogram:
    """A stage ends at the next one, at its stated end, at lights on or at a gap in the recording."""
    marks = _marks(stages, bool(events))
    if not marks:
        return Hypnogram()
    rate = stored.sampling_frequency
    length = stored.sample_count
    sliver = _SLIVER_SECONDS * rate
    epoch = EPOCH_SECONDS * rate
    steps = _steps_within_a_stage(marks, sliver)
    marks = _as_epochs(marks, steps, epoch)
    runs, holes = _as_stated(marks, length, sliver)
    # Only in a list of changes do events show that the time around them was scored.
    evidence = [] if steps else events
    is_busy = _holds_events([hole for hole in holes if hole[1] - hole[0] >= min(epoch, length)], evidence)
    if is_busy and all(mark.name == "W" for mark in marks):
        return Hypnogram(in_seconds(runs, rate), is_wake_alone=True)
    # Some systems list only the changes, each with the length of its first epoch.
    durations = {mark.stop - mark.start for mark in marks}
    doubts = []
    if is_busy and len(durations) == 1 and max(durations) <= epoch:
        runs, holes = until_the_next(marks, length), []
        why = "each stage states one epoch, and was taken to last until the next"
        doubts.append(f"{why}, since events lie between them")
    opening = (0, marks[0].start)
    if marks[0].stop > marks[0].start > sliver and not _holds_events([opening], evidence):
        holes.insert(0, opening)
    cut = _end_sleep_at(lights_on, runs)
    gaps = [(round(start * rate), round(stop * rate)) for start, stop in stored.gaps]
    unstaged = [(run.start, run.stop) for run in runs if run.name == NO_STAGE]
    unscored = _seconds_inside([*holes, *gaps, *unstaged, *cut], length, rate)
    last = runs[-1]
    holes += [span for span in cut if span[0] < last.start]
    is_open = marks[-1].stop == marks[-1].start and last.stop == length and last.name in SLEEP
    if is_open and (seconds := (length - last.start) / rate) > _LONGEST_OPEN_STAGE_SECONDS:
        doubts.append(f"its last stage is sleep, and nothing ends it for {seconds / 60:.0f} min")
    return Hypnogram(in_seconds(runs, rate), unscored, _seconds_inside(holes, length, rate), doubts=doubts)
