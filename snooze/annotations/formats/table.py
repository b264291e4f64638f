"""Tables of scored events, timed in seconds, by the clock or by date."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from snooze.annotations.event_names import STATED_LENGTH, challenge_name
from snooze.annotations.formats.table_layout import ONLY_EPOCHS, Table, find_table, tidied
from snooze.annotations.scored_events import EPOCH_SECONDS, ScoredEvent, quoted
from snooze.annotations.times import (
    Clock,
    are_day_numbers,
    as_clock,
    decimal_mark,
    is_numeric,
    parse_clock,
    parse_number,
    place,
)
from snooze.errors import SnoozeError
from snooze.records.start_time import DAY_SECONDS, Start
from snooze.system.files import read_text
from snooze.tasks import STAGES


def read_table(path: Path, start: Start, duration_seconds: float, notes: list[str]) -> list[ScoredEvent]:
    """`start` and `duration_seconds` are the recording's."""
    lines = re.split(r"\r\n|\r|\n", read_text(path).replace("\0", "").strip("\x1a"))
    own_notes: list[str] = []
    table = tidied(find_table(path, lines, own_notes), own_notes)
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


def _events(table: Table, start: Start, duration: float, notes: list[str]) -> list[ScoredEvent]:
    roles = ("onset", "duration", "end")
    texts = [table.cell(cells, role) for _, cells in table.rows for role in roles]
    mark = decimal_mark([text for text in texts if is_numeric(re.sub(r"[\s']", "", text))], table.delimiter)
    if "onset" not in table.columns:
        notes.append(ONLY_EPOCHS)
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


def _unnamed(table: Table, role: str, cells: Sequence[str]) -> str:
    """A blank in the only column of names is unknown, and must be told."""
    if "event" not in table.columns:
        return "?" if role == "stage" else ""
    is_blank = "stage" not in table.columns and "" in cells[table.columns["event"][0].position :][:1]
    return "(no name)" if role == "event" and is_blank else ""


def _named(table: Table, role: str, spans: Sequence[tuple[float, float] | None]) -> list[ScoredEvent]:
    column = table.column(role)
    meanings = table.levels.get(column.position, {}) if column else {}
    events = []
    for (_, cells), span in zip(table.rows, spans, strict=True):
        text = table.cell(cells, role) or _unnamed(table, role, cells)
        if span and text:
            meaning = meanings.get(text) or meanings.get(text.removesuffix(".0"), "")
            events.append(ScoredEvent(*span, text, meaning, is_stage=role == "stage"))
    return events


def _check_names(table: Table, cells: Sequence[str]) -> None:
    name, column = table.cell(cells, "event"), table.column("event")
    if name in ('"', "''", "\N{DITTO MARK}"):
        raise ValueError("the event's name is a ditto mark; write the name out")
    if not column or "stage" in table.columns or table.levels:
        return
    is_shifted = is_numeric(name) and table.delimiter == "," and any(cells[column.position + 1 :])
    if is_shifted or len(cells) <= column.position:
        raise ValueError("the row has no event, or unquoted decimal commas have shifted the columns")


def _time(table: Table, cells: Sequence[str], role: str, mark: str | None) -> float | Clock:
    text, column = table.cell(cells, role), table.columns[role][0]
    clock = parse_clock(f"{table.cell(cells, 'date')} {text}") or parse_clock(text.removeprefix("0+"))
    if clock is None:
        return parse_number(text, mark) * column.unit_seconds
    is_length = role == "duration" or text.startswith("0+") or table.columns["onset"][0].is_elapsed
    if is_length and text.count(":") == 1:
        raise ValueError(f"{quoted(text)} may be hours and minutes or minutes and seconds; write hh:mm:ss")
    return clock.second if is_length else clock


def _onset_and_length(
    table: Table, cells: Sequence[str], mark: str | None, first_epoch: int
) -> tuple[float | Clock, float]:
    if "onset" not in table.columns:
        return (parse_number(table.cell(cells, "epoch"), mark) - first_epoch) * EPOCH_SECONDS, EPOCH_SECONDS
    onset, length = _time(table, cells, "onset", mark), 0.0
    if table.cell(cells, "duration"):
        stated = _time(table, cells, "duration", mark)
        length = stated.second if isinstance(stated, Clock) else stated
    elif table.cell(cells, "end"):
        end = _time(table, cells, "end", mark)
        if isinstance(onset, Clock) and isinstance(end, Clock):
            length = round((end.second - onset.second + EPOCH_SECONDS) % DAY_SECONDS - EPOCH_SECONDS, 6)
        elif isinstance(onset, Clock) or isinstance(end, Clock):
            raise ValueError(
                "one of the start and the end is a time of day and the other is not; use one form"
            )
        else:
            length = end - onset
    elif in_name := STATED_LENGTH.search(table.cell(cells, "event")):
        length = float(in_name[1])
    if length < 0:
        raise ValueError("the event ends before it starts")
    return onset, length
