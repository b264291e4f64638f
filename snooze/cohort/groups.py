"""Subgroups of a cohort, from one column of a table such as the Challenge's age-sex.csv."""

import re
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from snooze.common.notes import Note, quoted, some_of
from snooze.errors import SnoozeError, UsageError
from snooze.records.paths import EDF_SUFFIXES
from snooze.system.tables import cell_at, folded, read_rows_of_file

_BLANK = ("", "na", "n/a", "nan", "null", "none", "-", ".", "?", "#n/a")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_REQUEST = re.compile(r"(?P<table>.+):(?P<column>.+?)(?:=(?P<edges>[-\d.]+(?:,[-\d.]+)*))?")
_MOST_BANDS = 4
_MOST_GROUPS = 30
_NIGHTS_IN_A_BAND = 10
Groups = dict[str, set[str]]  # the records' names, by what to call their group


def table_of(request: str) -> Path:
    """Return the table of TABLE:COLUMN."""
    parts = _REQUEST.fullmatch(request)
    if not parts:
        raise UsageError(f"--by {request}: give a table and one of its headings, as in age-sex.csv:Sex")
    return Path(parts["table"])


def groups_of(request: str, names: Collection[str]) -> tuple[Groups, list[Note]]:
    """Group the named records by TABLE:COLUMN, or by TABLE:COLUMN=40,60 to give the bands' edges."""
    path = table_of(request)
    parts = _REQUEST.fullmatch(request)
    assert parts
    heading, values = _read_column(path, parts["column"], names)
    notes = []
    if lacking := sorted(set(names) - set(values)):
        notes.append(
            Note(
                f"{path.name} gives no {heading} for {len(lacking)} record(s), which are in no group: "
                f"{some_of(lacking, 20)}"
            )
        )
    numbers = _as_numbers(path, values)
    if parts["edges"] and not numbers:
        raise UsageError(f"--by {request}: {heading} does not hold numbers, so it cannot be cut into bands")
    if parts["edges"]:
        try:
            edges = sorted(set(map(float, parts["edges"].split(","))))
        except ValueError:
            raise UsageError(f"--by {request}: the edges must be numbers, as in Age=40,60") from None
        return _bands(heading, numbers, edges), notes
    if numbers and not _are_codes(numbers.values()):
        return _bands(heading, numbers, _even_edges(list(numbers.values()))), notes
    texts = {name: f"{numbers[name]:g}" if numbers else text for name, (_, text) in values.items()}
    return _categories(path, heading, texts), notes


def _record_name(cell: str) -> str:
    """Reduce a path or a file's name to the record's."""
    name = folded(cell).replace("\\", "/").rstrip("/").rpartition("/")[2]
    stem, dot, suffix = name.rpartition(".")
    return stem if dot + suffix in (".hea", ".mat", *EDF_SUFFIXES) else name


def _read_column(path: Path, column: str, names: Collection[str]) -> tuple[str, dict[str, tuple[int, str]]]:
    """Return the heading as the table spells it, and each record's line and value."""
    rows = read_rows_of_file(path)
    name_by_line = _records_named(path, rows, names)
    above = [cells for line, cells in rows if line < min(name_by_line)]
    headings, place = _find_heading(path, above, column)
    values: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        if line not in name_by_line:
            continue
        if any(cells[len(headings) :]):
            raise SnoozeError(
                f"{path}: line {line} has more cells than there are headings; quote any comma in a cell"
            )
        name = name_by_line[line]
        value = " ".join(cell_at(cells, place).split())
        if folded(value) in _BLANK:
            continue
        _, first_value = values.setdefault(name, (line, value))
        if folded(first_value) != folded(value):
            raise SnoozeError(f"{path}: line {line} gives {name} a second {headings[place]}; list it once")
    return headings[place], values


def _records_named(
    path: Path, rows: Sequence[tuple[int, Sequence[str]]], names: Collection[str]
) -> dict[int, str]:
    """Give the record of each line that has one, by the column that names the most."""
    by_spelling = {folded(name): name for name in names}
    by_column: dict[int, dict[int, str]] = {}
    for line, cells in rows:
        for place, cell in enumerate(cells):
            if name := by_spelling.get(_record_name(cell)):
                by_column.setdefault(place, {})[line] = name
    if not by_column:
        raise SnoozeError(
            f"{path}: names none of the records; give them as they are called, such as {min(names)}"
        )
    return max(by_column.values(), key=len)


def _find_heading(path: Path, rows: Sequence[Sequence[str]], column: str) -> tuple[Sequence[str], int]:
    """Return the last of these rows that has the heading, and the heading's place in it."""
    for cells in reversed(rows):
        places = [place for place, cell in enumerate(cells) if folded(cell) == folded(column)]
        if len(places) > 1:
            raise SnoozeError(f"{path}: has two columns headed {column!r}; rename one")
        if places:
            return cells, places[0]
    fullest = max((list(filter(None, cells)) for cells in rows[:10]), key=len, default=[])
    raise UsageError(f"{path}: has no column {column!r}; its headings are {', '.join(fullest) or 'absent'}")


def _as_numbers(path: Path, values: Mapping[str, tuple[int, str]]) -> dict[str, float]:
    """Read a column as numbers if most of it is. What is then no number is an error, and never a group."""
    others = [(line, text) for line, text in values.values() if not _NUMBER.fullmatch(text)]
    if 2 * len(others) >= len(values):
        return {}
    others += [(line, text) for line, text in values.values() if _GROUPED_THOUSANDS.fullmatch(text)]
    if others:
        line, text = others[0]
        advice = ", which is not plainly a number as the others are; correct it or leave it empty"
        raise SnoozeError(Note.of(f"{path}: line {line} has ", quoted(text), advice))
    return {name: float(text.replace(",", ".")) for name, (_, text) in values.items()}


def _are_codes(numbers: Collection[float]) -> bool:
    return len(set(numbers)) == 1 or set(numbers) <= set(range(_MOST_BANDS + 2))


def _even_edges(numbers: Sequence[float]) -> list[float]:
    """Choose edges that give bands of about the same number of nights."""
    count = min(max(len(numbers) // _NIGHTS_IN_A_BAND, 2), _MOST_BANDS)
    edges = set(np.quantile(numbers, np.arange(1, count) / count, method="higher").tolist()) - {min(numbers)}
    return sorted(edges) or [sorted(set(numbers))[1]]


def _bands(heading: str, numbers: Mapping[str, float], edges: Sequence[float]) -> Groups:
    titles = [f"under {edges[0]:g}"]
    titles += [f"{low:g} to under {high:g}" for low, high in pairwise(edges)]
    titles.append(f"{edges[-1]:g} and over")
    groups: Groups = {f"{heading} {title}": set() for title in titles}
    for name, number in numbers.items():
        groups[f"{heading} {titles[bisect_right(edges, number)]}"].add(name)
    return groups


def _categories(path: Path, heading: str, texts: Mapping[str, str]) -> Groups:
    spellings: dict[str, str] = {}
    groups: Groups = {}
    for name, text in texts.items():
        groups.setdefault(f"{heading} {spellings.setdefault(folded(text), text)}", set()).add(name)
    if len(groups) > _MOST_GROUPS:
        raise SnoozeError(
            f"{path}: {heading} has {len(groups)} different values, which are too many to be groups"
        )
    return dict(sorted(groups.items()))
