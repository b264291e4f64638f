"""Tables of scored events, timed in seconds, by the clock or by date."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.labels import dialects
from snooze.labels.clock import Clock, parse_clock, place
from snooze.labels.day_numbers import are_day_numbers, as_clock
from snooze.labels.delimited import DELIMITERS, Row, is_comment, rows_of
from snooze.labels.headings import Column, Columns, columns_of, unit_seconds
from snooze.labels.names import challenge_name
from snooze.labels.numbers import decimal_mark, is_numeric, parse_number
from snooze.labels.scored import NotScoring, ScoredEvent, quoted
from snooze.records.recording import STAGES
from snooze.records.start import DAY_SECONDS, Start
from snooze.system.files import read_text

_BLANK = ("", "n/a", "na", "-", ".")
_LONGEST_PREAMBLE, _EPOCH_SECONDS = 200, 30
_ONLY_EPOCHS = f"it gives only epochs, which were taken to last {_EPOCH_SECONDS} s from the recording's start"
_LENGTH_IN_NAME = re.compile(r"\bdur(?:ation)?[.:]* *(\d{1,5}(?:\.\d+)?) *s", re.IGNORECASE | re.ASCII)
_DIALECT_COLUMNS = {
    role: [Column(position, spelling="clock")]
    for position, role in enumerate(["onset", "duration", "end", "event", "stage"])
}


@dataclass(frozen=True)
class _Table:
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


def read_table(path: Path, start: Start, duration_seconds: float, notes: list[str]) -> list[ScoredEvent]:
    """`start` and `duration_seconds` are the recording's."""
    lines = re.split(r"\r\n|\r|\n", read_text(path).replace("\0", "").strip("\x1a"))
    own_notes: list[str] = []
    table = _tidied(_find_table(path, lines, own_notes), own_notes)
    try:
        events = _events(table, start, duration_seconds, own_notes)
        if origin := re.search(r"^# orig_time *: *(.+)", "\n".join(lines[:4]), re.MULTILINE):
            (shift,) = place(
                [parse_clock(origin[1]) or Clock(start.second or 0)], start, duration_seconds, own_notes
            )
            events = [replace(event, onset_seconds=event.onset_seconds + shift) for event in events]
    except ValueError as error:
        raise SnoozeError(f"{path}: {error}") from None
    notes += [f"{path.name}: {note}" for note in own_notes]
    return events


def _find_table(path: Path, lines: Sequence[str], notes: list[str]) -> _Table:
    if dialects.is_domino(lines):
        if any(re.match("Sample Rate|Signal Type: *Analog", line) for line in lines[:8]):
            raise NotScoring(f"{path}: is a signal, not scoring; give Domino's sleep profile and event files")
        return _Table(_DIALECT_COLUMNS, list(dialects.domino_rows(lines)), ";")
    if path.suffix.lower() in (".annot", ".eannot"):
        read = dialects.luna_rows if path.suffix.lower() == ".annot" else dialects.epoch_rows
        return _Table(_DIALECT_COLUMNS, list(read(lines)))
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
                return _Table(columns, rows, delimiter, by_position, is_clock)
    if table := _without_headings(lines, notes):
        return table
    raise NotScoring(f"{path}: no row names the columns onset, duration and event; add one above the events")


def _without_headings(lines: Sequence[str], notes: list[str]) -> _Table | None:
    """Onset, duration and event; a time of day and an event; or a stage a line."""
    for delimiter in DELIMITERS:
        rows = [row for row in rows_of(lines, delimiter) if not is_comment(row[1])]
        onset, *middle, name = rows[0][1] if rows and len(rows[0][1]) > 1 else ["", ""]
        is_timed = parse_clock(onset) and any(
            challenge_name(cells[-1]) for _, cells in rows[:_LONGEST_PREAMBLE]
        )
        if (
            len(middle) == 1
            and (is_numeric(onset) or is_timed)
            and is_numeric(middle[0] or "0")
            and not is_numeric(name)
        ):
            return _Table(
                {"onset": [Column(0)], "duration": [Column(1)], "event": [Column(2)]}, rows, delimiter
            )
        if is_timed and not middle:
            return _Table({"onset": [Column(0)], "event": [Column(1)]}, rows, delimiter)
    names = [line.strip() for line in lines[:_LONGEST_PREAMBLE] if line.strip()]
    stages = [
        len(name) < 20 and not re.search(f"[{DELIMITERS}]", name) and challenge_name(name) in STAGES
        for name in names
    ]
    # A first line that is no stage may be a heading or an epoch, and a wrong guess would shift them all.
    if len(names) > 1 and stages[0] and sum(stages) > len(names) / 2:
        notes.append(_ONLY_EPOCHS)
        return _Table(_DIALECT_COLUMNS, list(dialects.epoch_rows(lines)))
    return None


def _tidied(table: _Table, notes: list[str]) -> _Table:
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


def _events(table: _Table, start: Start, duration: float, notes: list[str]) -> list[ScoredEvent]:
    roles = ("onset", "duration", "end")
    texts = [table.cell(cells, role) for _, cells in table.rows for role in roles]
    mark = decimal_mark([text for text in texts if is_numeric(re.sub(r"[\s']", "", text))], table.delimiter)
    if "onset" not in table.columns:
        notes.append(_ONLY_EPOCHS)
    first_epoch = int(all(table.cell(cells, "epoch") != "0" for _, cells in table.rows))
    times: list[tuple[float | Clock, float]] = []
    for line, cells in table.rows:
        try:
            _check_names(table, cells)
            times.append(_onset_and_length(table, cells, mark, first_epoch))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None

    column = table.column("onset")
    is_sure = table.is_surely_clock or bool(column and column.is_surely_clock)
    numbers = [(onset, length) for onset, length in times if not isinstance(onset, Clock)]
    if len(numbers) == len(times) and are_day_numbers([onset for onset, _ in numbers]):
        notes.append("its times were taken as a spreadsheet's day numbers; check that they kept six decimals")
        unit = DAY_SECONDS if max(length for _, length in numbers) < 1 else 1
        times = [(as_clock(onset), round(length * unit, 2)) for onset, length in numbers]
    clocks = [onset for onset, _ in times if isinstance(onset, Clock)]
    placed = iter(place(clocks, start, duration, notes, is_surely_clock=is_sure))
    spans = [(next(placed) if isinstance(onset, Clock) else onset, length) for onset, length in times]
    events = _named(table, "event", spans)
    steps = {round(later[0] - one[0], 3) for one, later in pairwise(spans)}
    # Beside events, a column of stages only says where each event lies, unless there is a row an epoch.
    is_hypnogram = (
        len(steps) == 1 and len(spans) > 3 and not any(challenge_name(e.text) in STAGES for e in events)
    )
    if is_hypnogram and events:
        return events + _named(table, "stage", [(onset, min(steps)) for onset, _ in spans])
    bare = [
        None if table.cell(cells, "event") else span
        for (_, cells), span in zip(table.rows, spans, strict=True)
    ]
    return events + _named(table, "stage", bare)


def _unnamed(table: _Table, role: str, cells: Sequence[str]) -> str:
    """A blank in the only column of names is unknown, and must be told."""
    if "event" not in table.columns:
        return "?" * (role == "stage")
    is_blank = "stage" not in table.columns and "" in cells[table.columns["event"][0].position :][:1]
    return "(no name)" * (role == "event" and is_blank)


def _named(table: _Table, role: str, spans: Sequence[tuple[float, float] | None]) -> list[ScoredEvent]:
    column = table.column(role)
    meanings = table.levels.get(column.position, {}) if column else {}
    events = []
    for (_, cells), span in zip(table.rows, spans, strict=True):
        text = table.cell(cells, role) or _unnamed(table, role, cells)
        if span and text:
            meaning = meanings.get(text) or meanings.get(text.removesuffix(".0"), "")
            events.append(ScoredEvent(*span, text, meaning, is_stage=role == "stage"))
    return events


def _check_names(table: _Table, cells: Sequence[str]) -> None:
    name, column = table.cell(cells, "event"), table.column("event")
    if name in ('"', "''", "\N{DITTO MARK}"):
        raise ValueError("the event's name is a ditto mark; write the name out")
    if not column or "stage" in table.columns or table.levels:
        return
    is_shifted = is_numeric(name) and table.delimiter == "," and any(cells[column.position + 1 :])
    if is_shifted or len(cells) <= column.position:
        raise ValueError("the row has no event, or unquoted decimal commas have shifted the columns")


def _time(table: _Table, cells: Sequence[str], role: str, mark: str | None) -> float | Clock:
    text, column = table.cell(cells, role), table.columns[role][0]
    clock = parse_clock(f"{table.cell(cells, 'date')} {text}") or parse_clock(text.removeprefix("0+"))
    if clock is None:
        return parse_number(text, mark) * column.unit_seconds
    is_length = role == "duration" or text.startswith("0+") or table.columns["onset"][0].is_elapsed
    if is_length and text.count(":") == 1:
        raise ValueError(f"{quoted(text)} may be hours and minutes or minutes and seconds; write hh:mm:ss")
    return clock.second if is_length else clock


def _onset_and_length(
    table: _Table, cells: Sequence[str], mark: str | None, first_epoch: int
) -> tuple[float | Clock, float]:
    if "onset" not in table.columns:
        return (parse_number(table.cell(cells, "epoch"), mark) - first_epoch) * _EPOCH_SECONDS, _EPOCH_SECONDS
    onset, length = _time(table, cells, "onset", mark), 0.0
    if table.cell(cells, "duration"):
        stated = _time(table, cells, "duration", mark)
        length = stated.second if isinstance(stated, Clock) else stated
    elif table.cell(cells, "end"):
        end = _time(table, cells, "end", mark)
        if isinstance(onset, Clock) and isinstance(end, Clock):
            length = round((end.second - onset.second + _EPOCH_SECONDS) % DAY_SECONDS - _EPOCH_SECONDS, 6)
        elif isinstance(onset, Clock) or isinstance(end, Clock):
            raise ValueError(
                "one of the start and the end is a time of day and the other is not; use one form"
            )
        else:
            length = end - onset
    elif in_name := _LENGTH_IN_NAME.search(table.cell(cells, "event")):
        length = float(in_name[1])
    if length < 0:
        raise ValueError("the event ends before it starts")
    return onset, length
