"""Times of day on a night when the clocks change, so that an hour is skipped or happens twice.

Neither a recording nor its scoring names its time zone, so the changes of every zone are considered.
"""

import datetime as dt
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

from snooze.lab.scoring.scored_events import ScoringFile
from snooze.lab.scoring.times import Clock, possible_starts
from snooze.labels.scoring import EPOCH_SECONDS

_HOUR = 3600
_QUARTER = dt.timedelta(minutes=15)
# Where the date is wrong, the hour that is repeated most likely begins at one of these.
_REPEATED_HOURS = (1, 2, 3)
# Rows that were scored on different channels may be out of order by this many seconds.
_DISORDER = 60


@dataclass(frozen=True, order=True)
class Change:
    """The times that the clock skips or repeats, in seconds after the time at which the recording began."""

    start: float
    stop: float
    is_forward: bool
    zone: str = field(default="", compare=False)  # one in which it happens

    def holds(self, moment: float) -> bool:
        return self.start <= moment < self.stop

    def could_shift(self, moments: Sequence[float], duration: float) -> bool:
        """A row in the skipped time, or no room for a repeated one, shows that the clock went on evenly."""
        last = max(moments)
        if self.is_forward:
            return 0 < self.start < duration and last >= self.stop and not any(map(self.holds, moments))
        has_room = last + self.stop - self.start < duration + _DISORDER
        # Begun late in the repeated hour, epochs would go on at times before the recording's start.
        began_late = self.stop < _QUARTER.seconds
        is_even = began_late and min(moments) >= 0 and _runs_on(moments, self.stop, self.stop)
        return 0 < self.stop < duration and last >= self.start and has_room and not is_even


@cache
def _zones() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones())]


def _changes(starts: Sequence[dt.datetime], duration: float) -> Iterator[Change]:
    for began, zone in product(starts, _zones()):
        first = began.replace(minute=0, second=0, microsecond=0) - dt.timedelta(hours=2)
        last = began + dt.timedelta(hours=1, seconds=duration)
        if zone.utcoffset(first) == zone.utcoffset(last.replace(fold=1)):
            continue
        for count in range((last - first) // _QUARTER + 1):
            time = first + count * _QUARTER
            # Only a time that is skipped or repeated has two readings.
            shift = time.replace(tzinfo=zone).timestamp() - time.replace(tzinfo=zone, fold=1).timestamp()
            if shift:
                start = (time - began).total_seconds()
                yield Change(start, start + abs(shift), shift > 0, zone.key)
                break


def across_change_of_clocks(
    clocks: Sequence[Clock],
    onsets: Sequence[float],
    file: ScoringFile,
    ends: Sequence[float],
    figures: Sequence[str],
) -> list[float]:
    """Move the rows after a change if they show it, or else doubt the figures. `ends` are clock times."""
    if file.start.second is None or any(clock.offset is not None for clock in clocks):
        return list(onsets)
    duration = file.duration_seconds
    moments = [*onsets, *ends]
    known = set(_changes(possible_starts(clocks, onsets, file.start), duration))
    changes = [change for change in sorted(known) if change.could_shift(moments, duration)]
    for change in changes:
        if change.is_forward and _runs_on(onsets, change.start, change.stop):
            file.warn("the clocks went forward in this night, so the rows after that were moved to match")
            return [
                onset if onset < change.start else onset - (change.stop - change.start) for onset in onsets
            ]
    if step_back := _step_back(onsets, file.start.second):
        index, hour = step_back
        # From one epoch to the next, the step is an hour less 30 s, whatever an anonymised date may say.
        is_whole_hour = onsets[index - 1] - onsets[index] >= _HOUR - EPOCH_SECONDS - 1
        is_usual = round((file.start.second + hour.start) / _HOUR) % 24 in _REPEATED_HOURS
        # Only the rows after the step need room for a further hour.
        is_possible = is_usual and hour.could_shift(onsets[index:] if is_whole_hour else moments, duration)
        if hour in changes or (is_possible and is_whole_hour):
            file.warn("the clocks went back in this night, so the rows after that were moved by an hour")
            return [*onsets[:index], *(onset + _HOUR for onset in onsets[index:])]
        if is_possible:
            changes.append(hour)
    if changes:
        example = f", as in {changes[0].zone}" if changes[0].zone else ""
        advice = "its rows do not tell, so give seconds from the start, or times with their UTC offsets"
        file.warn(f"the clocks may have changed in this night{example}; {advice}", *figures)
    return list(onsets)


def _runs_on(onsets: Sequence[float], start: float, stop: float) -> bool:
    """Say whether epochs run up to `start`, and go on straight after `stop`."""
    has_epoch_before = any(0 < start - onset <= EPOCH_SECONDS for onset in onsets)
    return has_epoch_before and any(0 <= onset - stop < EPOCH_SECONDS for onset in onsets)


def _step_back(onsets: Sequence[float], start_second: float) -> tuple[int, Change] | None:
    """Where the rows go back just once, and within an hour of the clock, give that row and that hour."""
    steps = [index for index in range(1, len(onsets)) if onsets[index] < onsets[index - 1] - _DISORDER]
    if len(steps) != 1:
        return None
    (index,) = steps
    start = round((start_second + onsets[index]) // _HOUR * _HOUR - start_second, 6)
    hour = Change(start, start + _HOUR, is_forward=False)
    return (index, hour) if hour.holds(onsets[index - 1]) else None
