"""A review against the lab's own scoring, which may have imported its RERAs and changed them since."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note, some_of
from snooze.common.spans import mostly_overlap, shared_time
from snooze.common.words import counted
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, LAB, REJECTED, Rera, Review, without_margins
from snooze.labels.scoring import APNEAS, RERA, Scoring
from snooze.system.files import digest

# Some scoring systems keep only whole seconds.
_ROUNDING_SECONDS = 1


def _coincide(spans: Array, others: Array) -> Array:
    return np.asarray((np.abs(spans[:, None] - others) <= _ROUNDING_SECONDS).all(axis=2))


def compared_with_lab(review: Review, scoring: Scoring, *, prefers_lab: bool) -> Review:
    """Mark each RERA that differs from the lab's imported ones, or with `prefers_lab` follow the lab."""
    labs = scoring.spans(RERA)
    apneas = scoring.spans(*APNEAS)
    exported = without_margins(
        decision.rera for decision in review.decisions if decision.rera.state == ACCEPTED
    )
    if not _coincide(exported, labs).any():
        return review
    labs_id = f"lab-{digest(labs.round(1).tolist(), apneas.round(1).tolist())}"
    in_sight = {decision.id for decision in review.decisions if labs_id in decision.replaces}
    reras = []
    for rera in review.reras:
        difference, by_the_lab = _difference(rera, labs, apneas)
        if difference and prefers_lab:
            reras.append(by_the_lab)
        elif rera.decision in in_sight:
            reras.append(replace(rera, overrules_lab=True))
        else:
            reras.append(replace(rera, difference=difference))
    return replace(review, reras=reras, labs_id=labs_id)


def _difference(rera: Rera, labs: Array, apneas: Array) -> tuple[str, Rera]:
    """Say how the lab's scoring differs, if it does, and what the RERA is by that scoring."""
    edges = without_margins([rera])
    if not rera.is_decided or (rera.state == ACCEPTED and _coincide(edges, labs).any()):
        return "", rera
    dropped = replace(rera, state=REJECTED, scorer="the lab")
    if rera.state == REJECTED:
        return "the lab's scoring has it as a RERA" if mostly_overlap(edges, labs).any() else "", rera
    for start, stop in labs[shared_time(edges, labs)[0] > 0].tolist():
        moved = replace(rera, start=start, stop=stop, has_margins=False, scorer="the lab")
        return f"the lab's scoring has it from {start:.1f} to {stop:.1f} s", moved
    if mostly_overlap(edges, apneas).any():
        return "the lab's scoring has it as an apnea or a hypopnea", dropped
    return "the lab's scoring lacks it", dropped


def _place(rera: Rera) -> str:
    return f"{rera.without_margins[0]:.1f} s"


def conflict_notes(reras: Sequence[Rera], labs: Array, wake: Array) -> Iterator[Note]:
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

    def lying_on(spans: Array, state: str) -> list[Rera]:
        found = [rera for rera in reras if rera.state == state and rera.source != LAB and not rera.difference]
        return [rera for rera in found if mostly_overlap(without_margins([rera]), spans).any()]

    cases = {
        "a scored apnea or hypopnea now lies on {}, and is counted instead": [
            rera for rera in reras if rera.is_on_apnea and not rera.difference
        ],
        "scored wake now covers {}, and only what reaches into sleep is counted": lying_on(wake, ACCEPTED),
        "the lab's scoring now has a RERA on {}, and that is counted": [
            rera for rera in lying_on(labs, REJECTED) if not rera.overrules_lab
        ],
    }
    for words, found in cases.items():
        if found:
            what = counted(
                len(found), "accepted RERA" if found[0].state == ACCEPTED else "rejected candidate"
            )
            yield Note(f"{words.format(what)} (at {some_of(map(_place, found))})")
