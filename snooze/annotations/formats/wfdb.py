"""WFDB annotations: the Challenge's REC.arousal, which opens and closes events, and stage notes in REC.st.

Parsed here because wfdb.rdann never returns from a file that opens with a comment.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from snooze.annotations.scored_events import EPOCH_SECONDS, ScoredEvent, ScoringFile, quoted
from snooze.errors import SnoozeError
from snooze.system.files import decode

_SKIP, _AUX = 59, 63  # the codes between them change a field that we do not use


def _notes(path: Path) -> Iterator[tuple[int, str]]:
    """Each 16-bit word holds a code in its top six bits, and below them mostly a step in samples."""
    data, position, sample = path.read_bytes(), 0, 0
    while len(pair := data[position : position + 2]) == 2:
        code, value = divmod(int.from_bytes(pair, "little"), 1024)
        position += 2
        if code == value == 0:
            return
        if code == _SKIP:
            high, low = data[position : position + 2], data[position + 2 : position + 4]
            sample, position = sample + int.from_bytes(low + high, "little", signed=True), position + 4
        elif code == _AUX:
            yield sample, decode(data[position : position + value]).strip("\0 ")
            position += value + value % 2
        elif code < _SKIP:
            sample += value
    raise SnoozeError(f"{path}: the annotation file is cut short; download or copy it again")


def recognises(file: ScoringFile) -> bool:
    return file.suffix in (".arousal", ".st")


def read(file: ScoringFile) -> list[ScoredEvent]:
    events = read_wfdb_notes(file.path, file.sampling_frequency, file.duration_seconds)
    if file.suffix != ".st":
        return events
    if any(re.fullmatch(r"(\w|MT)( [A-Z]+)+", event.text) for event in events):
        file.warn("its events have no onsets within their epochs, so only its stages were used")
    return [_stage_note(event, file.epoch_seconds or EPOCH_SECONDS) for event in events]


def _stage_note(event: ScoredEvent, epoch_seconds: float) -> ScoredEvent:
    """A note is "name seconds ...", or an epoch's stage and then its events.

    The first stands a sample late.
    """
    onset, (name, *rest) = round(event.onset_seconds, 1), event.text.split() or ["?"]
    if rest and re.fullmatch("[0-9]{1,5}", rest[0]):
        return ScoredEvent(onset, int(rest[0]), name)
    return ScoredEvent(onset, epoch_seconds, name, f"stage {name}", is_stage=True)


def read_wfdb_notes(path: Path, sampling_frequency: float, duration_seconds: float) -> list[ScoredEvent]:
    events = []
    opened: dict[str, list[float]] = {}
    for sample, text in list(_notes(path)):
        second = sample / sampling_frequency
        if text.startswith("#"):
            if stated := re.fullmatch(r"## time resolution: *([1-9][0-9]{0,8}(\.[0-9]*)?)", text):
                sampling_frequency = float(stated[1])
        elif text.startswith("(") and text.count("(") > text.count(")"):
            opened.setdefault(text[1:], []).append(second)
        elif text.endswith(")") and text.count(")") > text.count("("):
            if not opened.get(text[:-1]):
                raise SnoozeError(f"{path}: {quoted(text[:-1])} ends at sample {sample} but never began")
            onset = opened[text[:-1]].pop(0)
            events.append(ScoredEvent(onset, max(second - onset, 0), text[:-1]))
        elif text:
            events.append(ScoredEvent(second, 0, text))
    unfinished = [(onset, name) for name, onsets in opened.items() for onset in onsets]
    return events + [ScoredEvent(onset, max(duration_seconds - onset, 0), name) for onset, name in unfinished]
