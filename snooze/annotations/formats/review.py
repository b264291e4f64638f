"""The table that the night report saves: each listed RERA, and whether a scorer accepted it."""

from dataclasses import replace

from snooze.annotations.formats import table
from snooze.annotations.rule import REVIEW_NAMES
from snooze.annotations.scored_events import ScoredEvent, ScoringFile, quoted
from snooze.errors import SnoozeError

_PREFIX = "listed rera "


def recognises(file: ScoringFile) -> bool:
    return any(_PREFIX in line.lower() for line in file.lines[:10])


def read(file: ScoringFile) -> list[ScoredEvent]:
    events = []
    for event in table.read(file):
        decision = event.text.lower().removeprefix(_PREFIX)
        if decision not in REVIEW_NAMES:
            raise SnoozeError(
                f"{file.path}: {quoted(event.text)} is no decision; "
                f"a listed RERA is {' or '.join(REVIEW_NAMES)}"
            )
        events.append(replace(event, name=decision))
    return events
