"""Visbrain's hypnogram: on each line a stage, and the second at which it ends."""

import re

from snooze.common.notes import Note, quoted
from snooze.errors import SnoozeError
from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile

_HEADER = "*Duration_sec"
_STAGE_AND_END = re.compile(r"(.+?)[\s,;]+(\d+(?:[.,]\d+)?)")


def _plain(line: str) -> str:
    """Without the quotes and empty cells that a spreadsheet adds."""
    return line.replace('"', "").strip(" \t,;")


def recognises(file: ScoringFile) -> bool:
    return any(_plain(line).startswith(_HEADER) for line in file.lines[:10])


def read(file: ScoringFile) -> list[ScoredEvent]:
    lines = list(map(_plain, file.lines))
    header = next(index for index, line in enumerate(lines) if line.startswith(_HEADER))
    rows = []
    start = "0"
    for number, line in enumerate(lines[header:], header + 1):
        if not line or line.startswith("*"):
            continue
        if not (match := _STAGE_AND_END.fullmatch(line)):
            fault = ", is not a stage and its end in seconds"
            raise SnoozeError(Note.of(f"{file.path}: line {number}, ", quoted(line), fault))
        end = match[2].replace(",", ".")
        rows.append((number, [start, "", end, "", match[1]]))
        start = end
    return read_rows(file, rows)
