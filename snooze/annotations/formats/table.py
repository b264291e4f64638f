"""Tables of scored events, timed in seconds, by the clock or by date."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from snooze.annotations.cells import Row
from snooze.annotations.event_names import STATED_LENGTH, challenge_name, says_stage
from snooze.annotations.formats.table_layout import STANDARD_COLUMNS, Table, find_table, one_scorer, tidied
from snooze.annotations.scored_events import EPOCH_SECONDS, ScoredEvent, ScoringFile, quoted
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
from snooze.records.start_time import DAY_SECONDS
from snooze.tasks import STAGES

_PAUSE = re.compile(r"^(recording )?paused?$|recording resumed", re.IGNORECASE)


def recognises(file: ScoringFile) -> bool:
    return bool(file.text or not file.opening) and not file.is_xml


def read(file: ScoringFile) -> list[ScoredEvent]:
    return _read(file, find_table(file))


def read_rows(
    file: ScoringFile, rows: list[Row], delimiter: str = "\t", *, is_surely_clock: bool = False
) -> list[ScoredEvent]:
    """For formats that are tables in all but form. A row is its onset, duration, end, event and stage."""
    return _read(file, Table(STANDARD_COLUMNS, rows, delimiter, is_surely_clock=is_surely_clock))


def _read(file: ScoringFile, table: Table) -> list[ScoredEvent]:
    notes: list[str] = []
    table = one_scorer(tidied(table, notes), notes)
    try:
        events = _joined_seconds(_events(file, table, notes))
        if origin := re.search(r"^# orig_time *: *(.+)", "\n".join(file.lines[:4]), re.MULTILINE):
            clock = parse_clock(origin[1]) or Clock(file.start.second or 0)
            (shift,) = place([clock], file.start, file.duration_seconds, notes)
            events = [replace(event, onset_seconds=event.onset_seconds + shift) for event in events]
    except SnoozeError:
        raise
    except ValueError as error:
        raise SnoozeError(f"{file.path}: {error}") from None
    for note in notes:
        file.warn(note)
    return events


def _joined_seconds(events: list[ScoredEvent]) -> list[ScoredEvent]:
    """Where a table has a row for each second of an event, each run of rows becomes one event."""
    is_continued = [
        one.text == later.text and abs(later.onset_seconds - one.onset_seconds - 1) < 1e-3
        for one, later in pairwise(events)
    ]
    if 2 * sum(is_continued) < len(events) + 2 or any(one.duration_seconds not in (0, 1) for one in events):
        return events
    joined: list[ScoredEvent] = []
    for event, continues in zip(events, [False, *is_continued], strict=True):
        if continues:
            joined[-1] = replace(joined[-1], duration_seconds=joined[-1].duration_seconds + 1)
        else:
            joined.append(replace(event, duration_seconds=1))
    return joined


def _without_row_types(table: Table) -> Table:
    """An event called "sleep_stage" only says that its row gives a stage, in the column for stages."""
    column = table.column("event")
    if not column or "stage" not in table.columns:
        return table

    def is_row_type(cells: Sequence[str]) -> bool:
        name = table.cell(cells, "event")
        return says_stage(name) and challenge_name(name) not in STAGES and bool(table.cell(cells, "stage"))

    rows = [
        (
            line,
            [*cells[: column.position], "", *cells[column.position + 1 :]] if is_row_type(cells) else cells,
        )
        for line, cells in table.rows
    ]
    return replace(table, rows=rows)


def _events(file: ScoringFile, table: Table, notes: list[str]) -> list[ScoredEvent]:
    table, start, duration = _without_row_types(table), file.start, file.duration_seconds
    roles = ("onset", "duration", "end")
    texts = [table.cell(cells, role) for _, cells in table.rows for role in roles]
    mark = decimal_mark([text for text in texts if is_numeric(re.sub(r"[\s']", "", text))], table.delimiter)
    first_epoch = int(all(table.cell(cells, "epoch") != "0" for _, cells in table.rows))
    times: list[tuple[float | Clock, float]] = []
    for line, cells in table.rows:
        try:
            _check_names(table, cells)
            times.append(_onset_and_length(table, cells, mark, first_epoch))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None

    if "onset" not in table.columns:
        epochs = [onset for onset, _ in times if not isinstance(onset, Clock)]
        seconds = file.epoch_length(int(max(epochs, default=0)) + 1)
        times = [(epoch * seconds, seconds) for epoch in epochs]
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
    if clocks and any(_PAUSE.search(event.text) for event in events):
        notes.append(
            "the recording was paused; unless its file keeps that gap, "
            "events after the pause are shifted by its "
            "length, so check one against the signals"
        )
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
            events.append(ScoredEvent(*span, text.removesuffix(".0"), meaning, is_stage=role == "stage"))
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
        return parse_number(table.cell(cells, "epoch"), mark) - first_epoch, 1  # in epochs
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
