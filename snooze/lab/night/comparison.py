"""One night's events beside the lab's, for its report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, covered, rounded
from snooze.common.tasks import TASK_OF_KIND, UNKNOWN
from snooze.inference.estimates import Estimates
from snooze.lab.night.night import Night
from snooze.lab.review.decisions import MODEL
from snooze.metrics.counts import Counts
from snooze.metrics.detection import APNEA, TARGET, WAKE
from snooze.metrics.event_scores import Reference, score_events, summarise_events
from snooze.metrics.vec import to_levels
from snooze.records.recording import Recording


@dataclass(frozen=True)
class Comparison:
    """`missed` are the reference's events that nothing listed overlaps, each named by its kind.

    `matches` and `counts` score the target arousals as events and by sample, where they were scored.
    """

    reference: Reference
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
                return "agrees" if other == kind else TASK_OF_KIND[other].title
        is_known = kind in truth and self.reference.known[kind][seconds].any()
        return "nothing" if is_known else "not scored"


def compare(night: Night, recording: Recording, estimates: Estimates) -> Comparison | None:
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
    missed = []
    for kind, truth in reference.truth.items():
        is_listed = covered(rounded(night.spans(kind)), len(truth))
        spans = reference.spans(kind).tolist()
        missed += [Annotation(start, stop, kind) for start, stop in spans if not is_listed[start:stop].any()]
    counts = None
    if TARGET in reference.truth and "arousal" in night.probabilities:
        counts = Counts.of_levels(labels.arousals, to_levels(estimates.arousal))
    found = {TARGET: night.spans(TARGET)} if night.summary["estimated_target_arousals"] is not None else {}
    matches = summarise_events([("", score_events(found, reference))]).get(TARGET)
    return Comparison(reference, missed, matches, counts)
