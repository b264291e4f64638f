"""One night's events beside the lab's, for its report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, count_pairs, overlapping
from snooze.common.tasks import UNKNOWN
from snooze.inference.estimates import Estimates
from snooze.lab.night.night import Night
from snooze.lab.review.decisions import MODEL
from snooze.metrics.counts import Counts
from snooze.metrics.detection import APNEA, KIND_NAMES, TARGET, WAKE
from snooze.metrics.event_scores import Reference, score_events, summarise_events
from snooze.metrics.vec import to_levels
from snooze.records.recording import Recording


@dataclass(frozen=True)
class Comparison:
    """`missed` are the reference's events that were not found, each named by its kind.

    `titles` say what the reference's events are, by kind. `matches` and `counts` score the target arousals
    as events and by sample, where they were scored.
    """

    reference: Reference
    titles: Mapping[str, str]
    missed: Sequence[Annotation[int]]
    matches: Mapping[str, Any] | None
    counts: Counts | None

    @property
    def spans(self) -> dict[str, Array]:
        """The reference's events, by kind."""
        return {kind: self.reference.spans(kind) for kind in self.reference.truth}

    def verdict(self, kind: str, start: float, stop: float) -> str:
        """Say what the reference has where an event of this kind was listed."""
        seconds = slice(int(start), math.ceil(stop))
        truth = self.reference.truth
        for other in (kind, APNEA, WAKE, TARGET):
            if other in truth and (truth[other][seconds] > 0).any():
                return "agrees" if other == kind else self.titles[other]
        is_known = kind in truth and self.reference.known[kind][seconds].any()
        return "nothing" if is_known else "not scored"


def compare(night: Night, recording: Recording, estimates: Estimates, target_title: str) -> Comparison | None:
    """Compare a night with its recording's labels.

    What the night took from a person is no finding of the model's.
    """
    labels = recording.labels
    if labels and (night.review or any(rera.source != MODEL for rera in night.reras)):
        labels = replace(labels, arousals=np.full_like(labels.arousals, UNKNOWN))
    if labels and night.options.use_scoring:
        labels = replace(labels, stages=None, apneas=None)
    if not (labels and labels.tasks):
        return None
    reference = Reference.of(recording, labels)
    missed = [event for kind in reference.truth for event in _missed(kind, night.spans(kind), reference)]
    counts = None
    if TARGET in reference.truth and "arousal" in night.probabilities:
        counts = Counts.of_levels(labels.arousals, to_levels(estimates.arousal))
    found = {TARGET: night.spans(TARGET)} if night.summary["estimated_target_arousals"] is not None else {}
    matches = summarise_events([("", score_events(found, reference))]).get(TARGET)
    return Comparison(reference, {**KIND_NAMES, TARGET: target_title}, missed, matches, counts)


def _missed(kind: str, listed: Array, reference: Reference) -> list[Annotation[int]]:
    """As in the event scores, a listed target arousal finds only one of the reference's."""
    spans = reference.spans(kind)
    is_found = overlapping(spans, listed)
    if kind == TARGET:
        judged = listed[reference.known[kind][listed[:, 0].astype(int)]]
        is_found = np.diff([count_pairs(judged, spans[:count]) for count in range(len(spans) + 1)]) > 0
    return [Annotation(start, stop, kind) for start, stop in spans[~is_found].tolist()]
