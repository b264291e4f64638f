"""The text that WFDB's rdann prints: a time, a sample, a type, three numbers and a note on each line."""

import math
import re

from snooze.common.notes import Note
from snooze.lab.scoring.formats.wfdb import stage_notes, with_brackets_closed
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile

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


def _seconds(time: str) -> float:
    found = _TIME.match(time)
    return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3]) if found else math.nan


def read(file: ScoringFile) -> list[ScoredEvent]:
    notes = []
    start = file.start.second
    for number, line in enumerate(file.lines, 1):
        if row := _ROW.fullmatch(line):
            second = float(row["seconds"] or _seconds(row["time"]))
            if line.lstrip().startswith("["):
                # A time of day. Without the recording's own start, its rate places the sample.
                second = (
                    int(row["sample"]) / file.sampling_frequency
                    if start is None
                    else (second - start + 60) % 86_400 - 60
                )
            if (text := (row["note"] or "").strip()) and not text.startswith("#"):
                fault = Note("it has no readable time") if math.isnan(second) else None
                notes.append(ScoredEvent(second, 0, text, line=number, fault=fault))
        elif line.strip() and (notes or number > 1):
            text = line.rpartition("\t")[2].strip(" ()")
            notes.append(
                ScoredEvent(math.nan, 0, text, line=number, fault=Note("it is not a row that rdann prints"))
            )
    by_epoch = sum(bool(re.fullmatch(r"(\w|MT)( [A-Z]+)*|\S+ \d+ .*", note.text)) for note in notes)
    is_by_epoch = 2 * by_epoch > len(notes) and not any(note.text.startswith("(") for note in notes)
    # The Challenge's stages are single letters too, but it marks only where they change.
    if is_by_epoch and not any(re.fullmatch(r"N\d", note.text) for note in notes):
        return [
            *stage_notes(file, [note for note in notes if not note.fault]),
            *(note for note in notes if note.fault),
        ]
    return with_brackets_closed(file, notes)
