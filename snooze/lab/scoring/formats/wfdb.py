"""WFDB annotations: REC.arousal, which opens and closes events, and stage notes in REC.st."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from snooze.common.notes import Note
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.labels.scoring import EPOCH_SECONDS
from snooze.labels.wfdb_annotations import read_marks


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
    for sample, text in list(read_marks(path)):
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
