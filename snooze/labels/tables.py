"""A table of onset, duration and event, as spreadsheets save it."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.labels.names import ScoredEvent
from snooze.system.files import read_text

_HEADINGS = {
    "onset": "onset|start|starttime|begin|time",
    "duration": "duration|dur|length",
    "end": "end|endtime|stop",
    "event": "event|eventname|eventtype|trialtype|description|annotation|label|name|type",
}
_UNIT_SECONDS = {"": 1, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60}
_BLANK = ("", "n/a", "na", "-")
_LONGEST_PREAMBLE = 50

Row = tuple[int, list[str]]  # with its line number
Columns = dict[str, tuple[int, float]]  # position, and seconds in its unit


def read_event_table(path: Path) -> list[ScoredEvent]:
    delimiter, columns, rows = _find_table(path)

    def cell(row: list[str], name: str) -> str:
        return row[columns[name][0]] if columns[name][0] < len(row) else ""

    length = "duration" if "duration" in columns else "end"
    mark = _decimal_mark([cell(row, name) for _, row in rows for name in ("onset", length)], delimiter)
    events = []
    for line, row in rows:
        try:
            onset = _number(cell(row, "onset"), mark) * columns["onset"][1]
            is_instant = cell(row, length).lower() in _BLANK
            duration = (
                0
                if is_instant
                else _number(cell(row, length), mark) * columns[length][1] - onset * (length == "end")
            )
            if duration < 0:
                raise ValueError("the event ends before it starts")
            if not cell(row, "event") or (
                _is_numeric(cell(row, "event")) and any(row[columns["event"][0] + 1 :])
            ):
                raise ValueError("the event has no name, or unquoted decimal commas have shifted the columns")
        except ValueError as error:
            raise SnoozeError(f"{path}: line {line}: {error}") from None
        events.append(ScoredEvent(onset, duration, cell(row, "event")))
    return events


def _find_table(path: Path) -> tuple[str, Columns, list[Row]]:
    text = read_text(path).replace("\0", "").strip("\x1a")
    readings = {delimiter: _rows(text, delimiter) for delimiter in "\t;,|"}
    for delimiter, rows in readings.items():
        for index, (_, row) in enumerate(rows[:_LONGEST_PREAMBLE]):
            if columns := _columns(row):
                return (
                    delimiter,
                    columns,
                    [(line, cells) for line, cells in rows[index + 1 :] if cells != row],
                )
    for delimiter, rows in readings.items():
        if rows and len(first := rows[0][1]) == 3 and _is_numeric(first[0]) and not _is_numeric(first[2]):
            return delimiter, {"onset": (0, 1), "duration": (1, 1), "event": (2, 1)}, rows
    raise SnoozeError(f"{path}: no row names the columns onset, duration and event; add one above the events")


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error:
        return []
    return [(line, row) for line, row in rows if any(row) and not _is_comment(row)]


def _is_comment(row: Sequence[str]) -> bool:
    """A cell such as #N/A, #### or an event's number is data."""
    return row[0].startswith("# ") or (row[0].startswith("#") and not any(row[1:]))


def _columns(row: Sequence[str]) -> Columns | None:
    words = [re.sub(r"[\W_]", "", heading.lower()) for heading in row]
    columns: Columns = {}
    for name, spellings in _HEADINGS.items():
        for spelling in spellings.split("|"):
            for position, word in enumerate(words):
                if word.startswith(spelling) and (unit := word.removeprefix(spelling)) in _UNIT_SECONDS:
                    columns.setdefault(name, (position, _UNIT_SECONDS[unit]))
    return columns if {"onset", "event"} <= set(columns) and {"duration", "end"} & set(columns) else None


def _is_numeric(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]+", text))


def _decimal_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """One mark for the whole file. "1,234" alone could be either; None means that it stayed unclear."""
    marked = [cell for cell in cells if re.search("[.,]", cell)]
    telling = [cell for cell in marked if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)]
    marks = {re.findall("[.,]", cell)[-1] for cell in telling}
    if len(marks) == 1:
        return marks.pop()
    used = {re.findall("[.,]", cell)[-1] for cell in marked}
    if not marks and used == {","} and delimiter == ";":
        return ","
    return "." if not marks and used <= {"."} else None


def _number(text: str, mark: str | None) -> float:
    plain = re.sub(r"[\s']", "", text.replace("\N{MINUS SIGN}", "-"))
    if ":" in plain:
        raise ValueError(f"{text!r} may be a time of day; give seconds from the start of the recording")
    if mark is None and re.search("[.,]", plain):
        raise ValueError(
            f"it is unclear whether {text!r} has a decimal mark; use one mark, and no thousands separators"
        )
    grouping = "." if mark == "," else ","
    if re.fullmatch(rf"[-+]?\d{{1,3}}([{grouping}]\d{{3}})+([^{grouping}\d]\d*)?", plain):
        plain = plain.replace(grouping, "")
    try:
        value = float(plain.replace(mark or ".", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e9:
        raise ValueError(f"{text!r} is not a number of seconds")
    return value
