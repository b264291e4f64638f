"""One list of a night's RERAs: the review's, the lab's own, and the candidates that neither has settled."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.review.decisions import ACCEPTED, AROUSAL, LAB, MARGINS, REJECTED, UNDECIDED, Rera, Span

# A candidate for a scored arousal is this many seconds of breathing that end where the arousal begins.
_USUAL_SECONDS = 15
# An arousal belongs to an apnea that ended less than this many seconds before it.
_AFTER_APNEA_SECONDS = 10
# A listed RERA runs on for about 10 s after its arousal begins. These are seconds from its end.
_AROUSAL_WINDOW = (-20, 10)


def _overlaps(spans: Sequence[Span] | Array, others: Sequence[Span] | Array) -> tuple[Array, Array]:
    """For each pair: the seconds that they share, and whether that is half of the shorter one."""
    ours, theirs = (np.array(one, float).reshape(-1, 2) for one in (spans, others))
    shared = np.minimum(ours[:, 1:], theirs[:, 1]) - np.maximum(ours[:, :1], theirs[:, 0])
    return shared, (shared > 0) & (2 * shared >= np.minimum(np.diff(ours), np.diff(theirs).T))


def _are_same(reras: Sequence[Rera], others: Sequence[Rera]) -> Array:
    return _overlaps([one.with_margins for one in reras], [one.with_margins for one in others])[1]


def _paired(scores: Array) -> dict[int, int]:
    """Rows to columns, one to one, the best scores first. A score of 0 or less pairs nothing."""
    pairs, taken = dict[int, int](), set()
    for row, column in sorted(np.argwhere(scores > 0).tolist(), key=lambda pair: -scores[tuple(pair)]):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return pairs


def unexplained(arousals: Array, apneas: Array) -> Array:
    """The onsets of the arousals that no apnea or hypopnea explains."""
    onsets = arousals[:, 0]
    begun, over = (
        np.searchsorted(np.sort(times), onsets, "right")
        for times in (apneas[:, 0], apneas[:, 1] + _AFTER_APNEA_SECONDS)
    )
    return onsets[begun == over]


def ends_in_arousal(rera: Rera, onsets: Array) -> Array:
    start, stop = rera.with_margins
    return (onsets >= max(stop + _AROUSAL_WINDOW[0], start)) & (onsets <= stop + _AROUSAL_WINDOW[1])


def without_a_rera(onsets: Array, reras: Sequence[Rera], seconds: float) -> list[Rera]:
    """A candidate for each of these arousals that is not yet listed. A RERA accounts for only one."""
    offered = [
        Rera(
            round(max(onset - _USUAL_SECONDS - MARGINS[0], 0), 3),
            round(min(onset + MARGINS[1], seconds), 3),
            UNDECIDED,
            AROUSAL,
        )
        for onset in onsets.tolist()
    ]
    shared, is_same = _overlaps([one.with_margins for one in reras], [one.with_margins for one in offered])
    is_near = np.array([ends_in_arousal(rera, onsets) for rera in reras], bool).reshape(is_same.shape)
    distances = np.abs(np.array([one.with_margins[1] - MARGINS[1] for one in reras])[:, None] - onsets)
    listed = set(_paired(np.where(is_same | (is_near & (shared > 0)), 1 / (1 + distances), 0)).values())
    return [one for index, one in enumerate(offered) if index not in listed]


def merged(reviewed: Sequence[Rera], labs: Array, candidates: Sequence[Rera]) -> list[Rera]:
    """Each RERA once. No candidate changes a decision, and none is offered where there is one."""
    decided = [one for one in reviewed if one.state != UNDECIDED]
    own = [Rera(start, stop, ACCEPTED, LAB, has_margins=False) for start, stop in labs.tolist()]
    accepted = [one for one in decided if one.state == ACCEPTED]
    shared = _overlaps([one.without_margins for one in own], [one.without_margins for one in accepted])[0]
    twice = _paired(np.where(_are_same(own, accepted) | (shared > 0), 1 + shared.clip(0), 0))
    decided += [one for index, one in enumerate(own) if index not in twice]
    # What the scorer has not got to yet stays on the list, though no model may offer it any more.
    waiting = [one for one in reviewed if one.state == UNDECIDED]
    is_the_labs: Any = _are_same(waiting, own).any(axis=1)
    waiting = [one for one, is_so in zip(waiting, is_the_labs, strict=True) if not is_so]
    is_settled: Any = _are_same(candidates, decided).any(axis=1)
    fresh = [one for one, is_so in zip(candidates, is_settled, strict=True) if not is_so]
    replaced = set(_paired(_are_same(fresh, waiting) * 1.0).values())
    return sorted([*decided, *fresh, *(one for index, one in enumerate(waiting) if index not in replaced)])


def conflicts(reviewed: Sequence[Rera], labs: Array, apneas: Array, wake: Array) -> Iterator[str]:
    """Where the lab's scoring contradicts a decision. Both are a person's, so neither is changed."""
    accepted, rejected = ([one for one in reviewed if one.state == state] for state in (ACCEPTED, REJECTED))
    cases = (
        (accepted, apneas, "accepted RERA(s) now lie on a scored apnea or hypopnea, and are counted as well"),
        (accepted, wake, "accepted RERA(s) now lie in scored wake, and count only if they reach into sleep"),
        (rejected, labs, "rejected candidate(s) are now RERAs in the lab's scoring, and are counted as such"),
    )
    for reras, spans, what in cases:
        is_hit: Any = _overlaps([one.without_margins for one in reras], spans)[1].any(axis=1)
        if onsets := [f"{one.start:.0f} s" for one, hit in zip(reras, is_hit, strict=True) if hit]:
            places = ", ".join(onsets[:5])
            yield f"the lab's scoring conflicts with the review: {len(onsets)} {what} (at {places})"
