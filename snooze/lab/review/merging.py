"""One list of a night's RERAs: the review's, the lab's own, and the candidates that neither has settled."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Span, mostly_overlap, shared_time
from snooze.lab.review.decisions import (
    ACCEPTED,
    FROM_AROUSAL,
    LAB,
    MARGINS,
    REJECTED,
    UNDECIDED,
    Rera,
    with_margins,
    without_margins,
)
from snooze.lab.review.places import Places
from snooze.labels.scoring import SHORTEST_RERA_SECONDS

# A candidate for a scored arousal is this many seconds of breathing that end where the arousal begins.
_USUAL_SECONDS = 15
# An arousal belongs to an apnea that ended less than this many seconds before it.
_AFTER_APNEA_SECONDS = 10
# A listed RERA runs on for about 10 s after its arousal begins. These are seconds from its end.
_AROUSAL_WINDOW = (-20, 10)


def _are_same(reras: Sequence[Rera], others: Sequence[Rera]) -> Array:
    return mostly_overlap(with_margins(reras), with_margins(others))


def labs_reras(labs: Array) -> list[Rera]:
    return [Rera(start, stop, ACCEPTED, LAB, has_margins=False) for start, stop in labs.tolist()]


def not_among(reras: Sequence[Rera], others: Sequence[Rera]) -> list[Rera]:
    """Keep those that are none of the others.

    Margins count only for another that matches none without them.
    """
    is_same = mostly_overlap(without_margins(reras), without_margins(others))
    is_same |= _are_same(reras, others) & ~is_same.any(axis=0)
    return list(compress(reras, ~np.asarray(is_same.any(axis=1))))


def paired(pairs: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Take pairs in this order, but none that has a member of an earlier one."""
    chosen: dict[int, int] = {}
    taken = set()
    for one, other in pairs:
        if one not in chosen and other not in taken:
            chosen[one] = other
            taken.add(other)
    return chosen


def unexplained(arousals: Array, apneas: Array) -> Array:
    """Return the onsets of the arousals that no apnea or hypopnea explains."""
    onsets = arousals[:, 0]
    apneas_begun = np.searchsorted(np.sort(apneas[:, 0]), onsets, "right")
    apneas_over = np.searchsorted(np.sort(apneas[:, 1] + _AFTER_APNEA_SECONDS), onsets, "right")
    return onsets[apneas_begun == apneas_over]


def ends_in_arousal(rera: Rera, onsets: Array) -> Array:
    """For each arousal's onset, say whether it is near the end of this RERA."""
    start, stop = rera.with_margins
    return (onsets >= max(stop + _AROUSAL_WINDOW[0], start)) & (onsets <= stop + _AROUSAL_WINDOW[1])


def without_a_rera(onsets: Array, reras: Sequence[Rera], seconds: float) -> list[Rera]:
    """Make a candidate for each of these arousals that is not yet listed. A RERA accounts for only one."""
    offered = []
    for onset in onsets.tolist():
        start = max(onset - _USUAL_SECONDS - MARGINS[0], 0)
        stop = min(onset + MARGINS[1], seconds)
        offered.append(Rera(round(start, 3), round(stop, 3), UNDECIDED, FROM_AROUSAL))
    is_same = _are_same(reras, offered)
    overlap = shared_time(with_margins(reras), with_margins(offered)) > 0
    is_near = np.array([ends_in_arousal(rera, onsets) for rera in reras], bool).reshape(is_same.shape)
    distances = np.abs(with_margins(reras)[:, 1:] - MARGINS[1] - onsets)
    pairs = [(row, column) for row, column in np.argwhere(is_same | (is_near & overlap)).tolist()]
    listed = set(paired(sorted(pairs, key=lambda pair: distances[pair])).values())
    return [rera for index, rera in enumerate(offered) if index not in listed]


def split_at_arousals(candidate: Rera, onsets: Array) -> list[Rera]:
    """Cut a candidate at each arousal that leaves a whole RERA on either side, since an arousal ends one."""
    start, stop = candidate.without_margins
    cuts = [start]
    for onset in np.sort(onsets[(onsets > start) & (onsets <= stop - SHORTEST_RERA_SECONDS)]).tolist():
        if onset - cuts[-1] >= SHORTEST_RERA_SECONDS:
            cuts.append(onset)
    if len(cuts) == 1:
        return [candidate]
    return [
        replace(candidate, start=round(first - MARGINS[0], 3), stop=round(last + MARGINS[1], 3))
        for first, last in pairwise([*cuts, stop])
    ]


def with_waiting(offered: Sequence[Rera], waiting: Iterable[Rera], labs: Array) -> list[Rera]:
    """Add the candidates that a saved review lists, though no model may offer them any more."""
    candidates = list(offered)
    taken = Places(rera.without_margins for rera in (*offered, *labs_reras(labs)))
    for rera in sorted(waiting):
        if not taken.cover(rera.without_margins):
            candidates.append(rera)
            taken.add(rera.without_margins)
    return candidates


def merged(
    reviewed: Sequence[Rera], labs: Array, candidates: Sequence[Rera], closed: Sequence[Span] = ()
) -> list[Rera]:
    """List each RERA once. No candidate changes a decision, and none is offered where there is one.

    The night's page follows the same rule, in decisions.js.
    """
    by_people = [rera for rera in reviewed if rera.state != UNDECIDED or rera.key]
    replaced = {rera.labs for rera in by_people if rera.state != REJECTED or rera.overrules_lab}
    taken = Places([*(rera.without_margins for rera in by_people), *closed])
    return sorted(
        [
            *by_people,
            *(rera for rera in labs_reras(labs) if (rera.start, rera.stop) not in replaced),
            *(rera for rera in candidates if not taken.cover(rera.without_margins)),
        ]
    )
