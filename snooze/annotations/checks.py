"""Checks of a scoring against itself and its recording. They catch a misread, whatever the format."""

from collections.abc import Iterator, Sequence

import numpy as np

from snooze.annotations.rule import APNEAS, AROUSAL, NO_STAGE, RERA, Annotation
from snooze.annotations.scored_events import EPOCH_SECONDS, ScoringFile
from snooze.arrays import covered
from snooze.errors import SnoozeError
from snooze.records.start_time import time_of_day
from snooze.tasks import STAGES, WAKE, Labels

_LONGEST_EVENT_SECONDS, _SHORTEST_APNEA_SECONDS = 360, 2
# A shorter recording may well be all sleep, or all wake.
_SHORTEST_NIGHT_SECONDS = 600


def check_events(file: ScoringFile, events: Sequence[Annotation]) -> None:
    """Warn of what cannot be right in one file's events, or refuse them."""
    _check_span(file, events)
    _check_stages(file, [event for event in events if event.name in STAGES])
    _check_lengths(file, events)


def _check_span(file: ScoringFile, events: Sequence[Annotation]) -> None:
    rate = file.sampling_frequency
    length = round(file.duration_seconds * rate)
    placed = [event for event in events if event.name != NO_STAGE]
    if placed and all(one.start >= length or one.stop < 0 for one in placed):
        first, last = min(one.start for one in placed) / rate, max(one.stop for one in placed) / rate
        side = "starts after" if first > 0 else "lies outside"
        began = "" if file.start.second is None else f", which began at {time_of_day(file.start.second)},"
        raise SnoozeError(
            f"{file.path}: every event {side} the recording: they span {first:g} to {last:g} s, and the "
            f"recording{began} 0 to {length / rate:g} s; check that it is this night's scoring, "
            "and that onsets are seconds from the start or times of day"
        )
    # A stage without a duration lasts until the next, so an early one still counts.
    outside = [
        one
        for one in placed
        if one.start >= length or (one.stop < 0 and (one.stop > one.start or not one.is_stage))
    ]
    if outside:
        cause = "; check that it is this night's scoring, and its epochs' length" if len(outside) > 2 else ""
        file.warn(f"{len(outside)} events lie outside the recording and are left out{cause}")


def _check_stages(file: ScoringFile, stages: Sequence[Annotation]) -> None:
    rate, seconds = file.sampling_frequency, int(file.duration_seconds) + 1
    claims, names_at = np.zeros(seconds, int), dict[int, set[str]]()
    for name in STAGES:
        spans = np.array([(one.start, one.stop) for one in stages if one.name == name], float).reshape(-1, 2)
        claims += covered(np.rint(spans / rate).clip(0, seconds).astype(int), seconds)
    for stage in (one for one in stages if one.stop == one.start):
        names_at.setdefault(stage.start, set()).add(stage.name)
    # Times that were rounded overlap by a second.
    disputed = int(((claims[1:] > 1) & (claims[:-1] > 1)).any() and (claims > 1).sum())
    disputed += EPOCH_SECONDS * sum(len(names) > 1 for names in names_at.values())
    if disputed:
        file.warn(
            f"its stages overlap and disagree for {disputed} s; it may hold two scorers, "
            "or ends where durations "
            "are expected. Keep one scorer's rows, and check the headings"
        )


def _check_lengths(file: ScoringFile, events: Sequence[Annotation]) -> None:
    def lengths(*names: str) -> list[float]:
        return [(one.stop - one.start) / file.sampling_frequency for one in events if one.name in names]

    if too_long := [one for one in lengths(*APNEAS, AROUSAL, RERA) if one > _LONGEST_EVENT_SECONDS]:
        file.warn(
            f"{len(too_long)} apneas or arousals last an impossible time, up to {max(too_long):g} s; "
            "the durations may be ends, milliseconds or samples, so check the headings"
        )
    if (apneas := lengths(*APNEAS)) and np.median(apneas) < _SHORTEST_APNEA_SECONDS:
        file.warn(
            f"most of its apneas last under {_SHORTEST_APNEA_SECONDS} s; the durations may be absent or in "
            "minutes, so check the headings"
        )


def hypnogram_notes(labels: Labels, rate: float) -> Iterator[str]:
    """A night with no wake, or no sleep, has most likely had a stage misread."""
    stages = np.empty(0) if labels.stages is None else labels.stages[:: max(round(rate), 1)]
    awake, asleep = (stages == WAKE).sum(), (stages > WAKE).sum()
    if awake + asleep >= _SHORTEST_NIGHT_SECONDS and not (awake and asleep):
        yield (
            f"the stages hold no {'sleep' if awake else 'wake'} at all; a stage's name or code may have been "
            "misread, so check them with snooze inspect"
        )
