"""The text that WFDB's rdann prints: a time, a sample, a type, three numbers and a note on each line."""

import math
import re

from snooze.common.notes import Note
from snooze.lab.scoring.formats.wfdb import stage_notes, with_brackets_closed
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.records.start_time import DAY_SECONDS

# With -x, the time and the sample give way to seconds, minutes and hours.
_ROW = re.compile(
    r"\s*(?:(?P<time>\[?[\d:.]+(?: [\d/]+)?\]?)\s+(?P<sample>\d+)|(?P<seconds>\d+\.\d+)\s+[\d.]+\s+[\d.]+)"
    r"\s+\S+\s+-?\d+\s+\d+\s+-?\d+(?:\s+(?P<note>.*))?"
)
_TIME = re.compile(r"\[?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)(?![\d.:])")


def recognises(file: ScoringFile) -> bool:
    lines = [line for line in file.lines[:8] if line.strip()]
    rows = [_ROW.fullmatch(line) for line in lines[1:] or lines]
    return bool(rows) and all(row and (row["seconds"] or _TIME.match(row["time"])) for row in rows)


def _second(row: re.Match[str], file: ScoringFile) -> float:
    if row["seconds"]:
        return float(row["seconds"])
    found = _TIME.match(row["time"])
    second = 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3]) if found else math.nan
    if not row["time"].startswith("["):
        return second
    # A time of day. Without the recording's start, its rate places the sample.
    if file.start.second is None:
        return int(row["sample"]) / file.sampling_frequency
    return (second - file.start.second + 60) % DAY_SECONDS - 60


def _is_by_epoch(texts: list[str]) -> bool:
    """The Challenge's stages are single letters too, but it marks only where they change."""
    count = sum(bool(re.fullmatch(r"(\w|MT)( [A-Z]+)*|\S+ \d+ .*", text)) for text in texts)
    return 2 * count > len(texts) and not any(re.fullmatch(r"N\d|\(.*", text) for text in texts)


def read(file: ScoringFile) -> list[ScoredEvent]:
    notes = []
    for number, line in enumerate(file.lines, 1):
        if row := _ROW.fullmatch(line):
            second = _second(row, file)
            if (text := (row["note"] or "").strip()) and not text.startswith("#"):
                fault = Note("it has no readable time") if math.isnan(second) else None
                notes.append(ScoredEvent(second, 0, text, line=number, fault=fault))
        elif line.strip() and number > 1:
            text = line.rpartition("\t")[2].strip(" ()")
            fault = Note("it is not a row that rdann prints")
            notes.append(ScoredEvent(math.nan, 0, text, line=number, fault=fault))
    if not _is_by_epoch([note.text for note in notes]):
        return with_brackets_closed(file, notes)
    return stage_notes(file, [note for note in notes if not note.fault]) + [
        note for note in notes if note.fault
    ]
