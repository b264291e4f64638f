"""WFDB annotations: the Challenge's REC.arousal, which opens and closes events, and stage notes in REC.st.

Parsed here because wfdb.rdann never returns from a file that opens with a comment.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from snooze.annotations.scored_events import EPOCH_SECONDS, ScoredEvent, ScoringFile
from snooze.errors import SnoozeError
from snooze.notes import Note
from snooze.system.files import decode

_NOTE = 22
_ONSET = 39
# The codes between the first and the last only change a field.
_SKIP = 59
_CHANNEL = 62
_AUX = 63


def _notes(path: Path) -> Iterator[tuple[int, str]]:
    """Each 16-bit word holds a code in its top six bits, and below them mostly a step in samples."""
    data = path.read_bytes()
    position = 0
    sample = 0
    while len(pair := data[position : position + 2]) == 2:
        code, value = divmod(int.from_bytes(pair, "little"), 1024)
        position += 2
        if code == value == 0:
            return
        if code == _SKIP:
            high = data[position : position + 2]
            low = data[position + 2 : position + 4]
            sample = sample + int.from_bytes(low + high, "little", signed=True)
            position = position + 4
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
    return stage_notes(file, events) if file.suffix == ".st" else events


def stage_notes(file: ScoringFile, events: Sequence[ScoredEvent]) -> list[ScoredEvent]:
    if any(re.fullmatch(r"(\w|MT)( [A-Z]+)+", event.text) for event in events):
        file.warn("its events have no onsets within their epochs, so only its stages were used")
    return [_stage_note(event, file.epoch_seconds or EPOCH_SECONDS) for event in events]


def _stage_note(event: ScoredEvent, epoch_seconds: float) -> ScoredEvent:
    """A note is "name seconds ...", or an epoch's stage and its events. The first stands a sample late."""
    onset = round(event.onset_seconds, 1)
    (name, *rest) = event.text.split() or ["?"]
    if rest and re.fullmatch("[0-9]{1,5}", rest[0]):
        return ScoredEvent(onset, int(rest[0]), name, line=event.line)
    return ScoredEvent(onset, epoch_seconds, name, f"stage {name}", is_stage=True, line=event.line)


def read_wfdb_notes(path: Path, sampling_frequency: float, duration_seconds: float) -> list[ScoredEvent]:
    notes = []
    for sample, text in list(_notes(path)):
        if stated := re.fullmatch(r"## time resolution: *([1-9][0-9]{0,8}(\.[0-9]*)?)", text):
            sampling_frequency = float(stated[1])
        elif text and not text.startswith("#"):
            notes.append(ScoredEvent(sample / sampling_frequency, 0, text))
    return with_brackets_closed(notes, duration_seconds)


def with_brackets_closed(notes: Sequence[ScoredEvent], duration_seconds: float) -> list[ScoredEvent]:
    """In WFDB's notation "(name" opens an event and "name)" closes it."""
    events = []
    opened: dict[str, list[ScoredEvent]] = {}
    for note in notes:
        text = note.text
        second = note.onset_seconds
        if text.startswith("(") and text.count("(") > text.count(")"):
            opened.setdefault(text[1:], []).append(replace(note, text=text[1:]))
        elif not (text.endswith(")") and text.count(")") > text.count("(")):
            events.append(note)
        elif opened.get(text[:-1]):
            first = opened[text[:-1]].pop(0)
            events.append(replace(first, duration_seconds=max(second - first.onset_seconds, 0), row_count=2))
        else:
            events.append(
                replace(note, text=text[:-1], fault=Note(f"it ends at {second:g} s but never began"))
            )
    unfinished = (note for own in opened.values() for note in own)
    return events + [
        replace(note, duration_seconds=max(duration_seconds - note.onset_seconds, 0)) for note in unfinished
    ]


def wfdb_annotations(marks: Sequence[tuple[int, int, str]], sampling_frequency: float) -> bytes:
    """A file of notes, from each one's sample, channel and text.

    Written here because wfdb.wrann leaves a cut file on a full disk, and reports nothing.
    """

    def word(code: int, value: int = 0) -> bytes:
        return (1024 * code + value).to_bytes(2, "little")

    def note(code: int, step: int, text: str, channel: bytes = b"") -> bytes:
        skip = word(_SKIP) + struct.pack("<2H", step >> 16, step & 0xFFFF) if step > 1023 else b""
        content = text.encode()
        return (
            skip
            + word(code, 0 if skip else step)
            + channel
            + word(_AUX, len(content))
            + content
            + b"\0" * (len(content) % 2)
        )

    parts, before = (
        [note(_NOTE, 0, f"## time resolution: {sampling_frequency:.12g}")] if marks else [],
        (0, 0),
    )
    for sample, channel, text in sorted(marks, key=lambda mark: mark[:2]):
        # A note at sample 0 would be read as a comment on the file.
        parts.append(
            note(
                _NOTE if sample else _ONSET,
                sample - before[0],
                text,
                b"" if channel == before[1] else word(_CHANNEL, channel),
            )
        )
        before = sample, channel
    return b"".join([*parts, word(0)])
