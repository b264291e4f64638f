"""WFDB annotations: REC.arousal, which opens and closes events, and stage notes in REC.st."""

import re
from collections.abc import Sequence
from dataclasses import replace

from snooze.common.tasks import APNEA_COUNT, RERA_COUNT
from snooze.lab.scoring.event_names import name_of
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.labels.scoring import APNEAS, EPOCH_SECONDS, TARGET_NAMES
from snooze.labels.wfdb_annotations import pair_marks, read_marks


def read(file: ScoringFile) -> list[ScoredEvent]:
    marks = read_marks(file.path, file.sampling_frequency)
    events = with_brackets_closed(file, [ScoredEvent(second, 0, text) for second, text in marks])
    return stage_notes(file, events) if file.suffix == ".st" else events


def stage_notes(file: ScoringFile, events: Sequence[ScoredEvent]) -> list[ScoredEvent]:
    if any(re.fullmatch(r"(\w|MT)( [A-Z]+)+", event.text) for event in events):
        file.warn("its events have no onsets within their epochs, so only its stages were used")
    return [_stage_note(event, file.options.epoch_seconds or EPOCH_SECONDS) for event in events]


def _stage_note(event: ScoredEvent, epoch_seconds: float) -> ScoredEvent:
    """A note is "name seconds ...", or an epoch's stage and its events. The first stands a sample late."""
    onset = round(event.onset_seconds, 1)
    (name, *rest) = event.text.split() or ["?"]
    if rest and re.fullmatch("[0-9]{1,5}", rest[0]):
        return ScoredEvent(onset, int(rest[0]), name, line=event.line)
    return ScoredEvent(onset, epoch_seconds, name, f"stage {name}", is_stage=True, line=event.line)


def with_brackets_closed(file: ScoringFile, notes: Sequence[ScoredEvent]) -> list[ScoredEvent]:
    """Make one event of each "(name" and its "name)", and warn of those that lack either."""
    pairing = pair_marks([(note.onset_seconds, note.text) for note in notes], file.duration_seconds)
    for lost in pairing.lost:
        name = name_of(lost.name)
        figures = [APNEA_COUNT] if name in APNEAS else []
        if name in TARGET_NAMES:
            figures.append(RERA_COUNT)
        file.warn(lost.fault, *figures)
    for guess in pairing.guesses:
        file.warn(guess)
    events = []
    for event in pairing.events:
        first = notes[event.marks[0]]
        if first.text != event.annotation.name:
            mark = event.annotation
            seconds = mark.stop - mark.start
            first = replace(first, text=mark.name, duration_seconds=seconds, row_count=len(event.marks))
        events.append(first)
    return events
