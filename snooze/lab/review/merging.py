"""One list of a night's RERAs: the review's, the lab's own, and the candidates that neither has settled."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import as_spans, mostly_overlap, shared_time
from snooze.lab.review.decisions import (
    ACCEPTED,
    FROM_AROUSAL,
    LAB,
    MARGINS,
    REJECTED,
    SHORTEST_SECONDS,
    UNDECIDED,
    Rera,
    Review,
    with_margins,
    without_margins,
)

# A candidate for a scored arousal is this many seconds of breathing that end where the arousal begins.
_USUAL_SECONDS = 15
# An arousal belongs to an apnea that ended less than this many seconds before it.
_AFTER_APNEA_SECONDS = 10
# A listed RERA runs on for about 10 s after its arousal begins. These are seconds from its end.
_AROUSAL_WINDOW = (-20, 10)


def _are_same(reras: Sequence[Rera], others: Sequence[Rera]) -> Array:
    return mostly_overlap(with_margins(reras), with_margins(others))


def _not_among(reras: Sequence[Rera], others: Sequence[Rera]) -> list[Rera]:
    """Keep those that are none of the others.

    Margins count only for another that matches none without them.
    """
    is_same = mostly_overlap(without_margins(reras), without_margins(others))
    is_same |= _are_same(reras, others) & ~is_same.any(axis=0)
    return list(compress(reras, ~np.asarray(is_same.any(axis=1))))


def _paired(scores: Array) -> dict[int, int]:
    """Pair rows with columns, one to one, the best scores first. A score of 0 or less pairs nothing."""
    pairs: dict[int, int] = {}
    taken = set()
    for row, column in sorted(np.argwhere(scores > 0).tolist(), key=lambda pair: -scores[tuple(pair)]):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return pairs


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
    listed = set(_paired(np.where(is_same | (is_near & overlap), 1 / (1 + distances), 0)).values())
    return [rera for index, rera in enumerate(offered) if index not in listed]


def split_at_arousals(candidate: Rera, onsets: Array) -> list[Rera]:
    """Cut a candidate at each arousal that leaves a whole RERA on either side, since an arousal ends one."""
    start, stop = candidate.without_margins
    cuts = [start]
    for onset in np.sort(onsets[(onsets > start) & (onsets <= stop - SHORTEST_SECONDS)]).tolist():
        if onset - cuts[-1] >= SHORTEST_SECONDS:
            cuts.append(onset)
    if len(cuts) == 1:
        return [candidate]
    return [
        replace(candidate, start=round(first - MARGINS[0], 3), stop=round(last + MARGINS[1], 3))
        for first, last in pairwise([*cuts, stop])
    ]


def still_open(candidates: Sequence[Rera], review: Review | None) -> list[Rera]:
    """Keep the candidates that lie neither on a decision nor where a decided one was offered."""
    if review is None:
        return list(candidates)
    decided = without_margins(rera for rera in review.reras if rera.state != UNDECIDED)
    is_closed = mostly_overlap(without_margins(candidates), np.vstack([decided, as_spans(review.closed)]))
    return list(compress(candidates, ~np.asarray(is_closed.any(axis=1))))


def merged(reviewed: Sequence[Rera], labs: Array, candidates: Sequence[Rera]) -> list[Rera]:
    """List each RERA once. No candidate changes a decision, and none is offered where there is one."""
    decided = [rera for rera in reviewed if rera.state != UNDECIDED]
    labs_own = [Rera(start, stop, ACCEPTED, LAB, has_margins=False) for start, stop in labs.tolist()]
    instead = [rera for rera in decided if rera.state != REJECTED or rera.overrules_lab or rera.difference]
    shared = shared_time(without_margins(labs_own), without_margins(instead))
    also_reviewed = _paired(np.where(_are_same(labs_own, instead) | (shared > 0), 1 + shared.clip(0), 0))
    decided += [rera for index, rera in enumerate(labs_own) if index not in also_reviewed]
    # What the scorer has not got to yet stays on the list, though no model may offer it any more.
    waiting = _not_among([rera for rera in reviewed if rera.state == UNDECIDED], labs_own)
    fresh = _not_among(candidates, decided)
    replaced = set(_paired(_are_same(fresh, waiting).astype(float)).values())
    waiting = [rera for index, rera in enumerate(waiting) if index not in replaced]
    return sorted([*decided, *fresh, *waiting])
