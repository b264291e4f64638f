"""Visbrain's hypnogram: on each line a stage, and the second at which it ends."""

from snooze.annotations.formats.table import read_rows
from snooze.annotations.scored_events import ScoredEvent, ScoringFile


def recognises(file: ScoringFile) -> bool:
    return any(line.startswith("*Duration_sec") for line in file.lines[:3])


def read(file: ScoringFile) -> list[ScoredEvent]:
    rows, start = [], "0"
    for number, line in enumerate(file.lines, 1):
        if line.strip() and not line.startswith("*"):
            *stage, end = line.split()
            rows.append((number, [start, "", end, "", " ".join(stage) or "?"]))
            start = end
    return read_rows(file, rows)
