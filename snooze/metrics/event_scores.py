"""Found events against reference events, and choosing thresholds by their F-score."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import covered, runs
from snooze.common.tasks import TASK_OF_KIND, Labels
from snooze.metrics import detection
from snooze.metrics.detection import APNEA, OUTPUT_OF, TARGET, WAKE
from snooze.metrics.uncertainty import by_person, interval, resampled
from snooze.records.recording import Recording

THRESHOLDS = np.round(np.arange(0.02, 0.91, 0.02), 2)


@dataclass(frozen=True)
class Reference:
    """A night's labels, a value a second. `known` says, by kind, where an event found there can be judged."""

    truth: Mapping[str, Array]
    known: Mapping[str, Array]

    @classmethod
    def of(cls, recording: Recording, labels: Labels) -> "Reference":
        middles = recording.middles_of_seconds()
        stages, apneas = (
            codes if codes is None else codes[middles] for codes in (labels.stages, labels.apneas)
        )
        seconds = Labels(labels.arousals[middles], stages, apneas)
        truth = {kind: seconds.truth(output) for kind, output in OUTPUT_OF.items() if output in labels.tasks}
        known = {kind: values >= 0 for kind, values in truth.items()}
        # The Challenge's score ignores wake and apneas, but a target arousal that is listed there is wrong.
        if TARGET in known:
            known[TARGET] |= known.get(WAKE, known.get(APNEA, True))
        return cls(truth, known)

    def spans(self, kind: str) -> Array:
        return runs(self.truth[kind] > 0)

    def judgeable(self, kind: str, found: Array) -> Array:
        """Leave aside the `found` spans, in seconds, that start in time that nobody scored."""
        return found[self.known[kind][found[:, 0].astype(np.intp)]]

    def count(self, kind: str, found: Array) -> Array:
        return count_matches(self.judgeable(kind, found), self.spans(kind))


def matches(found: Array, reference: Array) -> Array:
    """Pair events, which are in order, and return a row of two indices for each pair.

    Events match if they overlap, and each matches at most one other.
    """
    ours = found.tolist()
    theirs = reference.tolist()
    pairs = []
    our = their = 0
    while our < len(ours) and their < len(theirs):
        if ours[our][1] <= theirs[their][0]:
            our += 1
        elif theirs[their][1] <= ours[our][0]:
            their += 1
        else:
            pairs.append((our, their))
            our += 1
            their += 1
    return np.array(pairs, int).reshape(-1, 2)


def count_matches(found: Array, reference: Array) -> Array:
    """Return (matched, found, reference)."""
    return np.array([len(matches(found, reference)), len(found), len(reference)], float)


def f_score(counts: Array, recall_weight: float = 1) -> Any:
    square = recall_weight**2
    return (1 + square) * counts[..., 0] / np.maximum(counts[..., 1] + square * counts[..., 2], 1e-9)


def count_at_thresholds(arousal: Array, is_left_out: Array, reference: Reference) -> Array:
    """A row of counts of target arousals for each of THRESHOLDS, from a value a second."""
    return np.array(
        [
            reference.count(TARGET, detection.target_spans(arousal, 1, threshold, is_left_out))
            for threshold in THRESHOLDS
        ]
    )


def best_threshold(data_sets: Sequence[Array], recall_weight: float = 1) -> float | None:
    """That of the best F-score, with each set of data given an equal say; None with nothing to go on."""
    curves = [f_score(counts, recall_weight) for counts in data_sets if counts[:, 0].any()]
    if not curves:
        return None
    # Neighbours vote, since a few nights give a ragged curve.
    smoothed = np.convolve(np.pad(np.mean(curves, axis=0), 2, mode="edge"), [1, 2, 3, 2, 1], "valid")
    return float(THRESHOLDS[np.argmax(smoothed)])


@dataclass(frozen=True)
class EventResult:
    """One night and one kind of event. Rates are an hour of sleep if both sides know sleep."""

    counts: Array
    per_hour: float
    reference_per_hour: float
    hours_of: str


def _per_hour(count: float, seconds: Array) -> float:
    return float(3600 * count / seconds.sum()) if seconds.any() else math.nan


def score_events(found: Mapping[str, Array], reference: Reference) -> dict[str, EventResult]:
    """Score one night. `found` has the spans in seconds of each kind that is known."""
    results = {}
    for kind, task in TASK_OF_KIND.items():
        if not (task.counted_as and kind in reference.truth and kind in found):
            continue
        counts = reference.count(kind, found[kind])
        known = reference.known[kind]
        ours = theirs = known
        if knows_sleep := WAKE in reference.truth and WAKE in found:
            ours = known & reference.known[WAKE] & ~covered(np.ceil(found[WAKE]).astype(int), len(known))
            theirs = known & (reference.truth[WAKE] == 0)
        rates = _per_hour(counts[1], ours), _per_hour(counts[2], theirs)
        results[kind] = EventResult(counts, *rates, "sleep" if knows_sleep else "recording")
    return results


def summarise_events(
    records: Sequence[tuple[str, Mapping[str, EventResult]]], people: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Pool each kind of event over the named records.

    The interval resamples `people`, or else the records.
    """
    summary = {}
    for kind in TASK_OF_KIND:
        if not (scored := [(name, results[kind]) for name, results in records if kind in results]):
            continue
        total = np.sum([result.counts for _, result in scored], axis=0)
        matched, found, reference = map(int, total)
        whose = [(people or {}).get(name, name) for name, _ in scored]
        cohorts = resampled(by_person(np.array([result.counts for _, result in scored]), whose))
        summary[kind] = {
            "found": found,
            "reference": reference,
            "matched": matched,
            "precision": matched / found if found else math.nan,
            "recall": matched / reference if reference else math.nan,
            "f1": float(f_score(total)) if found or reference else math.nan,
            "f1_interval": interval(f_score(cohorts[cohorts.any(axis=1)])),
            "per_hour": _agreement(
                np.array([(result.per_hour, result.reference_per_hour) for _, result in scored])
            ),
            "records": [
                {
                    "name": name,
                    "per_hour": result.per_hour,
                    "reference_per_hour": result.reference_per_hour,
                    "hours_of": result.hours_of,
                }
                for name, result in scored
            ],
        }
    return summary


def _agreement(pairs: Array) -> dict[str, Any]:
    """Bland and Altman's mean difference and 95 % limits, and Pearson's correlation."""
    ours, theirs = pairs[np.isfinite(pairs).all(axis=1)].T
    bias = float(np.mean(ours - theirs)) if len(ours) else math.nan
    reach = 1.96 * float(np.std(ours - theirs, ddof=1)) if len(ours) > 1 else math.nan
    varies = len(ours) > 2 and np.ptp(ours) > 0 and np.ptp(theirs) > 0
    return {
        "mean_difference": bias,
        "limits_of_agreement": (bias - reach, bias + reach),
        "correlation": float(np.corrcoef(ours, theirs)[0, 1]) if varies else math.nan,
    }
