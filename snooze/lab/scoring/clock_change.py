"""Times of day on the night that the clocks go back, when one hour happens twice."""

import datetime as dt
from collections.abc import Sequence

from snooze.common.tasks import FIGURES
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.lab.scoring.times import Clock
from snooze.records.start_time import DAY_SECONDS

_HOUR = 3600
# The hour that is repeated begins at one of these, by country.
_REPEATED_HOURS = (1, 2, 3)
# Rows that were scored on different channels may be out of order by this many seconds.
_DISORDER = 60
_SUNDAY = 6


def _is_change_day(day: dt.date) -> bool:
    """Know the days of Europe (October), North America (November) and the south (April)."""
    is_in_week = (day.month == 10 and day.day > 24) or (day.month in (4, 11) and day.day < 8)
    return is_in_week and day.weekday() == _SUNDAY


def across_change_of_clocks(
    clocks: Sequence[Clock], onsets: Sequence[float], file: ScoringFile
) -> list[float]:
    """Move the rows after the change by an hour if their order shows it, or else doubt the figures."""
    start = file.start
    duration = file.duration_seconds
    if not clocks or start.second is None or any(clock.offset is not None for clock in clocks):
        return list(onsets)
    is_evening = start.second > DAY_SECONDS / 2
    midnight = DAY_SECONDS * is_evening - start.second
    is_that_night = bool(
        start.date and start.has_real_date and _is_change_day(start.date + dt.timedelta(is_evening))
    )
    hours = [(onset - midnight) // _HOUR for onset in onsets]
    steps_back = [index for index in range(1, len(onsets)) if onsets[index] < onsets[index - 1] - _DISORDER]
    could_be_later = max(onsets) + _HOUR < duration + _DISORDER
    is_suspect = is_that_night and max(hours) >= _REPEATED_HOURS[0] and midnight + 2 * _HOUR < duration
    if len(steps_back) == 1 and hours[steps_back[0]] == hours[steps_back[0] - 1] in _REPEATED_HOURS:
        (first,) = steps_back
        # From one epoch to the next, the step is an hour less 30 s, whatever an anonymised date may say.
        is_whole_hour = onsets[first - 1] - onsets[first] >= _HOUR - 31
        if could_be_later and (is_that_night or is_whole_hour):
            file.warn("the clocks went back in this night, so the rows after that were moved by an hour")
            return [*onsets[:first], *(onset + _HOUR for onset in onsets[first:])]
        is_suspect = True
    if is_suspect and could_be_later:
        why = (
            "the clocks may have gone back in this night, and the order of its rows does not show which came "
            "after that; give seconds from the start, or times with their UTC offsets"
        )
        file.warn(why, *FIGURES)
    return list(onsets)
