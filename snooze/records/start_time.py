"""When a recording began, as far as its header says."""

import datetime as dt
import re
from dataclasses import dataclass

DAY_SECONDS = 24 * 3600
# What exporters write in place of a date.
_PLACEHOLDERS = (dt.date(1985, 1, 1), dt.date(1970, 1, 1), dt.date(1900, 1, 1))


@dataclass(frozen=True)
class Start:
    """`second` of the day, with any fraction. Either part is None where the header lacks it."""

    date: dt.date | None = None
    second: float | None = None

    @classmethod
    def at(cls, moment: dt.datetime) -> "Start":
        return cls(
            moment.date(),
            (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds(),
        )

    def later(self, seconds: float) -> "Start":
        if self.second is None:
            return self
        days, second = divmod(self.second + seconds, DAY_SECONDS)
        return Start(self.date and self.date + dt.timedelta(days), second)

    @property
    def has_real_date(self) -> bool:
        return self.date is not None and self.date not in _PLACEHOLDERS

    @property
    def may_be_unset(self) -> bool:
        """Midnight sharp is also what an anonymiser leaves."""
        return self.second is None or self.second == 0


def time_of_day(second: float) -> str:
    whole = int(second) % DAY_SECONDS
    return f"{whole // 3600:02d}:{whole // 60 % 60:02d}:{whole % 60:02d}"


def full_year(year: int) -> int:
    """Two digits mean 1985 to 2084, as in EDF."""
    return year if year >= 100 else year + (1900 if year >= 85 else 2000)


def parse_start(day_first_date: str, time: str) -> Start:
    """From a header's two fields; one that makes no sense is unknown."""
    clock = re.fullmatch(r"([01]?[0-9]|2[0-3])\D([0-5]?[0-9])\D([0-5]?[0-9](?:\.[0-9]+)?)", time.strip())
    second = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else None
    try:
        day, month, year = map(int, re.split(r"[^0-9]", day_first_date.strip()))
        return Start(dt.date(full_year(year), month, day), second)
    except (ValueError, OverflowError):
        return Start(None, second)
