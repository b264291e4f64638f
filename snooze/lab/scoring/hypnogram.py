"""From the marks of stages to the time that each one lasts."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from snooze.common.spans import Annotation
from snooze.common.tasks import STAGES
from snooze.labels.rule import until_the_next
from snooze.labels.scoring import EPOCH_SECONDS, NO_STAGE

# Times that were rounded leave slivers between stages.
_SLIVER_SECONDS = 1.0
Samples = tuple[int, int]


@dataclass(frozen=True)
class Hypnogram:
    """In samples. `holes` are the parts of `unscored` that no row speaks of."""

    runs: Sequence[Annotation] = ()
    unscored: Sequence[Samples] = ()
    holes: Sequence[Samples] = ()
    is_wake_alone: bool = False  # spells of wake, with events between them, are no hypnogram
    is_stretched: bool = False  # each stage was taken to last until the next, though it states one epoch
    open_end: int = 0  # the length of a last stage of sleep that nothing but the recording's end ends


def _marks(stages: Sequence[Annotation], has_events: bool) -> list[Annotation]:
    """Stages in order. A "Movement" inside a staged epoch is an event, and does not end that stage."""
    staged = sorted({stage for stage in stages if stage.name in STAGES})
    if not staged and has_events:
        return []
    starts = [mark.start for mark in staged]

    def is_inside_a_stage(mark: Annotation) -> bool:
        before = bisect_right(starts, mark.start)
        return bool(before) and (staged[before - 1].stop > mark.start or starts[before - 1] == mark.start)

    return sorted(
        {*staged, *(stage for stage in stages if stage.name == NO_STAGE and not is_inside_a_stage(stage))}
    )


def _holds_events(spans: Sequence[Samples], events: Sequence[Annotation]) -> bool:
    """An event that only reaches into a span from a staged epoch does not count."""
    starts = [start for start, _ in spans]
    places = ((bisect_right(starts, event.start), event) for event in events)
    return any(place and max(event.start + 1, event.stop) <= spans[place - 1][1] for place, event in places)


def build_hypnogram(
    stages: Sequence[Annotation],
    events: Sequence[Annotation],
    lights_on: Sequence[int],
    gaps: Sequence[Samples],
    length: int,
    rate: float,
) -> Hypnogram:
    """A stage ends at the next one, at its stated end, at lights on or at a gap in the recording."""
    if not (marks := _marks(stages, bool(events))):
        return Hypnogram()
    sliver = _SLIVER_SECONDS * rate
    epoch = EPOCH_SECONDS * rate
    # A list of changes never gives the same stage twice in a row. A table that does has a row for each epoch.
    repeats = [
        later.start - mark.start
        for mark, later in pairwise(marks)
        if mark.name == later.name
        and later.start > mark.start
        and (mark.stop == mark.start or abs(later.start - mark.stop) <= sliver)
    ]
    step, count = Counter(repeats).most_common(1)[0] if repeats else (0, 0)
    if 0 < step <= epoch and 4 * count >= len(marks):
        marks = [replace(mark, stop=mark.start + step) if mark.stop == mark.start else mark for mark in marks]
    longest = until_the_next(marks, length)
    # A row within a longer one of the same stage does not end that one.
    stated = []
    reach = 0
    for before, mark, run in zip([marks[0], *marks], marks, longest, strict=False):
        reach = max(reach, mark.stop) if before.name == mark.name else mark.stop
        stated.append(
            Annotation(run.start, reach, run.name)
            if mark.start < mark.stop and reach < run.stop - sliver
            else run
        )
    holes = [
        (short.stop, run.stop) for short, run in zip(stated, longest, strict=True) if short.stop < run.stop
    ]
    opening = [(0, marks[0].start)] if marks[0].stop > marks[0].start > sliver else []
    is_busy = not repeats and _holds_events(
        [hole for hole in holes if hole[1] - hole[0] >= min(epoch, length)], events
    )
    if is_busy and all(mark.name == "W" for mark in marks):
        return Hypnogram(stated, is_wake_alone=True)
    # Some systems list only the changes, each with the length of its first epoch.
    is_stretched = (
        is_busy
        and len({mark.stop - mark.start for mark in marks}) == 1
        and marks[0].stop - marks[0].start <= epoch
    )
    runs, holes = (longest, []) if is_stretched else (stated, holes)
    holes = [*([] if not repeats and _holds_events(opening, events) else opening), *holes]
    unscored = [*holes, *gaps, *((run.start, run.stop) for run in runs if run.name == NO_STAGE)]
    starts = [run.start for run in runs]
    for moment in sorted(lights_on):
        index = bisect_right(starts, moment) - 1
        if index >= 0 and runs[index].name in STAGES[1:] and moment < runs[index].stop:
            unscored.append((moment, runs[index].stop))
            holes += [unscored[-1]] if index + 1 < len(runs) else []
            runs[index] = replace(runs[index], stop=moment)
    is_open = marks[-1].stop == marks[-1].start and runs[-1].stop == length and runs[-1].name in STAGES[1:]

    def inside(spans: Sequence[Samples]) -> list[Samples]:
        return [
            (max(start, 0), min(stop, length)) for start, stop in spans if max(start, 0) < min(stop, length)
        ]

    return Hypnogram(
        runs, inside(unscored), inside(holes), False, is_stretched, length - runs[-1].start if is_open else 0
    )
