"""A review against the lab's own scoring, which may have imported its RERAs and changed them since."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from snooze.common.arrays import Array
from snooze.common.notes import Note, some_of
from snooze.common.spans import Span
from snooze.common.words import counted
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, LAB, REJECTED, UNDECIDED, Rera, Review
from snooze.lab.review.merging import paired
from snooze.lab.review.places import Places, coincide, overlap_by, shared
from snooze.labels.scoring import APNEAS, AROUSAL_DELAY_SECONDS, RERA, SHORTEST_RERA_SECONDS, Scoring
from snooze.system.files import digest

# Some scoring systems keep only whole seconds.
_ROUNDING_SECONDS = 1
# An imported RERA that is gone was moved, if the lab has a further one within so many seconds.
_FARTHEST_MOVE = 60
# A decision settles a difference by replacing one of these, or the `id_of_version`.
_LACKING = "lab-none"
_AS_APNEA = "lab-apnea"


def id_of_version(span: Span) -> str:
    return f"lab-{span[0]:.1f}-{span[1]:.1f}"


def id_of_scoring(scoring: Scoring) -> str:
    """A decision that replaces this was made in sight of all the lab's events, as they are now."""
    return f"lab-{digest(scoring.spans(RERA).round(1).tolist(), scoring.spans(*APNEAS).round(1).tolist())}"


def compared_with_lab(review: Review, scoring: Scoring, *, prefers_lab: bool) -> Review:
    """Give each RERA the lab's version. After an import, mark each difference.

    With `prefers_lab`, follow the lab instead. The night's page follows the same rules, in decisions.js.
    """
    labs = Places(scoring.spans(RERA).tolist())
    apneas = Places(scoring.spans(*APNEAS).tolist())
    is_imported = any(
        coincide(decision.rera.without_margins, labs.spans[number], _ROUNDING_SECONDS)
        and id_of_version(labs.spans[number]) not in decision.replaces
        for decision in review.decisions
        if decision.rera.state == ACCEPTED
        for number in labs.near(decision.rera.without_margins)
    )
    labs_id = id_of_scoring(scoring) if is_imported else ""
    pairs = sorted(
        (likeness, place, number)
        for place, rera in enumerate(review.reras)
        for likeness, number in _possible_versions(rera, labs, apneas, labs_id)
    )
    versions = paired((place, number) for _, place, number in pairs)
    reras = [
        replace(rera, labs=labs.spans[versions[place]]) if place in versions else rera
        for place, rera in enumerate(review.reras)
    ]
    if is_imported:
        reras = [_compared(rera, apneas, labs_id, prefers_lab) for rera in reras]
    return replace(review, reras=reras)


def _possible_versions(
    rera: Rera, labs: Places, apneas: Places, labs_id: str
) -> Iterator[tuple[tuple[int, float], int]]:
    """Number the lab's RERAs that may be this one. Each comes with a rank and a distance, the least first."""
    edges = rera.without_margins
    is_wanted = rera.state in (ACCEPTED, DISPUTED)
    was_seen = {labs_id, _LACKING, _AS_APNEA}.intersection(rera.replaces)
    may_have_moved = not was_seen and not apneas.cover(edges, 1 / 2)
    for number in labs.near((edges[0] - _FARTHEST_MOVE, edges[1] + _FARTHEST_MOVE)):
        version = labs.spans[number]
        distance = round(abs(version[0] - edges[0]) + abs(version[1] - edges[1]), 3)
        is_moved = (may_have_moved or id_of_version(version) in rera.replaces) and labs_id
        is_its_arousal = is_wanted and _is_its_arousal(version, edges)
        if is_wanted and shared(edges, version) > 0:
            yield (0, distance), number
        elif is_its_arousal or (rera.state == REJECTED and overlap_by(1 / 2, edges, version)):
            yield (1, distance), number
        elif rera.state == ACCEPTED and is_moved and shared(edges, version) >= -_FARTHEST_MOVE:
            yield (2, distance), number


def _is_its_arousal(version: Span, edges: Span) -> bool:
    """A lab may mark only a RERA's arousal, which is too brief to be the next RERA."""
    is_brief = round(version[1] - version[0], 3) < SHORTEST_RERA_SECONDS
    return is_brief and 0 <= round(version[0] - edges[1], 3) <= AROUSAL_DELAY_SECONDS


def _compared(rera: Rera, apneas: Places, labs_id: str, prefers_lab: bool) -> Rera:
    """Say how the lab's scoring differs from a decision, unless that was made in sight of it."""
    by_the_lab = replace(rera, state=REJECTED, scorer="the lab")
    if rera.state in (UNDECIDED, DISPUTED) or (rera.state == REJECTED and not rera.labs):
        return rera
    if rera.labs and rera.state == REJECTED:
        version, words, by_the_lab = id_of_version(rera.labs), "has it as a RERA", rera
    elif rera.labs:
        if coincide(rera.without_margins, rera.labs, _ROUNDING_SECONDS):
            return rera
        start, stop = rera.labs
        version, words = id_of_version(rera.labs), f"has it from {start:.1f} to {stop:.1f} s"
        by_the_lab = replace(rera, start=start, stop=stop, has_margins=False, scorer="the lab")
    elif apneas.cover(rera.without_margins, 1 / 2):
        version, words = _AS_APNEA, "has it as an apnea or a hypopnea"
    else:
        version, words = _LACKING, "lacks it"
    if labs_id in rera.replaces or version in rera.replaces:
        return replace(rera, overrules_lab=True)
    return by_the_lab if prefers_lab else replace(rera, difference=f"the lab's scoring {words}")


def _place(rera: Rera) -> str:
    return f"{rera.without_margins[0]:.1f} s"


def conflict_notes(reras: Sequence[Rera]) -> Iterator[Note]:
    """Name each RERA on which people differ. Every side is a person's, so none is changed."""
    if disputes := [f"at {_place(rera)}, {rera.scorer}" for rera in reras if rera.state == DISPUTED]:
        yield Note(
            f"scorers differ on {counted(len(disputes), 'RERA')}, so the RERA index is not marked as scored "
            f"({'; '.join(disputes)}). Settle what is disputed in the report, or take one person's view "
            "with --scorer"
        )
    if differences := [
        f"{rera.state} at {_place(rera)}, but {rera.difference}" for rera in reras if rera.difference
    ]:
        yield Note(
            f"the lab's scoring differs from the review in {counted(len(differences), 'RERA')}, so the RERA "
            f"index is not marked as scored ({'; '.join(differences)}). Settle that in the report, or add "
            "--prefer-lab"
        )


def overlap_notes(reras: Sequence[Rera], wake: Array) -> Iterator[Note]:
    """Name the decisions that count for less, because of what the lab has scored there."""
    agreed = [rera for rera in reras if rera.source != LAB and not rera.difference]
    awake = Places(wake.tolist())
    cases = {
        "a scored apnea or hypopnea now lies on {}, and is counted instead": [
            rera for rera in agreed if rera.is_on_apnea
        ],
        "scored wake now covers {}, and only what reaches into sleep is counted": [
            rera for rera in agreed if rera.state == ACCEPTED and awake.cover(rera.without_margins, 1 / 2)
        ],
        "the lab's scoring now has a RERA on {}, and that is counted": [
            rera for rera in agreed if rera.state == REJECTED and rera.labs and not rera.overrules_lab
        ],
    }
    for words, found in cases.items():
        if found:
            what = counted(
                len(found), "accepted RERA" if found[0].state == ACCEPTED else "rejected candidate"
            )
            yield Note(f"{words.format(what)} (at {some_of(map(_place, found))})")
