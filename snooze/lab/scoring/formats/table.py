"""Tables of scored events, timed in seconds, by the clock or by date."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from operator import add

from snooze.common.notes import Note, quoted
from snooze.common.tasks import APNEA_COUNT, FIGURES, RERA_COUNT, SLEEP_TIME, STAGES
from snooze.errors import SnoozeError, note_of
from snooze.lab.scoring.clock_change import across_change_of_clocks
from snooze.lab.scoring.event_names import LIGHTS_ON, STATED_LENGTH, challenge_name, name_of
from snooze.lab.scoring.formats.table_layout import STANDARD_COLUMNS, Column, Table, find_table, tidied
from snooze.lab.scoring.formats.types_and_names import with_names_for_types
from snooze.lab.scoring.scored_events import NO_NAME, RowFault, ScoredEvent, ScoringFile
from snooze.lab.scoring.times import (
    Clock,
    Written,
    decimal_mark,
    in_one_zone,
    is_numeric,
    parse_clock,
    parse_number,
    place,
    with_day_numbers_read,
)
from snooze.labels.options import IGNORE
from snooze.labels.scoring import EPOCH_SECONDS, NO_STAGE
from snooze.records.start_time import DAY_SECONDS
from snooze.system.tables import Row, cell_at

Timing = tuple[float, float]  # an onset and a duration
_LONGEST_EPOCH_SECONDS = 60
_PAUSE = re.compile(r"^(recording )?paused?$|recording resumed", re.IGNORECASE)


def recognises(file: ScoringFile) -> bool:
    return bool(file.text or not file.opening) and not file.is_xml


def read(file: ScoringFile) -> list[ScoredEvent]:
    return _read(file, find_table(file))


def read_rows(file: ScoringFile, rows: list[Row], delimiter: str = "\t") -> list[ScoredEvent]:
    """For formats that are tables in all but form. A row is its onset, duration, end, event and stage."""
    return _read(file, Table(STANDARD_COLUMNS, rows, delimiter))


def _read(file: ScoringFile, table: Table) -> list[ScoredEvent]:
    try:
        table = with_names_for_types(tidied(table), file.options.event_names)
        if table.columns != STANDARD_COLUMNS:
            roles = table.roles()
            width = max([len(table.headings), *(position + 1 for position in roles)])
            file.roles.update({table.heading(position): roles.get(position, "") for position in range(width)})
        events = _events(file, table)
        if origin := re.search(r"^# orig_time *: *(.+)", "\n".join(file.lines[:4]), re.MULTILINE):
            clock = parse_clock(origin[1]) or Clock(file.start.second or 0)
            (shift,) = place([clock], file)
            events = [replace(event, onset_seconds=event.onset_seconds + shift) for event in events]
    except RowFault as error:
        raise SnoozeError(Note.of(f"{file.path}: ", note_of(error))) from None
    return events


def _events(file: ScoringFile, table: Table) -> list[ScoredEvent]:
    spans, faults = _spans(file, table)
    roles = table.roles()
    scorers = [column.position for column in table.columns.get("scorer", [])]

    def named(row: Row, text: str, column: Column, *, is_stage: bool = False) -> ScoredEvent:
        line, cells = row
        return ScoredEvent(
            *spans.get(line, (math.nan, 0)),
            text.removesuffix(".0"),
            table.meaning(column, text),
            is_stage=is_stage,
            line=line,
            channel=table.cell(cells, "channel"),
            scorer=" ".join(filter(None, (cell_at(cells, place) for place in scorers))),
            fault=faults.get(line),
            is_counted="onset" not in table.columns,
            passed_over={table.heading(n): cell for n, cell in enumerate(cells) if cell and n not in roles},
            cells=[cell for n, cell in enumerate(cells) if roles.get(n) != IGNORE],
        )

    names = _event_names(table)
    _check_stages_agree(file, table)
    events = [named(row, names[row[0]], table.columns["event"][0]) for row in table.rows if row[0] in names]
    # Beside events, a column of stages only says where each event lies, unless there is a row an epoch.
    epochs = _epochs_with_events(spans, names) if "stage" in table.columns else {}
    staged = [(line, cells) for line, cells in table.rows if line in epochs or line not in names]
    spans.update(epochs)
    columns = {column.position: column for column in table.columns.get("stage", [])}
    unstaged = "" if "event" in table.columns else "?"
    for column, (line, cells) in product(columns.values(), staged):
        if text := column.cell(cells) or unstaged:
            stage = named((line, cells), text, column, is_stage=True)
            events.append(replace(stage, scorer=column.heading) if len(columns) > 1 else stage)
    return events


def _check_stages_agree(file: ScoringFile, table: Table) -> None:
    """A column of events that holds nothing but stages may be a second opinion on the column of stages."""
    texts = set(zip(table.values("event"), table.values("stage"), strict=True))
    pairs = {(challenge_name(event), challenge_name(stage)) for event, stage in texts}
    differs = any(event in STAGES and stage in STAGES and event != stage for event, stage in pairs)
    if differs and all(event in (*STAGES, NO_STAGE, IGNORE, None) for event, _ in pairs):
        file.warn("two columns give different stages; leave one out with --column ignore=HEADING", SLEEP_TIME)


def _event_names(table: Table) -> dict[int, str]:
    """By line. A blank in the only column of names is unknown, and must be told."""
    unnamed = "" if "stage" in table.columns else NO_NAME
    return {line: name for line, cells in table.rows if (name := table.cell(cells, "event") or unnamed)}


def _epochs_with_events(spans: Mapping[int, Timing], names: Mapping[int, str]) -> dict[int, Timing]:
    """Where a table with events has a row for each epoch, give the epochs. Other rows may lie among them."""
    onsets = sorted({onset for onset, _ in spans.values()})
    steps = Counter(round(later - onset, 3) for onset, later in pairwise(onsets))
    stage_count = sum(challenge_name(name) in (*STAGES, NO_STAGE) for name in names.values())
    # A note may say "awake" now and then. If the events are stages throughout, they are the hypnogram.
    if not names or len(onsets) < 4 or 4 * stage_count > len(onsets):
        return {}
    ((epoch, count),) = steps.most_common(1)
    if not 0 < epoch <= _LONGEST_EPOCH_SECONDS or 2 * count <= steps.total():
        return {}
    starts = {round(onset, 3) for onset in onsets}
    return {
        line: (onset, epoch)
        for line, (onset, _) in spans.items()
        if round(onset - epoch, 3) in starts or round(onset + epoch, 3) in starts
    }


def _spans(file: ScoringFile, table: Table) -> tuple[dict[int, Timing], dict[int, Note]]:
    """By line: the onset and the duration, or else why they cannot be read."""
    texts = {text for role in ("onset", "duration", "end") for text in table.values(role)}
    mark = decimal_mark(texts, table.delimiter)
    first_epoch = 0 if "0" in table.values("epoch") else 1
    written: dict[int, Written] = {}
    faults = {}
    for index, (line, cells) in enumerate(table.rows):
        try:
            if "onset" in table.columns:
                written[line] = _onset_and_length(table, cells, mark)
            elif "epoch" in table.columns:
                written[line] = (parse_number(table.cell(cells, "epoch"), mark) - first_epoch, 1)
            else:
                written[line] = (index, 1)
            _check_names(table, cells)
        except ValueError as error:
            faults[line] = note_of(error)
    if "onset" in table.columns:
        written = with_day_numbers_read(written, file)
    spans = {
        line: (onset, length) for line, (onset, length) in written.items() if not isinstance(onset, Clock)
    }
    if "onset" not in table.columns:
        seconds = file.epoch_length(int(max(spans.values(), default=(0, 0))[0]) + 1)
        spans = {line: (epoch * seconds, seconds) for line, (epoch, _) in spans.items()}
    elif len(spans) < len(written):
        spans |= _by_the_clock(file, table, written)
    return spans, faults


def _by_the_clock(file: ScoringFile, table: Table, written: Mapping[int, Written]) -> dict[int, Timing]:
    rows = [(line, onset, length) for line, (onset, length) in written.items() if isinstance(onset, Clock)]
    lines, clocks, lengths = zip(*rows, strict=True)
    if any(map(_PAUSE.search, table.values("event"))):
        why = "the recording was paused; unless its file keeps that gap, events after the pause are shifted"
        file.warn(f"{why} by its length, so check one against the signals", SLEEP_TIME)
    is_known_layout = table.columns == STANDARD_COLUMNS or file.text.startswith("RemLogic")
    is_sure = is_known_layout or "epoch" in table.columns or table.columns["onset"][0].is_surely_clock
    onsets = place(clocks, file, is_surely_clock=is_sure)
    ends = [] if any(table.values("duration")) else list(map(add, onsets, lengths))
    # A name that is not known may be a stage's code.
    has_stages = any(name_of(text) in (*STAGES, LIGHTS_ON, None) for text in table.values("event"))
    figures = FIGURES if has_stages or any(table.values("stage")) else (APNEA_COUNT, RERA_COUNT)
    onsets = across_change_of_clocks(clocks, onsets, file, ends, figures)
    if all(clock.offset == 0 for clock in clocks) and abs(min(onsets)) > 600:
        why = "its times are in UTC, and it is unknown whether the recording's start is"
        file.doubt(f"{why}; give local times or seconds", *FIGURES)
    return {line: (onset, length) for line, onset, length in zip(lines, onsets, lengths, strict=True)}


def _check_names(table: Table, cells: Sequence[str]) -> None:
    name = table.cell(cells, "event")
    column = table.column("event")
    if name in ('"', "''", "\N{DITTO MARK}"):
        raise RowFault("the event's name is a ditto mark; write the name out")
    if not column or "stage" in table.columns or table.levels:
        return
    is_shifted = is_numeric(name) and table.delimiter == "," and any(cells[column.position + 1 :])
    if is_shifted or len(cells) <= column.position:
        raise RowFault("the row has no event, or unquoted decimal commas have shifted the columns")


def _time(table: Table, cells: Sequence[str], role: str, mark: str | None) -> float | Clock:
    text = table.cell(cells, role)
    column = table.columns[role][0]
    if text.isdigit() and text.isascii() and len(text) < 9:
        return int(text) * column.unit_seconds
    clock = None
    if ":" in text or text.count(".") > 1:
        clock = parse_clock(f"{table.cell(cells, 'date')} {text}") or parse_clock(text.removeprefix("0+"))
    if clock is None:
        return parse_number(text, mark) * column.unit_seconds
    is_length = role == "duration" or text.startswith("0+") or table.columns["onset"][0].is_elapsed
    if is_length and text.count(":") == 1:
        fault = " may be hours and minutes or minutes and seconds; write hh:mm:ss"
        raise RowFault(Note.of(quoted(text), fault))
    return clock.second if is_length else clock


def _onset_and_length(table: Table, cells: Sequence[str], mark: str | None) -> Written:
    onset = _time(table, cells, "onset", mark)
    length = 0.0
    if table.cell(cells, "duration"):
        stated = _time(table, cells, "duration", mark)
        length = stated.second if isinstance(stated, Clock) else stated
        # Some systems write -1 for no duration.
        length = 0 if length == -table.columns["duration"][0].unit_seconds else length
    elif table.cell(cells, "end"):
        end = _time(table, cells, "end", mark)
        if isinstance(onset, Clock) and isinstance(end, Clock):
            onset_here, end_here = in_one_zone([onset, end])
            step = end_here.second - onset_here.second
            length = round((step + EPOCH_SECONDS) % DAY_SECONDS - EPOCH_SECONDS, 6)
        elif isinstance(onset, Clock) or isinstance(end, Clock):
            raise RowFault("one of the start and the end is a time of day and the other is not; use one form")
        else:
            length = end - onset
    elif in_name := STATED_LENGTH.search(table.cell(cells, "event")):
        if not in_name[1]:
            raise RowFault("the duration in its name is not a number")
        length = float(in_name[1])
    if length < 0:
        raise RowFault("the event ends before it starts")
    return onset, length
