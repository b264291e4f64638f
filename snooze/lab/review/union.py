"""What a set of decisions comes to, in whatever order and however often they were saved.

The night's page follows the same rules, in review.js.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Span, as_spans, mostly_overlap, shared_time
from snooze.lab.review.decisions import (
    ACCEPTED,
    DISPUTED,
    REMOVED,
    UNDECIDED,
    Decision,
    Rera,
    without_margins,
)
from snooze.system.tables import folded

_ROUNDING_SECONDS = 0.01


def view_of(scorer: str, decisions: Iterable[Decision]) -> list[Decision]:
    """Keep one person's decisions, and any from before they had names. What others decided waits again."""
    own = []
    for decision in decisions:
        if folded(decision.scorer) in (folded(scorer), ""):
            own.append(replace(decision, scorer=scorer))
        elif decision.offered_at:
            candidate = Rera(*decision.offered_at, source=decision.rera.source, has_margins=False)
            own.append(Decision(candidate, decision.key, decision.key))
    return own


def _standing(decisions: Sequence[Decision]) -> list[Decision]:
    """Drop each that was replaced by someone who saw it, or by the same person later."""
    replaced = {earlier for decision in decisions for earlier in decision.replaces}
    latest: dict[tuple[str, str], float] = {}
    for decision in decisions:
        whose = (folded(decision.scorer), decision.key)
        latest[whose] = max(latest.get(whose, 0), decision.time or 0)
    return [
        decision
        for decision in decisions
        if decision.id not in replaced
        and decision.time in (None, latest[folded(decision.scorer), decision.key])
    ]


def _are_one(decisions: Sequence[Decision]) -> Array:
    """For each pair, say whether they are about one RERA."""
    edges = without_margins(decision.rera for decision in decisions)
    states = np.array([decision.rera.state for decision in decisions], str)
    keys = np.array([decision.key for decision in decisions], str)
    are_listed = np.outer(states != REMOVED, states != REMOVED)
    are_accepted = np.outer(states == ACCEPTED, states == ACCEPTED)
    overlap = mostly_overlap(edges, edges) | (are_accepted & (shared_time(edges, edges) > _ROUNDING_SECONDS))
    return (keys[:, None] == keys) | (are_listed & overlap)


def _groups(decisions: Sequence[Decision]) -> list[list[Decision]]:
    """Gather the decisions about each RERA, without those that the same person made again later."""
    are_one = _are_one(decisions)

    def is_outdated(index: int) -> bool:
        own = decisions[index]
        return own.time is not None and any(
            folded(other.scorer) == folded(own.scorer) and (other.time or 0) > own.time
            for other in (decisions[place] for place in np.flatnonzero(are_one[index]).tolist())
        )

    left = {index for index in range(len(decisions)) if not is_outdated(index)}
    groups = []
    while left:
        members = [min(left)]
        left.remove(members[0])
        for member in members:
            joining = left.intersection(np.flatnonzero(are_one[member]).tolist())
            members += sorted(joining)
            left -= joining
        groups.append([decisions[member] for member in members])
    return groups


def _outcome(group: Sequence[Decision]) -> Rera:
    ordered = sorted(group, key=lambda decision: (decision.time or 0, decision.id, decision.rera))
    listed = [decision for decision in ordered if decision.rera.state != REMOVED] or ordered
    last = listed[-1]
    edges = without_margins(decision.rera for decision in listed)
    is_one_place = (shared_time(edges, edges[-1:]) > 0).all()
    if len({decision.rera.state for decision in group}) == 1 and is_one_place:
        scorers = sorted({decision.scorer for decision in group} - {""})
        return replace(last.rera, decision=last.id, scorer=" and ".join(scorers))
    opinions = sorted({f"{decision.rera.state} by {decision.scorer or 'a scorer'}" for decision in group})
    return replace(last.rera, state=DISPUTED, decision=last.id, scorer=", ".join(opinions))


def reras_of(decisions: Iterable[Decision]) -> tuple[list[Rera], list[Span]]:
    """Return the RERAs, and the places where a candidate has been dealt with."""
    standing = _standing(list(dict.fromkeys(decisions)))
    decided = [decision for decision in standing if decision.rera.state != UNDECIDED]
    closed = sorted({decision.offered_at for decision in decided if decision.offered_at})
    reras = [rera for rera in map(_outcome, _groups(decided)) if rera.state != REMOVED]
    keys = {decision.key for decision in decided}
    taken = [rera.without_margins for rera in reras]
    # A person's own undecided RERAs, such as the halves of a split, come before a model's candidates.
    undecided = [decision for decision in standing if decision.rera.state == UNDECIDED]
    for decision in sorted(undecided, key=lambda decision: (-(decision.time or 0), decision.rera)):
        places = as_spans([*taken, *(closed if decision.is_waiting else ())])
        if decision.key not in keys and not mostly_overlap(without_margins([decision.rera]), places).any():
            reras.append(replace(decision.rera, decision=decision.id))
            keys.add(decision.key)
            taken.append(decision.rera.without_margins)
    return sorted(reras), closed
