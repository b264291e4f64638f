"""Lines of text as rows of cells, however a spreadsheet or a scoring system saved them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.system.files import read_text

Row = tuple[int, list[str]]  # with its line number
DELIMITERS = "\t;,|"
_LONGEST_CELL_LINES = 20
_RECORD_HEADINGS = ("record", "recordname", "recordid", "recording", "night", "file", "filename")
_VISIT_HEADINGS = ("visit", "session", "date", "age")


def _cells(text: str, delimiter: str, *, strict: bool) -> list[str] | None:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict), [])
    except csv.Error:
        return None


def _looks_like_a_row(line: str, delimiter: str) -> bool:
    return bool(re.search(rf"(^|{re.escape(delimiter)})\s*\d[\d.,:/ -]*{re.escape(delimiter)}", line))


def rows_of(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may run over lines, but a quote that is never closed cannot swallow later rows."""
    index = 0
    while index < len(lines):
        first = index
        index = index + 1
        line = lines[first]
        cells = _cells(line, delimiter, strict=True) if '"' in line else line.split(delimiter)
        for last in range(index, min(index + _LONGEST_CELL_LINES, len(lines))):
            if cells is not None or _looks_like_a_row(lines[last], delimiter):
                break
            if cells := _cells(" ".join(lines[first : last + 1]), delimiter, strict=True):
                index = last + 1
        if cells is None:
            is_open = line.count('"') % 2
            cells = line.split(delimiter) if is_open else _cells(line, delimiter, strict=False) or [line]
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield first + 1, cells


def is_comment(cells: Sequence[str]) -> bool:
    """A cell such as #N/A, #### or an event's number is data."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def plain_heading(heading: str) -> str:
    """Only its letters and digits, in lower case and without accents."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", heading[:80]).lower())


def places_of(row: Sequence[str], headings: Sequence[str]) -> list[int]:
    """The columns that have one of these plain headings, in the headings' order."""
    plain = list(map(plain_heading, row))
    return [place for heading in headings for place, found in enumerate(plain) if found == heading]


def cell_at(cells: Sequence[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def read_rows_of_file(path: Path) -> list[Row]:
    """A table's rows without its comments, by the delimiter that parts the most of them."""
    lines = re.split(r"\r\n|\r|\n", read_text(path).replace("\0", "").strip("\x1a"))
    readings = [
        [row for row in rows_of(lines, delimiter) if not is_comment(row[1])] for delimiter in DELIMITERS
    ]
    return max(readings, key=lambda rows: sum(len(cells) > 1 for _, cells in rows))


def folded(text: str) -> str:
    """For comparing names that people have typed."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _layout(
    path: Path, rows: Sequence[Row], headings: Sequence[str], names: Collection[str]
) -> tuple[int, int, int]:
    """Find the first row below the headings, the records' column and the values' column."""
    # The records' column is the one that names the records, wherever it stands.
    found = [
        (index, n) for index, (_, cells) in enumerate(rows) for n, cell in enumerate(cells) if cell in names
    ]
    counts = Counter(n for _, n in found)
    if not counts:
        raise SnoozeError(
            f"{path}: names none of the records; give them as they are called, such as {min(names)}"
        )
    first = found[0][0]
    headed = [
        n for n, (_, cells) in enumerate(rows[:first]) if places_of(cells, [*headings, *_RECORD_HEADINGS])
    ]
    start, titles = (headed[-1] + 1, rows[headed[-1]][1]) if headed else (first, [])
    record = max(counts, key=lambda n: (counts[n], n in places_of(titles, _RECORD_HEADINGS), -n))
    filled = {n for _, cells in rows[start:] for n, cell in enumerate(cells) if cell} - {record}
    choices = [n for n in places_of(titles, headings) if n != record]
    if not choices and (len(filled) != 1 or filled & set(places_of(titles, _VISIT_HEADINGS))):
        raise SnoozeError(f"{path}: it is unclear which column to use; head it {headings[0]!r}")
    return start, record, (choices or list(filled))[0]


def read_by_record(path: Path, headings: Sequence[str], names: Collection[str]) -> dict[str, tuple[int, str]]:
    """Each record's line and value. The value's column has one of `headings`, or is the other of two."""
    rows = read_rows_of_file(path)
    start, record, column = _layout(path, rows, headings, names)
    pairs: dict[str, tuple[int, str]] = {}
    for line, cells in rows[start:]:
        name = cell_at(cells, record)
        value = cell_at(cells, column)
        if not (name and value):
            raise SnoozeError(f"{path}: line {line} needs a record's name and its {headings[0]}")
        if folded(pairs.setdefault(name, (line, value))[1]) != folded(value):
            raise SnoozeError(f"{path}: line {line} gives {name} a second {headings[0]}; list it once")
    return pairs


def as_cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
