"""One night's events beside the lab's, for its report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, Span, as_spans, covered, overlapping, runs
from snooze.common.tasks import RERA_TARGET, UNKNOWN
from snooze.inference.estimates import Estimates
from snooze.lab.night.event import by_model
from snooze.lab.night.night import Night
from snooze.lab.reading import ScoredRecording
from snooze.lab.review.decisions import MARGINS, MODEL
from snooze.labels.rule import labels_of
from snooze.labels.scoring import RERA, TARGET_NAMES
from snooze.metrics.counts import Counts
from snooze.metrics.detection import APNEA, KIND_NAMES, MARGIN_SECONDS, OUTPUT_OF, TARGET, WAKE
from snooze.metrics.event_scores import Reference, matches, score_events, summarise_events
from snooze.metrics.vec import to_levels


@dataclass(frozen=True)
class Comparison:
    """A night's events against a reference.

    Attributes:
        titles: What the reference's events are, by kind.
        missed: Its events that were not found, each named by its kind, with who missed it. That is nobody
            where the event could not be judged.
        matches: The scores of the target arousals as events, if they were scored.
        counts: The same by sample.
        scored: The targets as the lab's files list them, which may be more than the reference has.
        left_out: How many of those it lacks, by the reason.
    """

    reference: Reference
    titles: Mapping[str, str]
    missed: Mapping[Annotation[int], str | None]
    matches: Mapping[str, Any] | None
    counts: Counts | None
    scored: Sequence[Annotation[float]]
    left_out: Mapping[str, int]

    @property
    def spans(self) -> dict[str, Array]:
        """The reference's events, by kind."""
        return {kind: self.reference.spans(kind) for kind in self.reference.truth}

    def as_scored(self, event: Annotation[int]) -> Span:
        """Give a target the lab's times, if those are known. Its label has margins, and may be cut."""
        within = overlapping(_with_margins(self.scored), as_spans([(event.start, event.stop)]))
        if event.name != TARGET or not within.any():
            return event.start, event.stop
        parts = list(compress(self.scored, within))
        return min(part.start for part in parts), max(part.stop for part in parts)

    def verdict(self, kind: str, start: float, stop: float) -> str:
        """Say what the reference has where an event of this kind was listed."""
        seconds = slice(int(start), math.ceil(stop))
        truth = self.reference.truth
        for other in (kind, APNEA, WAKE, TARGET):
            if other in truth and (truth[other][seconds] > 0).any():
                return "agrees" if other == kind else self.titles[other]
        is_known = kind in truth and self.reference.known[kind][seconds].any()
        return "nothing" if is_known else "not scored"


def compare(
    night: Night, recording: ScoredRecording, estimates: Estimates, target: str | None
) -> Comparison | None:
    """Compare a night with its recording's labels, for the `target` that the user chose.

    What the night took from a person is no finding of the model's.
    """
    is_any_arousal = target not in (None, RERA_TARGET)
    scoring = recording.scoring
    labels = recording.labels
    if scoring and not (scoring.is_challenges or scoring.label_file or is_any_arousal):
        # A plain EEG arousal is no RERA that the model could have missed.
        labels = labels_of(scoring, reras_only=True)
    if labels and (night.review or any(rera.source != MODEL for rera in night.reras)):
        labels = replace(labels, arousals=np.full_like(labels.arousals, UNKNOWN))
    if labels and night.options.use_scoring:
        labels = replace(labels, stages=None, apneas=None)
    if not (labels and labels.tasks):
        return None
    reference = Reference.of(recording, labels)
    is_unjudged = covered(runs(recording.without_signal), len(recording.without_signal), MARGIN_SECONDS)
    missed = {}
    for kind in reference.truth:
        model = estimates.source_models.get(OUTPUT_OF[kind])
        for event in _missed(kind, night.spans(kind), reference):
            was_judged = model and is_unjudged[event.start : event.stop].mean() < 1 / 2
            missed[event] = by_model(model) if was_judged else None
    counts = None
    if TARGET in reference.truth and "arousal" in night.probabilities:
        counts = Counts.of_levels(labels.arousals, to_levels(estimates.arousal))
    found = {TARGET: night.spans(TARGET)} if night.summary["estimated_target_arousals"] is not None else {}
    scores = summarise_events([("", score_events(found, reference))]).get(TARGET)
    names = TARGET_NAMES if is_any_arousal else (RERA,)
    scored = [event for event in scoring.listed_events if event.name in names] if scoring else []
    left_out = _left_out(_with_margins(scored), reference.spans(TARGET)) if scores else {}
    titles = {**KIND_NAMES, TARGET: "arousal"} if is_any_arousal else KIND_NAMES
    return Comparison(reference, titles, missed, scores, counts, scored, left_out)


def _with_margins(events: Sequence[Annotation[float]]) -> Array:
    before, after = MARGINS
    return as_spans(
        (event.start - before, event.stop + (after if event.name == RERA else before)) for event in events
    )


def _left_out(scored: Array, targets: Array) -> dict[str, int]:
    """Say why the Challenge's rule makes fewer targets than the lab scored."""
    kept = scored[overlapping(scored, targets)]
    places = np.searchsorted(targets[:, 1], kept[:, 0], "right")
    return {
        "in or within 10 s of wake or an apnea, or in unstaged time": len(scored) - len(kept),
        "so near another that both are one target": len(kept) - len(set(places.tolist())),
    }


def _missed(kind: str, listed: Array, reference: Reference) -> list[Annotation[int]]:
    """As in the event scores, a listed event finds only one of the reference's. Wake is not so counted."""
    spans = reference.spans(kind)
    found = (
        overlapping(spans, listed)
        if kind == WAKE
        else matches(reference.judgeable(kind, listed), spans)[:, 1]
    )
    return [Annotation(start, stop, kind) for start, stop in np.delete(spans, found, axis=0).tolist()]
