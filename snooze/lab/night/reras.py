"""A night's list of RERAs, from a model's output, the review and the lab's scoring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import NO_SPANS, mostly_overlap
from snooze.inference.estimates import Estimates
from snooze.lab.night.event import THE_LAB, THE_REVIEW, by_model
from snooze.lab.review import merging
from snooze.lab.review.decisions import (
    ACCEPTED,
    FROM_AROUSAL,
    REJECTED,
    UNDECIDED,
    Rera,
    Review,
    key_of_candidate,
    without_margins,
)
from snooze.lab.review.differences import conflict_notes, overlap_notes
from snooze.labels.scoring import AROUSAL, RERA, Scoring
from snooze.metrics.detection import APNEA, WAKE, target_spans
from snooze.metrics.timeline import Timeline
from snooze.records.recording import Recording

OVERLAPPING = "overlapping another, with which each counts as one"


@dataclass(frozen=True)
class ReraList:
    """`reras` has the rejected ones too, and `candidates` also those that have been decided."""

    reras: Sequence[Rera]
    candidates: Sequence[Rera]
    scorers: Sequence[str]  # the lab and the review, if they have scored RERAs
    model: str
    is_known: bool  # a model or a person gave any
    notes: Sequence[Note]
    overlapping: int  # how many of the lab's were joined to another

    @property
    def is_settled(self) -> bool:
        """Whether a person has scored RERAs, and none is undecided."""
        return bool(self.scorers) and all(rera.is_decided and not rera.difference for rera in self.reras)

    @property
    def whose(self) -> tuple[str, ...]:
        """Everyone that the list rests on."""
        if any(rera.state == UNDECIDED for rera in self.reras) or (self.is_known and not self.scorers):
            return (*self.scorers, self.model)
        return tuple(self.scorers)

    @property
    def listed(self) -> list[Rera]:
        """Those that are events of the night."""
        return [rera for rera in self.reras if rera.state != REJECTED and not rera.is_on_apnea]

    @property
    def counted(self) -> list[Rera]:
        """Those in the index. Most arousals end no RERA, so one that is offered counts once accepted."""
        return [rera for rera in self.listed if rera.is_decided or rera.source != FROM_AROUSAL]

    @property
    def left_out(self) -> dict[str, int]:
        """How many are not counted, by the reason."""
        return {
            OVERLAPPING: self.overlapping,
            "rejected": sum(rera.state == REJECTED for rera in self.reras),
            "on an apnea or a hypopnea": sum(rera.is_on_apnea for rera in self.reras),
            "offered for a scored arousal and not yet accepted": len(self.listed) - len(self.counted),
        }


def count_overlapping(scoring: Scoring, *names: str) -> int:
    """Count the events that the lab's files list beyond those that are distinct."""
    return sum(event.name in names for event in scoring.listed_events) - len(scoring.spans(*names))


def list_reras(
    recording: Recording,
    estimates: Estimates,
    threshold: float,
    timeline: Timeline,
    scoring: Scoring | None,
    review: Review | None,
    *,
    offers_arousals: bool,
) -> ReraList:
    """List what the model finds, what the review decided and what the lab scored, each RERA once."""
    rate = recording.sampling_frequency
    seconds = recording.duration_seconds
    labs = scoring.spans(RERA) if scoring else NO_SPANS
    arousals = scoring.spans(AROUSAL) if scoring and scoring.knows_arousals else None
    candidates = _models_candidates(recording, estimates, threshold, timeline, arousals)
    labs_reras = merging.labs_reras(labs)
    candidates = merging.not_among(candidates, labs_reras)
    notes = []
    if offers_arousals and arousals is not None:
        # Also in scored wake, since an arousal is often what makes its epoch wake.
        onsets = merging.unexplained(arousals, timeline.spans(APNEA))
        candidates += merging.without_a_rera(onsets, sorted([*labs_reras, *candidates]), seconds)
    elif offers_arousals:
        notes.append(Note("no scored arousals were found, so none can be offered as a candidate"))
    saved = review or Review([], [], [])
    candidates = merging.with_waiting(candidates, saved.waiting, labs)
    apneas = timeline.scored.get(APNEA, NO_SPANS)

    # A decided candidate keeps the peak that its scorer saw, which may lie in its margins.
    offered = {key_of_candidate(rera): rera for rera in candidates}

    def described(rera: Rera) -> Rera:
        return replace(
            rera,
            peak_probability=_peak(offered.get(key_of_candidate(rera), rera), estimates.event_arousal, rate),
            eeg_arousal=_has_eeg_arousal(rera, arousals, timeline.is_staged),
            is_on_apnea=rera.state == ACCEPTED
            and bool(mostly_overlap(without_margins([rera]), apneas).any()),
            labs=rera.labs if scoring else None,
        )

    reras = list(map(described, merging.merged(saved.reras, labs, candidates, saved.closed)))
    notes += [*conflict_notes(reras), *overlap_notes(reras, timeline.scored.get(WAKE, NO_SPANS))]
    scorers = [name for name, has_part in ((THE_LAB, len(labs)), (THE_REVIEW, review)) if has_part]
    is_known = bool(scorers) or "arousal" in estimates.source_models
    overlapping = count_overlapping(scoring, RERA) if scoring else 0
    return ReraList(
        reras,
        list(map(described, candidates)),
        scorers,
        by_model(estimates.model),
        is_known,
        notes,
        overlapping,
    )


def _models_candidates(
    recording: Recording, estimates: Estimates, threshold: float, timeline: Timeline, arousals: Array | None
) -> list[Rera]:
    if "arousal" not in estimates.source_models:
        return []
    rate = recording.sampling_frequency
    found = target_spans(estimates.event_arousal, rate, threshold, timeline.left_out()) / rate
    candidates = [Rera(start, stop) for start, stop in found.clip(0, recording.duration_seconds).tolist()]
    if arousals is None:
        return candidates
    return [part for whole in candidates for part in merging.split_at_arousals(whole, arousals[:, 0])]


def _peak(rera: Rera, arousal: Array, rate: float) -> float:
    within = arousal[round(rera.start * rate) : math.ceil(rera.stop * rate - 1e-6)]
    return round(float(within.max(initial=0)), 3)


def _has_eeg_arousal(rera: Rera, arousals: Array | None, is_staged: Array | None) -> bool | None:
    if arousals is None:
        return None
    if merging.ends_in_arousal(rera, arousals[:, 0]).any():
        return True
    # Nobody scores arousals in time that was left unstaged.
    is_in_staged_time = is_staged is None or is_staged.take(int(rera.start), mode="clip")
    return False if is_in_staged_time else None
