"""The one rule that turns events into labels: the Challenge's, with what was not scored left unknown."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from snooze.arrays import Array
from snooze.records.channels import RATE
from snooze.tasks import (
    CENTRAL,
    EEG_AROUSAL,
    HYPOPNEA,
    OBSTRUCTIVE,
    SCORED_RERA,
    STAGES,
    UNKNOWN,
    UNSTAGED,
    Labels,
)

RERA, AROUSAL, OTHER_TARGET = "arousal_rera", "arousal_other", "resp_other"
HYPOPNEA_NAME = "resp_hypopnea"
APNEAS = {
    HYPOPNEA_NAME: OBSTRUCTIVE,
    "resp_obstructiveapnea": OBSTRUCTIVE,
    "resp_centralapnea": CENTRAL,
    "resp_mixedapnea": CENTRAL,
}
NO_STAGE = "unstaged"
TARGET_NAMES = (RERA, AROUSAL, OTHER_TARGET)
EVENT_TASKS = ("arousal", "apnea")

# Samples at 200 Hz added before and after an event. The odd ones reproduce the published labels.
_RERA_MARGINS, _TARGET_MARGINS = (401, 2000), (401, 400)
_APNEA_MARGINS, _WAKE_MARGINS = (2001, 2000), (2002, 1999)

Span = tuple[int, int]


@dataclass(frozen=True, order=True)
class Annotation:
    """Samples `start` up to `stop`, under the Challenge's name for the event or stage."""

    start: int
    stop: int
    name: str

    @property
    def is_stage(self) -> bool:
        return self.name in (*STAGES, NO_STAGE)


def until_the_next(marks: Sequence[Annotation], sample_count: int) -> list[Annotation]:
    """Each stage lasts until the next one starts, and the last one to the end of the record."""
    ends = [mark.start for mark in marks[1:]] + [sample_count]
    return [Annotation(mark.start, end, mark.name) for mark, end in zip(marks, ends, strict=False)]


def labels_from_events(
    events: Iterable[Annotation],
    sample_count: int,
    sampling_frequency: float = RATE,
    *,
    reras_only: bool = False,
) -> Labels:
    """For the Challenge's own scoring, which lists everything: what it does not list did not happen."""
    ordered = sorted(events)
    stage_runs = until_the_next([event for event in ordered if event.is_stage], sample_count)
    names = {event.name for event in ordered if not event.is_stage} - set(APNEAS)
    return apply_rule(
        ordered,
        stage_runs,
        [],
        EVENT_TASKS,
        sample_count,
        sampling_frequency,
        {RERA} if reras_only else names,
    )


def apply_rule(
    events: Sequence[Annotation],
    stage_runs: Sequence[Annotation],
    unscored: Sequence[tuple[int, int]],
    known: Collection[str],
    sample_count: int,
    sampling_frequency: float,
    targets: Collection[str] = TARGET_NAMES,
) -> Labels:
    """`known` names the EVENT_TASKS that were scored at all, and `unscored` the samples where nothing was."""

    def span(event: Annotation, margins: tuple[int, int] = (0, 0)) -> slice:
        before, after = (round(margin * sampling_frequency / RATE) for margin in margins)
        return slice(max(event.start - before, 0), max(event.stop + after, 0))

    arousals, apneas = np.zeros(sample_count, np.int8), np.zeros(sample_count, np.int8)
    stages = np.full(sample_count, UNSTAGED, np.int8)
    for event in events:
        if event.name in targets:
            arousals[span(event, _RERA_MARGINS if event.name == RERA else _TARGET_MARGINS)] = 1
    for event in events:
        if event.name in APNEAS:
            arousals[span(event, _APNEA_MARGINS)] = -1
            apneas[span(event)] = APNEAS[event.name]
    for run in stage_runs:
        if run.name in STAGES:
            stages[span(run)] = STAGES.index(run.name)
        if run.name == "W" and run.start < sample_count:
            arousals[span(run, _WAKE_MARGINS)] = -1
    for start, stop in unscored:
        arousals[start:stop] = apneas[start:stop] = UNKNOWN
        stages[start:stop] = UNSTAGED
    if "arousal" not in known:
        arousals[:] = UNKNOWN
    return Labels(arousals, stages if stage_runs else None, apneas if "apnea" in known else None)


def event_lists(events: Sequence[Annotation], sample_count: int, rate: float) -> dict[str, Array]:
    """For `Labels.events`: each kind of which there are any."""
    kinds = {"apnea": APNEAS, HYPOPNEA: [HYPOPNEA_NAME], EEG_AROUSAL: [AROUSAL], SCORED_RERA: [RERA]}
    listed = {kind: _seconds_of(events, names, sample_count, rate) for kind, names in kinds.items()}
    return {kind: spans for kind, spans in listed.items() if len(spans)}


def _seconds_of(
    events: Iterable[Annotation], names: Collection[str], sample_count: int, rate: float
) -> Array:
    """The (start, stop) in seconds of each event with one of these names, cut to the recording."""
    spans = sorted({(one.start, one.stop) for one in events if one.name in names})
    inside = [(start, stop) for start, stop in spans if start < sample_count and stop >= 0]
    return np.array(inside, float).reshape(-1, 2).clip(0, sample_count) / rate
