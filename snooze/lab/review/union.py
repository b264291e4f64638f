"""What a set of decisions comes to, in whatever order and however often they were saved.

The night's page follows the same rules, in review.js.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from snooze.common.spans import Span
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, REMOVED, UNDECIDED, Decision, Rera
from snooze.lab.review.places import Places, overlap_by, shared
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


def _are_one(one: Rera, other: Rera) -> bool:
    """Say whether two decisions are about one RERA, by where they lie."""
    edges = (one.without_margins, other.without_margins)
    if REMOVED in (one.state, other.state):
        return False
    are_accepted = one.state == other.state == ACCEPTED
    return overlap_by(1 / 2, *edges) or (are_accepted and shared(*edges) > _ROUNDING_SECONDS)


def _groups(decisions: Sequence[Decision]) -> list[list[Decision]]:
    """Gather the decisions about each RERA, without those that the same person made again later."""
    places: Places[int] = Places()
    by_key = defaultdict(set)
    for index, decision in enumerate(decisions):
        places.add(decision.rera.without_margins, index)
        by_key[decision.key].add(index)

    def about_the_same(index: int) -> set[int]:
        rera = decisions[index].rera
        near = {other for other in places.near(rera.without_margins) if _are_one(rera, decisions[other].rera)}
        return near | by_key[decisions[index].key]

    def is_outdated(index: int) -> bool:
        return any(decisions[other].outdates(decisions[index]) for other in about_the_same(index))

    left = {index for index in range(len(decisions)) if not is_outdated(index)}
    groups = []
    while left:
        members = [left.pop()]
        for member in members:
            joining = left & about_the_same(member)
            members += joining
            left -= joining
        groups.append([decisions[member] for member in members])
    return groups


def _outcome(group: Sequence[Decision]) -> Rera:
    ordered = sorted(group, key=lambda decision: (decision.time or 0, decision.id, decision.rera))
    listed = [decision for decision in ordered if decision.rera.state != REMOVED] or ordered
    last = listed[-1]
    is_one_place = all(shared(one.rera.without_margins, last.rera.without_margins) > 0 for one in listed)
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
    taken: Places[Span] = Places()
    offered: Places[Span] = Places()
    for rera in reras:
        taken.add(rera.without_margins, rera.without_margins)
    for span in closed:
        offered.add(span, span)
    # A person's own undecided RERAs, such as the halves of a split, come before a model's candidates.
    undecided = [decision for decision in standing if decision.rera.state == UNDECIDED]
    for decision in sorted(undecided, key=lambda decision: (-(decision.time or 0), decision.rera)):
        edges = decision.rera.without_margins
        near = taken.near(edges) | (offered.near(edges) if decision.is_waiting else set())
        if decision.key not in keys and not any(overlap_by(1 / 2, edges, span) for span in near):
            reras.append(replace(decision.rera, decision=decision.id))
            keys.add(decision.key)
            taken.add(edges, edges)
    return sorted(reras), closed
