"""Scored events, and the Challenge's rule that turns them into labels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from snooze.records.recording import CENTRAL, OBSTRUCTIVE, RATE, STAGES, UNSTAGED, Labels

RERA = "arousal_rera"
APNEAS = {
    "resp_hypopnea": OBSTRUCTIVE,
    "resp_obstructiveapnea": OBSTRUCTIVE,
    "resp_centralapnea": CENTRAL,
    "resp_mixedapnea": CENTRAL,
}
NO_STAGE = "unstaged"

# Samples at 200 Hz added before and after an event. The odd ones reproduce the published labels.
_RERA_MARGINS, _TARGET_MARGINS = (401, 2000), (401, 400)
_APNEA_MARGINS, _WAKE_MARGINS = (2001, 2000), (2002, 1999)


@dataclass(frozen=True, order=True)
class Event:
    """Samples `start` up to `stop`, under the Challenge's name for the event or stage."""

    start: int
    stop: int
    name: str

    @property
    def is_stage(self) -> bool:
        return self.name in (*STAGES, NO_STAGE)


def labels_from_events(
    events: Iterable[Event], sample_count: int, sampling_frequency: float = RATE
) -> Labels:
    """A stage lasts until the next one starts, and the last one to the end of the record."""
    ordered = sorted(events)
    marks = [event for event in ordered if event.is_stage]
    ends = [mark.start for mark in marks[1:]] + [sample_count]
    stage_runs = [Event(mark.start, end, mark.name) for mark, end in zip(marks, ends, strict=False)]

    def span(event: Event, margins: tuple[int, int] = (0, 0)) -> slice:
        before, after = (round(margin * sampling_frequency / RATE) for margin in margins)
        return slice(max(event.start - before, 0), max(event.stop + after, 0))

    arousals, apneas = np.zeros(sample_count, np.int8), np.zeros(sample_count, np.int8)
    stages = np.full(sample_count, UNSTAGED, np.int8)
    for event in ordered:
        if not event.is_stage and event.name not in APNEAS:
            arousals[span(event, _RERA_MARGINS if event.name == RERA else _TARGET_MARGINS)] = 1
    for event in ordered:
        if event.name in APNEAS:
            arousals[span(event, _APNEA_MARGINS)] = -1
            apneas[span(event)] = APNEAS[event.name]
    for run in stage_runs:
        if run.name in STAGES:
            stages[span(run)] = STAGES.index(run.name)
        if run.name == "W" and run.start < sample_count:
            arousals[span(run, _WAKE_MARGINS)] = -1
    # Scoring that lists arousals alone says nothing about apneas.
    return Labels(arousals, stages if marks else None, apneas if marks or apneas.any() else None)
