"""What a lab's scoring covers: which tasks, and which stretches of the night."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from snooze.labels.rule import APNEAS, AROUSAL, NO_STAGE, RERA, Event, apply_rule, until_the_next
from snooze.labels.scored import EPOCH_SECONDS
from snooze.records.recording import STAGES, Labels

Span = tuple[int, int]
# Times that were rounded leave slivers between stages.
_SLIVER_SECONDS = 1.0


def labels_from_lab_events(
    events: Sequence[Event], sample_count: int, rate: float, truly_none: Collection[str], notes: list[str]
) -> Labels:
    """A task without any event is unknown, unless `truly_none` names it."""
    others = sorted(event for event in events if not event.is_stage)
    marks = _marks(events)
    names = {event.name for event in others if event.start < sample_count}
    known = {
        *truly_none,
        *["arousal"] * bool(names & {RERA, AROUSAL}),
        *["apnea"] * bool(names & set(APNEAS)),
    }
    if "arousal" not in known:
        notes.append(
            "no arousal is scored, so arousals are unknown; if there were none, add --truly-none arousal"
        )

    runs, unscored = _runs_and_unscored(marks, others, sample_count, rate, notes)
    if lost := sum(stop - start for start, stop in unscored):
        total = sample_count / rate
        notes.append(
            f"the stages cover {total - lost / rate:g} s of the recording's {total:g} s; "
            f"the other {lost / rate:g} s are unstaged and left unscored"
        )
    labels = apply_rule(others, runs, unscored, known, sample_count, rate)
    # Wake spells alone are no hypnogram.
    is_partial = not unscored and labels.stages is not None and labels.stages.min() < 0
    is_spells = is_partial and all(mark.name == "W" and mark.stop > mark.start for mark in marks)
    return replace(labels, stages=None) if is_spells else labels


def _marks(events: Sequence[Event]) -> list[Event]:
    """Stages in order. A "Movement" inside a staged epoch is an event, and does not end that stage."""
    staged = sorted({event for event in events if event.name in STAGES})
    if not staged and not all(event.is_stage for event in events):
        return []
    starts = [mark.start for mark in staged]

    def is_inside_a_stage(mark: Event) -> bool:
        before = bisect_right(starts, mark.start)
        return bool(before) and (staged[before - 1].stop > mark.start or starts[before - 1] == mark.start)

    return sorted({*staged, *(one for one in events if one.name == NO_STAGE and not is_inside_a_stage(one))})


def _runs_and_unscored(
    marks: Sequence[Event], others: Sequence[Event], sample_count: int, rate: float, notes: list[str]
) -> tuple[list[Event], list[Span]]:
    if not marks:
        return [], []
    longest = until_the_next(marks, sample_count)
    stated = [
        replace(run, stop=mark.stop) if mark.start < mark.stop < run.stop - _SLIVER_SECONDS * rate else run
        for mark, run in zip(marks, longest, strict=True)
    ]
    gaps = [(short.stop, run.stop) for short, run in zip(stated, longest, strict=True) if short != run]
    opening = [(0, marks[0].start)] if marks[0].stop > marks[0].start > _SLIVER_SECONDS * rate else []
    runs = stated
    if _holds_events(
        [gap for gap in gaps if gap[1] - gap[0] >= min(EPOCH_SECONDS * rate, sample_count)], others
    ):
        if any(one.name == other.name and one.stop == other.start for one, other in pairwise(marks)):
            notes.append(
                "events are scored outside the stages, so each stage was taken to last until the next"
            )
        runs = stated if all(mark.name == "W" for mark in marks) else longest
        gaps = opening = []
    elif _holds_events(opening, others):
        opening = []
    spans = [*opening, *gaps, *((run.start, run.stop) for run in runs if run.name == NO_STAGE)]
    clipped = [(max(start, 0), min(stop, sample_count)) for start, stop in spans]
    return runs, [(start, stop) for start, stop in clipped if start < stop]


def _holds_events(spans: Sequence[Span], events: Sequence[Event]) -> bool:
    """An event that only reaches into a span from a staged epoch does not count."""
    starts = [start for start, _ in spans]
    places = ((bisect_right(starts, event.start), event) for event in events)
    return any(place and max(event.start + 1, event.stop) <= spans[place - 1][1] for place, event in places)
