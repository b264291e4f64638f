"""Lines of text as rows of cells, however a spreadsheet or a scoring system saved them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from snooze.system.files import read_text

Row = tuple[int, list[str]]  # with its line number
DELIMITERS = "\t;,|"
_LONGEST_CELL_LINES = 20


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
        first, index = index, index + 1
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


def read_rows_of_file(path: Path) -> list[Row]:
    """A table's rows without its comments, by the delimiter that parts the most of them."""
    lines = re.split(r"\r\n|\r|\n", read_text(path).replace("\0", "").strip("\x1a"))
    readings = [[row for row in rows_of(lines, one) if not is_comment(row[1])] for one in DELIMITERS]
    return max(readings, key=lambda rows: sum(len(cells) > 1 for _, cells in rows))
