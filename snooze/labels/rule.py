"""The one rule that turns a scoring into labels: the Challenge's, with what was not scored left unknown."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, Span
from snooze.common.tasks import STAGES, UNKNOWN, UNSTAGED, Labels
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, REJECTED, UNDECIDED, Review
from snooze.lab.review.merging import merged, unexplained, without_a_rera
from snooze.labels.scoring import APNEAS, AROUSAL, RERA, TARGET_NAMES, Scoring, is_stage
from snooze.records.channels import RATE

# Samples at 200 Hz added before and after an event. The odd ones reproduce the published labels.
_RERA_MARGINS = (401, 2000)
_TARGET_MARGINS = (401, 400)
_APNEA_MARGINS = (2001, 2000)
_WAKE_MARGINS = (2002, 1999)
# Before a scored arousal and after it, in seconds. 99 % of the Challenge's RERAs last under 43 s.
_AROUND_AROUSAL = (45, 15)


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
    return _by_the_rule(scoring, reras_only=False, knows_targets=True)


def knows_targets(scoring: Scoring, review: Review | None, *, reras_only: bool) -> bool:
    """Say whether targets were scored.

    Without any they are unknown, unless the lab says that there were none.
    """
    names = {event.name for event in scoring.listed_events}
    return (
        scoring.is_challenges
        or "arousal" in scoring.truly_none
        or RERA in names
        or (AROUSAL in names and not reras_only)
        or bool(review and review.has_decisions)
    )


def labels_of(scoring: Scoring, review: Review | None, *, reras_only: bool) -> Labels | None:
    """Derive a night's labels. A label file has the last word on targets, and events then add the rest."""
    published = scoring.label_file
    if not (scoring.is_found or review):
        return published
    is_known = knows_targets(scoring, review, reras_only=reras_only)
    labels = _by_the_rule(scoring, reras_only=reras_only, knows_targets=is_known)
    if review and not scoring.is_challenges:
        labels = replace(labels, arousals=_with_decisions(labels.arousals, scoring, review))
    if published is None:
        return labels
    return Labels(
        labels.arousals if reras_only and scoring.is_challenges else published.arousals,
        labels.stages if published.stages is None else published.stages,
        labels.apneas,
    )


def _samples(span: Span, rate: float, margins: tuple[int, int] = (0, 0)) -> slice:
    start = round(span[0] * rate) - round(margins[0] * rate / RATE)
    stop = round(span[1] * rate) + round(margins[1] * rate / RATE)
    return slice(max(start, 0), max(stop, 0))


def _by_the_rule(scoring: Scoring, *, reras_only: bool, knows_targets: bool) -> Labels:
    count = scoring.sample_count
    rate = scoring.sampling_frequency

    def samples(annotation: Annotation, margins: tuple[int, int] = (0, 0)) -> slice:
        return _samples((annotation.start, annotation.stop), rate, margins)

    arousals = np.zeros(count, np.int8)
    apneas = np.zeros(count, np.int8)
    stages = np.full(count, UNSTAGED, np.int8)
    breathing_events = [event for event in scoring.listed_events if event.name in APNEAS]
    for event in scoring.listed_events:
        is_other_target = event.name in TARGET_NAMES or (scoring.is_challenges and event.name not in APNEAS)
        if event.name == RERA:
            arousals[samples(event, _RERA_MARGINS)] = 1
        elif is_other_target and not reras_only:
            arousals[samples(event, _TARGET_MARGINS)] = 1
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
            values[_samples(span, rate)] = UNKNOWN
    if not knows_targets:
        arousals[:] = UNKNOWN
    has_stages = scoring.stages and not scoring.is_wake_alone
    knows_apneas = breathing_events or scoring.is_challenges or "apnea" in scoring.truly_none
    return Labels(arousals, stages if has_stages else None, apneas if knows_apneas else None)


def _with_decisions(arousals: Array, scoring: Scoring, review: Review) -> Array:
    """Add a review's decisions to the lab's labels.

    An arousal that nobody reviewed may end a RERA that the model missed, so the time around it is unknown.
    """
    rate = scoring.sampling_frequency
    reras = merged(review.reras, scoring.spans(RERA), [])
    decided = [rera for rera in reras if rera.is_decided]
    onsets = unexplained(scoring.spans(AROUSAL), scoring.spans(*APNEAS))
    changes = np.zeros(len(arousals), np.int8)
    for missed in without_a_rera(onsets, decided, len(arousals) / rate):
        onset = missed.without_margins[1]
        changes[_samples((onset - _AROUND_AROUSAL[0], onset + _AROUND_AROUSAL[1]), rate)] = UNKNOWN
    # Where they overlap, an accepted RERA wins over an undecided one, and that over a rejected one.
    for state, label in ((REJECTED, 0), (UNDECIDED, UNKNOWN), (DISPUTED, UNKNOWN), (ACCEPTED, 1)):
        for rera in reras:
            if rera.state == state:
                changes[_samples(rera.with_margins, rate)] = label
    return np.where(arousals == 0, changes, arousals)
