"""The one rule that turns a scoring into labels: the Challenge's, with what was not scored left unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from snooze.common.spans import Annotation, Span
from snooze.common.tasks import STAGES, UNKNOWN, UNSTAGED, Labels
from snooze.labels.scoring import APNEAS, AROUSAL, RERA, TARGET_NAMES, Scoring, is_stage
from snooze.records.channels import RATE

# Samples at 200 Hz added before and after an event. The odd ones reproduce the published labels.
_RERA_MARGINS = (401, 2000)
_TARGET_MARGINS = (401, 400)
_APNEA_MARGINS = (2001, 2000)
_WAKE_MARGINS = (2002, 1999)


def until_the_next(marks: Sequence[Annotation], end: float) -> list[Annotation]:
    """Make each stage last until the next one starts, and the last one to the end of the record."""
    stops = [mark.start for mark in marks[1:]] + [end]
    return [Annotation(mark.start, stop, mark.name) for mark, stop in zip(marks, stops, strict=False)]


def in_seconds(annotations: Iterable[Annotation], rate: float) -> list[Annotation[float]]:
    return [Annotation(sample.start / rate, sample.stop / rate, sample.name) for sample in annotations]


def labels_from_events(events: Iterable[Annotation], sample_count: int, rate: float = RATE) -> Labels:
    """Label stages and events, given in samples, that are complete as the Challenge's own are."""
    ordered = in_seconds(sorted(events), rate)
    scoring = Scoring(
        sample_count,
        rate,
        stages=until_the_next(list(filter(is_stage, ordered)), sample_count / rate),
        listed_events=[event for event in ordered if not is_stage(event)],
        is_challenges=True,
    )
    return by_the_rule(scoring, reras_only=False, knows_targets=True)


def knows_targets(scoring: Scoring, *, reras_only: bool) -> bool:
    """Say whether targets were scored.

    Without any they are unknown, unless the lab says that there were none.
    """
    names = {event.name for event in scoring.listed_events}
    return (
        scoring.is_challenges
        or "arousal" in scoring.truly_none
        or RERA in names
        or (AROUSAL in names and not reras_only)
    )


def labels_of(scoring: Scoring, *, reras_only: bool) -> Labels | None:
    """Derive a night's labels. A label file has the last word on targets, and events then add the rest."""
    published = scoring.label_file
    if not scoring.is_found:
        return published and replace(published, notes=tuple(scoring.warnings))
    is_known = knows_targets(scoring, reras_only=reras_only)
    labels = by_the_rule(scoring, reras_only=reras_only, knows_targets=is_known)
    if published is None:
        return labels
    return Labels(
        labels.arousals if reras_only and scoring.is_challenges else published.arousals,
        labels.stages if published.stages is None else published.stages,
        labels.apneas,
        labels.notes,
    )


def samples_of(span: Span, rate: float, margins: tuple[int, int] = (0, 0)) -> slice:
    """Return the samples of a span in seconds, with margins that are in samples at 200 Hz."""
    start = round(span[0] * rate) - round(margins[0] * rate / RATE)
    stop = round(span[1] * rate) + round(margins[1] * rate / RATE)
    return slice(max(start, 0), max(stop, 0))


def _is_target(event: Annotation, scoring: Scoring, reras_only: bool) -> bool:
    """In the Challenge's files, every event that is no apnea is a target."""
    if reras_only:
        return event.name == RERA
    return event.name not in APNEAS if scoring.is_challenges else event.name in TARGET_NAMES


def by_the_rule(scoring: Scoring, *, reras_only: bool, knows_targets: bool) -> Labels:
    """Label a scoring's stages and events. Unless it `knows_targets`, arousals are unknown throughout."""
    count = scoring.sample_count
    rate = scoring.sampling_frequency

    def samples(annotation: Annotation, margins: tuple[int, int] = (0, 0)) -> slice:
        return samples_of((annotation.start, annotation.stop), rate, margins)

    arousals = np.zeros(count, np.int8)
    apneas = np.zeros(count, np.int8)
    stages = np.full(count, UNSTAGED, np.int8)
    breathing_events = [event for event in scoring.listed_events if event.name in APNEAS]
    for event in scoring.listed_events:
        if _is_target(event, scoring, reras_only):
            arousals[samples(event, _RERA_MARGINS if event.name == RERA else _TARGET_MARGINS)] = 1
    for event in sorted(
        breathing_events, key=lambda event: (samples(event).start, samples(event).stop, event.name)
    ):
        arousals[samples(event, _APNEA_MARGINS)] = UNKNOWN
        apneas[samples(event)] = APNEAS[event.name]
    for stage in scoring.stages:
        if stage.name in STAGES:
            stages[samples(stage)] = STAGES.index(stage.name)
        if stage.name == "W" and samples(stage).start < count:
            arousals[samples(stage, _WAKE_MARGINS)] = UNKNOWN
    for span in scoring.unscored:
        for values in (arousals, apneas, stages):
            values[samples_of(span, rate)] = UNKNOWN
    if not knows_targets:
        arousals[:] = UNKNOWN
    has_stages = scoring.stages and not scoring.is_wake_alone
    knows_apneas = breathing_events or scoring.is_challenges or "apnea" in scoring.truly_none
    return Labels(
        arousals, stages if has_stages else None, apneas if knows_apneas else None, tuple(scoring.warnings)
    )
