"""Tables whose column of events gives only a type, such as "Respiratory event", with the name in another.

A name that is understood whole is never joined to anything, and a column's place says nothing of its use.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from snooze.common.notes import Note, quoted
from snooze.common.tasks import STAGES
from snooze.lab.scoring.event_names import challenge_name, chosen_names, is_general, says_stage
from snooze.lab.scoring.formats.table_layout import Column, Table
from snooze.lab.scoring.scored_events import RowFault
from snooze.labels.options import IGNORE
from snooze.labels.scoring import AROUSAL, NO_STAGE, RERA


def with_names_for_types(table: Table, user_names: Mapping[str, str]) -> Table:
    """Put each row's name in place of its type."""
    column = table.column("event")
    if not column:
        return table
    types = set(filter(is_general, table.values("event")))
    types -= set(chosen_names(types, user_names))
    details = _column_of_names(
        table, [cells for _, cells in table.rows if column.cell(cells) in types], user_names
    )
    rows = []
    for line, cells in table.rows:
        general = column.cell(cells)
        detail = details.cell(cells) if details else ""
        # Among types, "Arousal" is one too.
        is_rera = challenge_name(detail) == RERA and challenge_name(general) == AROUSAL
        changes = {}
        if general in types and _fills_stage_column(table, cells) and not _is_of_type(detail, general):
            changes = {column.position: ""}
        elif details and detail and (general in types or is_rera):
            name = detail if _is_of_type(detail, general) else f"{general} {detail}"
            changes = {column.position: name, details.position: ""}
        rows.append((line, [changes.get(position, cell) for position, cell in enumerate(cells)]))
    return replace(table, rows=rows)


def _fills_stage_column(table: Table, cells: Sequence[str]) -> bool:
    """That is all that a type such as "sleep_stage" says, where there is such a column."""
    return says_stage(table.cell(cells, "event")) and bool(table.cell(cells, "stage"))


def _is_of_type(detail: str, general: str) -> bool:
    name = challenge_name(detail)
    is_stage_type = says_stage(general) or general.lower() in ("nrem", "sleep")
    return bool(name) and is_stage_type == (name in STAGES)


def _column_of_names(
    table: Table, typed: Sequence[Sequence[str]], user_names: Mapping[str, str]
) -> Column | None:
    """Choose the column without a role that names the most typed rows, or else completes their names."""
    nameless = [cells for cells in typed if not _fills_stage_column(table, cells)]

    def evidence(column: Column) -> tuple[int, bool]:
        # A single letter may be a side.
        details = [
            (column.cell(cells), table.cell(cells, "event")) for cells in typed if len(column.cell(cells)) > 1
        ]
        named = sum(
            _is_of_type(detail, general) and challenge_name(detail) != IGNORE for detail, general in details
        )
        joined = {f"{table.cell(cells, 'event')} {column.cell(cells)}" for cells in nameless}
        known = set(map(challenge_name, joined)) - {None, IGNORE, NO_STAGE}
        return named, bool(named or known or chosen_names(joined, user_names))

    free = [Column(position) for position in range(len(table.headings)) if position not in table.roles()]
    found = {column: evidence(column) for column in free}
    best = [column for column in free if found[column] == max(found.values()) and any(found[column])]
    if len({tuple(map(column.cell, typed)) for column in best}) > 1:
        first, second = (quoted(table.heading(column.position)) for column in best[:2])
        advice = " may name its events; say which does not with --column ignore=HEADING"
        raise RowFault(Note.of("either the column ", first, " or ", second, advice))
    return best[0] if best else None
