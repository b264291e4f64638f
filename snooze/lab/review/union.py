"""What a set of decisions comes to, in whatever order and however often they were saved.

The night's page follows the same rules, in decisions.js.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from snooze.common.spans import Span
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, REJECTED, REMOVED, UNDECIDED, Decision, Rera
from snooze.lab.review.places import Places, coincide, overlap_by, shared
from snooze.system.tables import folded

_ROUNDING_SECONDS = 0.05


def view_of(scorer: str, decisions: Iterable[Decision]) -> list[Decision]:
    """Keep one person's decisions, and any from before they had names. What others decided waits again."""
    kept = []
    for decision in decisions:
        if folded(decision.scorer) in (folded(scorer), ""):
            kept.append(replace(decision, scorer=scorer))
        elif decision.offered_at:
            candidate = Rera(*decision.offered_at, source=decision.rera.source, has_margins=False)
            kept.append(Decision(candidate, decision.key, decision.key))
    return kept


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
    return overlap_by(1 / 2, *edges) or (are_accepted and shared(*edges) > 0.01)


def _groups(decisions: Sequence[Decision]) -> list[list[Decision]]:
    """Gather the decisions about each RERA, without those that the same person made again later."""
    places = Places(decision.rera.without_margins for decision in decisions)
    by_key = defaultdict(set)
    for index, decision in enumerate(decisions):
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
    """People agree only if they made the same decision, and gave an accepted RERA the same edges."""
    # The RERA is shown where it was accepted, or else where it was rejected.
    state = min((one.rera.state for one in group), key=(ACCEPTED, REJECTED, REMOVED).index)
    alike = [one for one in group if one.rera.state == state]
    replaces = tuple(name for one in group for name in one.replaces)
    last = max(alike, key=lambda one: (one.time or 0, one.id))
    if len(alike) == len(group) and not any(_is_elsewhere(one, last) for one in alike):
        scorers = " and ".join(sorted({one.scorer for one in group} - {""}))
        return replace(last.rera, key=last.key, scorer=scorers, replaces=replaces)
    shown = max(alike, key=lambda one: (one.rera.without_margins, one.id))
    with_edges = any(_is_elsewhere(one, shown) for one in alike)
    opinions = ", ".join(sorted({_opinion(one, with_edges=with_edges) for one in group}))
    return replace(shown.rera, state=DISPUTED, key=shown.key, scorer=opinions, replaces=replaces)


def _is_elsewhere(one: Decision, other: Decision) -> bool:
    edges = (one.rera.without_margins, other.rera.without_margins)
    if one.rera.state == ACCEPTED and folded(one.scorer) != folded(other.scorer):
        return not coincide(*edges, _ROUNDING_SECONDS)
    return one.rera.state != REMOVED and shared(*edges) <= 0


def _opinion(decision: Decision, *, with_edges: bool) -> str:
    start, stop = decision.rera.without_margins
    words = f"{decision.rera.state} by {decision.scorer or 'a scorer'}"
    return f"{words} from {start:.1f} to {stop:.1f} s" if with_edges else words


def reras_of(decisions: Iterable[Decision]) -> tuple[list[Rera], list[Span]]:
    """Return the RERAs that people have dealt with, and the places where those were offered."""
    standing = _standing([decision for decision in dict.fromkeys(decisions) if not decision.is_waiting])
    decided = [decision for decision in standing if decision.rera.state != UNDECIDED]
    reras = [rera for rera in map(_outcome, _groups(decided)) if rera.state != REMOVED]
    keys = {decision.key for decision in decided}
    taken = Places(rera.without_margins for rera in reras)
    # What a person has left undecided, such as the halves of a split.
    for decision in sorted(standing, key=lambda decision: (-(decision.time or 0), decision.rera)):
        if decision.key not in keys and not taken.cover(decision.rera.without_margins):
            reras.append(replace(decision.rera, key=decision.key))
            keys.add(decision.key)
            taken.add(decision.rera.without_margins)
    return sorted(reras), sorted({decision.offered_at for decision in standing if decision.offered_at})
