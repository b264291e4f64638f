"""The respevt files of the St. Vincent's / University College Dublin database, which have fixed widths."""

import re

from snooze.errors import SnoozeError
from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile

# The time, the type, an optional mark for periodic or Cheyne-Stokes breathing, and the duration.
_ROW = re.compile(r"\s*(\d+:\d\d:\d\d)\s+([A-Z-]+(?: EVENT)?)\s+(?:(?:PB|CS)\s+)?(\d+)(?:\s|$)")


def recognises(file: ScoringFile) -> bool:
    return any(line.split()[:4] == ["Time", "Type", "PB/CS", "Duration"] for line in file.lines[:8])


def read(file: ScoringFile) -> list[ScoredEvent]:
    rows = []
    for number, line in enumerate(file.lines, 1):
        if found := _ROW.match(line):
            rows.append((number, [found[1], found[3], "", found[2], ""]))
        elif line.strip()[:1].isdigit():
            raise SnoozeError(f"{file.path}: line {number} needs a time, a type and a duration; correct it")
    return read_rows(file, rows)
