"""What a review teaches a model."""

import numpy as np

from snooze.arrays import Array
from snooze.review.decisions import ACCEPTED, UNDECIDED, Review, Span
from snooze.review.merging import merged, unexplained, without_a_rera

# Before a scored arousal and after it, in seconds. 99 % of the Challenge's RERAs last under 43 s.
_AROUND_AROUSAL = (45, 15)


def with_decisions(
    arousals: Array, rate: float, review: Review, scored: Array, apneas: Array, labs: Array
) -> Array:
    """`arousals` are the lab's labels. The other arrays are its EEG arousals, apneas and RERAs, in seconds.

    An arousal that nobody reviewed may end a RERA that the model missed, so the time around it is unknown.
    """

    def samples(span: Span) -> slice:
        return slice(max(round(span[0] * rate), 0), max(round(span[1] * rate), 0))

    reras, changes = merged(review.reras, labs, []), np.zeros(len(arousals), np.int8)
    decided = [one for one in reras if one.state != UNDECIDED]
    for missed in without_a_rera(unexplained(scored, apneas), decided, len(arousals) / rate):
        onset = missed.without_margins[1]
        changes[samples((onset - _AROUND_AROUSAL[0], onset + _AROUND_AROUSAL[1]))] = -1
    for rera in sorted(reras, key=lambda one: (one.state == ACCEPTED, one.state == UNDECIDED)):
        changes[samples(rera.with_margins)] = 1 if rera.state == ACCEPTED else -(rera.state == UNDECIDED)
    return np.where(arousals == 0, changes, arousals)
