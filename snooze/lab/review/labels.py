"""A night's labels, with the decisions of its review."""

from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.tasks import UNKNOWN, Labels
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, REJECTED, UNDECIDED, Review
from snooze.lab.review.merging import merged, unexplained, with_waiting, without_a_rera
from snooze.labels.rule import by_the_rule, knows_targets, labels_of, samples_of
from snooze.labels.scoring import APNEAS, AROUSAL, RERA, TARGET_NAMES, Scoring

# Before a scored arousal and after it, in seconds. 99 % of the Challenge's RERAs last under 43 s.
_AROUND_AROUSAL = (45, 15)


def reviewed_labels(scoring: Scoring, review: Review | None, *, reras_only: bool) -> Labels | None:
    """Derive a night's labels. A review never changes the Challenge's."""
    if scoring.label_file or scoring.is_challenges:
        return labels_of(scoring, reras_only=reras_only)
    if review is None and not scoring.is_found:
        return None
    is_known = knows_targets(scoring, reras_only=reras_only) or bool(review and review.has_decisions)
    labels = by_the_rule(scoring, reras_only=reras_only, knows_targets=is_known)
    if review:
        labels = replace(labels, arousals=_with_decisions(labels.arousals, scoring, review))
    return replace(labels, are_mostly_reras=_are_mostly_reras(scoring, review))


def _are_mostly_reras(scoring: Scoring, review: Review | None) -> bool:
    names = [event.name for event in scoring.listed_events if event.name in TARGET_NAMES]
    accepted = sum(rera.state == ACCEPTED for rera in review.reras) if review else 0
    return 2 * (names.count(RERA) + accepted) >= len(names) + accepted


def _with_decisions(arousals: Array, scoring: Scoring, review: Review) -> Array:
    """Add a review's decisions to the lab's labels.

    An arousal that nobody reviewed may end a RERA that the model missed, so the time around it is unknown.
    """
    rate = scoring.sampling_frequency
    labs = scoring.spans(RERA)
    reras = merged(review.reras, labs, with_waiting([], review.waiting, labs), review.closed)
    decided = [rera for rera in reras if rera.is_decided]
    onsets = unexplained(scoring.spans(AROUSAL), scoring.spans(*APNEAS))
    changes = np.zeros(len(arousals), np.int8)
    for missed in without_a_rera(onsets, decided, len(arousals) / rate):
        onset = missed.without_margins[1]
        changes[samples_of((onset - _AROUND_AROUSAL[0], onset + _AROUND_AROUSAL[1]), rate)] = UNKNOWN
    # Where they overlap, an accepted RERA wins over an undecided one, and that over a rejected one.
    for state, label in ((REJECTED, 0), (UNDECIDED, UNKNOWN), (DISPUTED, UNKNOWN), (ACCEPTED, 1)):
        for rera in reras:
            if rera.state == state:
                changes[samples_of(rera.with_margins, rate)] = label
    return np.where(arousals == 0, changes, arousals)
