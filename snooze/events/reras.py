"""A night's list of RERAs, from a model's output, the review and the lab's scoring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snooze.arrays import Array
from snooze.events.detection import APNEA, TARGET, WAKE, Event
from snooze.events.timeline import Timeline
from snooze.review import merging
from snooze.review.decisions import ACCEPTED, AROUSAL, REJECTED, UNDECIDED, Rera, Review
from snooze.tasks import EEG_AROUSAL, SCORED_RERA, Labels

_NONE = np.empty((0, 2))


@dataclass(frozen=True)
class ReraList:
    """`reras` has the rejected ones too. `is_known` is false if neither a model nor a person gave any."""

    reras: Sequence[Rera]
    is_known: bool
    is_settled: bool  # a person has scored RERAs, and no candidate is undecided
    notes: Sequence[str]

    @property
    def counted(self) -> list[Rera]:
        """Most arousals end no RERA, so a candidate that is only an arousal counts once it is accepted."""
        return [
            one
            for one in self.reras
            if one.state == ACCEPTED or (one.state == UNDECIDED and one.source != AROUSAL)
        ]


def list_reras(
    found: Array | None,
    timeline: Timeline,
    labels: Labels | None,
    review: Review | None,
    *,
    offers_arousals: bool,
    seconds: float,
) -> ReraList:
    """`found` are the model's spans in seconds, or None if its output cannot be used."""
    events, notes = labels.events if labels else {}, []
    labs, apneas, wake = (
        events.get(SCORED_RERA, _NONE),
        *(timeline.scored.get(kind, _NONE) for kind in (APNEA, WAKE)),
    )
    reviewed = review.reras if review else []
    candidates = [Rera(start, stop) for start, stop in (_NONE if found is None else found).tolist()]
    reras = merging.merged(reviewed, labs, candidates)
    if offers_arousals and EEG_AROUSAL in events:
        # Also in scored wake, since an arousal is often what makes its epoch wake.
        onsets = merging.unexplained(events[EEG_AROUSAL], timeline.spans(APNEA))
        reras = sorted([*reras, *merging.without_a_rera(onsets, reras, seconds)])
    elif offers_arousals:
        notes.append("no scored arousals were found, so none can be offered as a candidate")
    notes += merging.conflicts(reviewed, labs, apneas, wake)
    is_scored = review is not None or len(labs) > 0
    is_settled = is_scored and all(one.state != UNDECIDED for one in reras)
    return ReraList(reras, found is not None or is_scored, is_settled, notes)


def peak_of(rera: Rera, arousal: Array, rate: float) -> float:
    return round(
        float(arousal[round(rera.start * rate) : math.ceil(rera.stop * rate - 1e-6)].max(initial=0)), 3
    )


def has_eeg_arousal(rera: Rera, labels: Labels | None, is_staged: Array | None) -> bool | None:
    if not (labels and EEG_AROUSAL in labels.events):
        return None
    if merging.ends_in_arousal(rera, labels.events[EEG_AROUSAL][:, 0]).any():
        return True
    # Nobody scores arousals in time that was left unstaged.
    return False if is_staged is None or is_staged.take(int(rera.start), mode="clip") else None


def as_events(
    reras: Sequence[Rera], arousal: Array, rate: float, labels: Labels | None, timeline: Timeline
) -> list[Event]:
    return [
        Event(
            one.start,
            round(one.stop - one.start, 9),
            peak_of(one, arousal, rate),
            TARGET,
            has_eeg_arousal(one, labels, timeline.is_staged),
            one.state,
            one.source,
        )
        for one in reras
        if one.state != REJECTED
    ]
