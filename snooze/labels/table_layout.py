"""Which rows of a scoring file are its table, and which column holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from snooze.labels import dialects
from snooze.labels.clock import parse_clock
from snooze.labels.delimited import DELIMITERS, Row, is_comment, rows_of
from snooze.labels.headings import Column, Columns, columns_of, unit_seconds
from snooze.labels.names import challenge_name
from snooze.labels.numbers import is_numeric
from snooze.labels.scored import EPOCH_SECONDS, NotScoring

_BLANK = ("", "n/a", "na", "-", ".")
_LONGEST_PREAMBLE = 200
ONLY_EPOCHS = f"it gives only epochs, which were taken to last {EPOCH_SECONDS} s from the recording's start"
_DIALECT_COLUMNS = {
    role: [Column(position, spelling="clock")]
    for position, role in enumerate(["onset", "duration", "end", "event", "stage"])
}


@dataclass(frozen=True)
class Table:
    columns: Columns
    rows: list[Row]
    delimiter: str = "\t"
    levels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # by position: codes' meanings
    is_surely_clock: bool = False

    def column(self, role: str) -> Column | None:
        return self.columns[role][0] if role in self.columns else None

    def cell(self, cells: Sequence[str], role: str) -> str:
        column = self.column(role)
        text = cells[column.position] if column and column.position < len(cells) else ""
        return "" if text.lower() in _BLANK else text


def find_table(path: Path, lines: Sequence[str], notes: list[str]) -> Table:
    if dialects.is_domino(lines):
        if any(re.match("Sample Rate|Signal Type: *Analog", line) for line in lines[:8]):
            raise NotScoring(f"{path}: is a signal, not scoring; give Domino's sleep profile and event files")
        return Table(_DIALECT_COLUMNS, list(dialects.domino_rows(lines)), ";")
    if path.suffix.lower() in (".annot", ".eannot"):
        read = dialects.luna_rows if path.suffix.lower() == ".annot" else dialects.epoch_rows
        return Table(_DIALECT_COLUMNS, list(read(lines)))
    levels = dialects.sidecar_levels(path)
    for delimiter in DELIMITERS:
        for number, heading in islice(rows_of(lines, delimiter), _LONGEST_PREAMBLE):
            if columns := columns_of(heading, list(levels)):
                rows = [
                    (line, cells)
                    for line, cells in rows_of(lines, delimiter)
                    if line > number and cells != heading and not is_comment(cells)
                ]
                by_position = {
                    position: levels[name] for position, name in enumerate(heading) if name in levels
                }
                is_clock = "epoch" in columns or lines[0].startswith("RemLogic")
                return Table(columns, rows, delimiter, by_position, is_clock)
    for delimiter in DELIMITERS:
        listed = (row for row in rows_of(lines, delimiter) if not is_comment(row[1]))
        opening = list(islice(listed, _LONGEST_PREAMBLE))
        if columns := _columns_without_headings(opening):
            return Table(columns, [*opening, *listed], delimiter)
    if dialects.is_list_of_stages(lines):
        notes.append(ONLY_EPOCHS)
        return Table(_DIALECT_COLUMNS, list(dialects.epoch_rows(lines)))
    raise NotScoring(f"{path}: no row names the columns onset, duration and event; add one above the events")


def _columns_without_headings(rows: Sequence[Row]) -> Columns | None:
    """Onset, duration and event, or a time of day and an event."""
    first = rows[0][1] if rows else []
    width = max((position + 1 for position, cell in enumerate(first) if cell), default=0)
    if width not in (2, 3) or is_numeric(first[width - 1]):
        return None
    names = (name for _, cells in rows for name in cells[width - 1 : width])
    is_timed = parse_clock(first[0]) and any(map(challenge_name, names))
    has_lengths = width == 3 and is_numeric(first[1] or "0")
    if has_lengths and (is_timed or is_numeric(first[0])):
        return {"onset": [Column(0)], "duration": [Column(1)], "event": [Column(2)]}
    if is_timed and width == 2:
        return {"onset": [Column(0)], "event": [Column(1)]}
    return None


def tidied(table: Table, notes: list[str]) -> Table:
    """Apply a row of units, drop a footer, and choose between columns that could play one role."""
    columns, rows = dict(table.columns), list(table.rows)
    first = rows[0][1] if rows else []
    if rows and all(
        re.fullmatch(r"([\[(]\D*[])]|m?s|sec|min|hh:mm\D*)?", table.cell(first, role)) for role in columns
    ):
        units = dict(enumerate(rows.pop(0)[1]))
        for role, found in columns.items():
            columns[role] = [
                replace(one, unit_seconds=one.unit_seconds * (unit_seconds(units.get(one.position, "")) or 1))
                for one in found
            ]

    def is_footer(cells: Sequence[str]) -> bool:
        time = table.cell(cells, "onset") or table.cell(cells, "epoch")
        is_event = challenge_name(table.cell(cells, "event") or table.cell(cells, "stage"))
        return not (is_numeric(time) or parse_clock(time) or is_event)

    footer = 0
    while len(rows) > 1 and is_footer(rows[-1][1]):
        footer = rows.pop()[0]
    if footer:
        notes.append(f"the text from line {footer} on holds no events and was passed over")

    def values(column: Column) -> list[str]:
        return [cells[column.position] for _, cells in rows if column.position < len(cells)]

    def recognised(column: Column) -> int:
        meanings = table.levels.get(column.position, {})
        return len({challenge_name(meanings.get(text, text)) for text in set(values(column))} - {None})

    # Seconds from the start need no placing, so they are preferred to a clock.
    if "onset" in columns:
        columns["onset"] = sorted(
            columns["onset"], key=lambda one: not any(values(one)) or any(map(parse_clock, values(one)[:5]))
        )
    if "event" in columns:
        columns["event"] = sorted(columns["event"], key=lambda one: -recognised(one))
    if len({one.position for one in columns.get("stage", [])}) > 1:
        notes.append(f"several columns hold stages, and column {columns['stage'][0].position + 1} was used")
    return replace(table, columns=columns, rows=rows)
