"""Dates and times that a spreadsheet saved as its own numbers: days since 30 December 1899."""

import datetime as dt
from collections.abc import Collection

from snooze.labels.clock import Clock
from snooze.records.start import DAY_SECONDS

_DAY_ZERO = dt.date(1899, 12, 30)
_DATES = (30_000, 75_000)  # 1982 to 2105


def are_day_numbers(onsets: Collection[float]) -> bool:
    """As seconds, several events would all begin at once, and be timed to finer than a millisecond."""
    distinct = set(onsets)
    if (
        len(distinct) < 2
        or max(distinct) - min(distinct) >= 1.5
        or all(round(one, 3) == one for one in distinct)
    ):
        return False
    is_dated = _DATES[0] < min(distinct) < _DATES[1]
    return is_dated or (len(distinct) > 2 and min(distinct) >= 0 and max(distinct) < 1.5)


def as_clock(days: float) -> Clock:
    date = _DAY_ZERO + dt.timedelta(int(days))
    second = round(days % 1 * DAY_SECONDS, 2)
    return Clock(second, (date.year, date.month, date.day) if days > _DATES[0] else None)
