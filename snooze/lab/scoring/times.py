"""Times in a scoring file: numbers in any locale, times of day, dates and spreadsheet day numbers."""

import datetime as dt
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from snooze.common.notes import Note, quoted
from snooze.lab.scoring.scored_events import RowFault, ScoringFile
from snooze.records.start_time import DAY_SECONDS, Start, full_year, time_of_day

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = r"(\d{1,2})(?::(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,9}))?)?|\.(\d\d)\.(\d\d)(?:[.,](\d{1,9}))?)"
# The positions of year, month and day.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_UNIX_EPOCH = dt.date(1970, 1, 1)
_EARLY_SECONDS = 60

_DAY_ZERO = dt.date(1899, 12, 30)
_DATES = (30_000, 75_000)  # 1982 to 2105


def is_numeric(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", text))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """One mark for the whole file. "1,234" alone could be either; None means that it stayed unclear."""
    marked = [cell for cell in cells if re.search("[.,]", cell) and is_numeric(re.sub(r"[\s']", "", cell))]
    telling = [cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)]
    marks = {re.findall("[.,]", cell)[-1] for cell in telling}
    if len(marks) == 1:
        return marks.pop()
    used = {re.findall("[.,]", cell)[-1] for cell in marked}
    if not marks and used == {","} and delimiter == ";":
        return ","
    return "." if not marks and used <= {"."} else None


def parse_number(text: str, mark: str | None) -> float:
    plain = re.sub(r"[\s']", "", text.replace("\N{MINUS SIGN}", "-"))
    if mark is None and re.search("[.,]", plain):
        advice = "use one mark, and no thousands separators"
        raise RowFault(Note.of("it is unclear whether ", quoted(text), f" has a decimal mark; {advice}"))
    grouping = "." if mark == "," else ","
    if re.fullmatch(rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([^{grouping}\d]\d*)?", plain):
        plain = plain.replace(grouping, "")
    try:
        value = float(plain.replace(mark or ".", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e9:
        raise RowFault(Note.of(quoted(text), " is not a number of seconds"))
    return value


_DATE = rf"(\d{{1,4}})[-./ ](\d{{1,2}}|{'|'.join(_MONTHS)})[-./ ](\d{{1,4}})"
_CLOCK = re.compile(
    rf"(?:{_DATE}(?:,? +|[T_-]))?{_TIME} *(?:([ap])\.?m\.?)?(?: *(z|(?:utc)?[+-]\d\d(?::?\d\d)?|utc))?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Clock:
    """`date` has its three numbers as they were written. `offset` is from UTC, in seconds."""

    second: float
    date: tuple[int, int, int] | None = None
    offset: int | None = None


Written = tuple[float | Clock, float]  # an onset as a row gives it, and a duration


def parse_clock(text: str) -> Clock | None:
    found = _CLOCK.fullmatch(" ".join(text.split()))
    if not found:
        return None
    first, middle, last, hours, *rest, half, zone = found.groups()
    minutes, seconds, fraction = rest[:3] if rest[0] else rest[3:]
    hour = int(hours) % 12 + (12 if half.lower() == "p" else 0) if half else int(hours)
    if hour >= 48 or int(minutes) >= 60 or int(seconds or 0) > 60:
        return None
    second = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    offset = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone else 1) if zone else None
    if first is None:
        return Clock(second, None, offset)
    month = int(middle) if middle.isdigit() else _MONTHS.index(middle.lower()) + 1
    return Clock(second, (int(first), month, int(last)), offset)


def _dated(clocks: Sequence[Clock], order: tuple[int, int, int]) -> list[float] | None:
    """Seconds since the calendar began, if every date can be read in this order."""
    seconds = []
    for clock in clocks:
        if clock.date is None or (order[0] == 0 and clock.date[0] <= 31):
            return None
        year, month, day = (clock.date[index] for index in order)
        try:
            seconds.append(dt.date(full_year(year), month, day).toordinal() * DAY_SECONDS + clock.second)
        except ValueError:
            return None
    return seconds


def in_one_zone(clocks: Sequence[Clock]) -> list[Clock]:
    """All as the earliest one's clock would show them, since the recording began by that clock."""
    zoned = [clock for clock in clocks if clock.offset is not None]
    if len({clock.offset for clock in zoned}) < 2:
        return list(clocks)
    moments = next(filter(None, (_dated(zoned, order) for order in reversed(_ORDERS.values()))), None)
    in_utc = [moment - (clock.offset or 0) for moment, clock in zip(moments or [], zoned, strict=False)]
    first = zoned[in_utc.index(min(in_utc)) if in_utc else 0].offset or 0
    return [
        clock if clock.offset is None else Clock(clock.second - clock.offset + first, clock.date, first)
        for clock in clocks
    ]


def place(clocks: Sequence[Clock], file: ScoringFile, *, is_surely_clock: bool = True) -> list[float]:
    """Seconds from the recording's start. Raises RowFault where that cannot be known."""
    start = file.start
    clocks = in_one_zone(clocks)
    readings = [seconds for order in _ORDERS.values() if (seconds := _dated(clocks, order))]
    # MNE counts from 1970 where a recording has no date.
    if clocks[0].date in ((1970, 1, 1), (1970, 1, 2)) and readings and start.date != _UNIX_EPOCH:
        return [round(second - _UNIX_EPOCH.toordinal() * DAY_SECONDS, 6) for second in readings[0]]
    if start.second is None:
        raise RowFault(
            "it gives the time of day, but the recording's header has no start time; "
            "add one there, or give seconds from the start of the recording"
        )
    duration = file.duration_seconds
    dated = _by_date(readings, file)
    spans_days = min((max(seconds) - min(seconds) for seconds in readings), default=0) > DAY_SECONDS
    fitting = _count_inside(dated, duration)
    if fitting == len(clocks) or (fitting and spans_days):
        return dated
    if spans_days and duration < DAY_SECONDS:
        raise RowFault(
            "it covers several days, and none is the recording's date; keep only this night's rows"
        )
    onsets = _by_time_of_day(clocks, start.second, duration)
    if fitting >= _count_inside(onsets, duration) > 0:
        return dated
    _check_undated(clocks, onsets, file, is_surely_clock)
    return onsets


def _count_inside(onsets: Sequence[float], duration: float) -> int:
    return sum(0 <= onset < duration for onset in onsets)


def _by_date(readings: Sequence[Sequence[float]], file: ScoringFile) -> list[float]:
    """Take the order of day and month that puts the most rows in the recording."""
    if file.start.date is None:
        return []
    origin = file.start.date.toordinal() * DAY_SECONDS + (file.start.second or 0)
    dated = [[round(second - origin, 6) for second in seconds] for seconds in reversed(readings)]
    return max(dated, key=lambda onsets: _count_inside(onsets, file.duration_seconds), default=[])


def possible_starts(clocks: Sequence[Clock], onsets: Sequence[float], start: Start) -> list[dt.datetime]:
    """Say when the recording began, by its header and by the rows' dates. Either may be anonymised."""
    seconds = {dated[0] - onsets[0] for order in _ORDERS.values() if (dated := _dated(clocks[:1], order))}
    days = {round((second - (start.second or 0)) / DAY_SECONDS) for second in seconds}
    if start.date and start.has_real_date:
        stated = start.date.toordinal()
        days = {stated} if stated in days else {stated, *days}
    time = dt.timedelta(seconds=start.second or 0)
    return [
        dt.datetime.fromordinal(day) + time for day in days if 0 < day - _UNIX_EPOCH.toordinal() < 100_000
    ]


def _by_time_of_day(clocks: Sequence[Clock], start_second: float, duration: float) -> list[float]:
    # Each time is put in the day that is centred on the recording.
    lead = max((DAY_SECONDS - duration) / 2, _EARLY_SECONDS)
    onsets = [round((clock.second - start_second + lead) % DAY_SECONDS - lead, 6) for clock in clocks]
    if duration + lead <= DAY_SECONDS:
        return onsets
    # A recording of over a day meets a time of day twice, and only the rows' order tells which.
    for index in range(1, len(onsets)):
        step = (onsets[index] - onsets[index - 1] + _EARLY_SECONDS) % DAY_SECONDS - _EARLY_SECONDS
        onsets[index] = onsets[index - 1] + step
    if onsets[-1] > duration + DAY_SECONDS / 2 or onsets[-1] + DAY_SECONDS < duration:
        raise RowFault(
            "the recording lasts over a day, so a time of day may mean two moments; "
            "add dates, or give seconds"
        )
    return onsets


def _check_undated(
    clocks: Sequence[Clock], onsets: Sequence[float], file: ScoringFile, is_sure: bool
) -> None:
    start = file.start
    duration = file.duration_seconds
    if start.may_be_unset and min(onsets) < -_EARLY_SECONDS:
        raise RowFault(
            f"it starts at {time_of_day(min(onsets))}, but the recording's header says 00:00:00, which looks "
            "anonymised; restore the start time there, or give seconds from the start of the recording"
        )
    if any(clock.date for clock in clocks):
        file.warn(
            "its dates are not the recording's (one may be anonymised), so only the time of day was used"
        )
    elif not is_sure and not start.may_be_unset and all(clock.second < duration for clock in clocks):
        advice = 'head the column "elapsed" if they count from the start, or "clock time" if not'
        if min(clock.second for clock in clocks) == 0 or _count_inside(onsets, duration) < len(onsets):
            raise RowFault(
                "its times may be the time of day or time since the start "
                f"({time_of_day(start.second or 0)}); {advice}"
            )
        file.warn(f"its times were taken as the time of day; {advice}")


def _are_day_numbers(onsets: Collection[float]) -> bool:
    """As seconds, several events would all begin at once, and be timed to finer than a millisecond."""
    distinct = set(onsets)
    if (
        len(distinct) < 2
        or max(distinct) - min(distinct) >= 1.5
        or all(round(event, 3) == event for event in distinct)
    ):
        return False
    is_dated = _DATES[0] < min(distinct) < _DATES[1]
    return is_dated or (len(distinct) > 2 and min(distinct) >= 0 and max(distinct) < 1.5)


def with_day_numbers_read(written: dict[int, Written], file: ScoringFile) -> dict[int, Written]:
    """Turn the rows' times into times of day, if they are a spreadsheet's day numbers."""
    days = {line: onset for line, (onset, _) in written.items() if not isinstance(onset, Clock)}
    if len(days) < len(written) or not _are_day_numbers(days.values()):
        return written
    file.warn("its times were taken as a spreadsheet's day numbers; check that they kept six decimals")
    unit = DAY_SECONDS if max(length for _, length in written.values()) < 1 else 1
    return {line: (_as_clock(days[line]), round(length * unit, 2)) for line, (_, length) in written.items()}


def _as_clock(days: float) -> Clock:
    date = _DAY_ZERO + dt.timedelta(int(days))
    second = round(days % 1 * DAY_SECONDS, 2)
    return Clock(second, (date.year, date.month, date.day) if days > _DATES[0] else None)
