"""Choosing the probability from which a stretch counts as an event, by its F-score on held-out records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from snooze.cohort.reading import RecordReader
from snooze.common.arrays import Array
from snooze.common.tasks import TASK_OF_KIND
from snooze.inference.estimates import estimate
from snooze.inference.model import ModelSource
from snooze.methods.base import Grid
from snooze.metrics import detection
from snooze.metrics.counts import Counts
from snooze.metrics.detection import APNEA, OUTPUT_OF, TARGET, WAKE, WAKE_PEAK
from snooze.metrics.event_scores import THRESHOLDS, Reference, best_threshold, count_at_thresholds
from snooze.metrics.timeline import Timeline, build_timeline, has_spo2, possible_apneas
from snooze.records.channels import RATE
from snooze_training.data.label_rows import LabelColumn

_SLEEP_CALLED_WAKE = 0.025
_FALSE_APNEAS_AN_HOUR = 2


def count_steps_at_thresholds(grid: Grid, label_rows: Array, probabilities: Array) -> Array:
    """During training, where the labels say which time is near wake or an apnea."""
    seconds = math.ceil(len(label_rows) * grid.hop / RATE)
    target, other, left_out = (
        grid.spread(label_rows[:, column], seconds, 1)
        for column in (LabelColumn.TARGET, LabelColumn.NON_TARGET, LabelColumn.LEFT_OUT)
    )
    reference = Reference({TARGET: (target > 0.5).view(np.int8)}, {TARGET: target + other + left_out > 0.5})
    return count_at_thresholds(grid.spread(probabilities, seconds, 1), left_out > 0.5, reference)


def threshold_at_share(
    events: Mapping[str, Array], steps: Mapping[str, Counts], share: float
) -> float | None:
    """By kind of data. False events weigh as they would if `share` of scored time were target; 0 keeps it."""
    weighted = []
    for kind, counts in events.items():
        observed = steps[kind].target_share if share else 0
        weight = observed / (1 - observed) * (1 - share) / share if 0 < observed < 1 else 1
        matched, found, reference = counts.T
        weighted.append(np.column_stack([matched, matched + weight * (found - matched), reference]))
    return best_threshold(weighted, TASK_OF_KIND[TARGET].recall_weight)


@dataclass(frozen=True)
class HeldOutNight:
    """A finished model's outputs and the labels, a value a second."""

    provenance: str
    arousal: Array
    side: Mapping[str, Array]
    thresholds: Mapping[str, float]
    unborrowed_outputs: tuple[str, ...]
    timeline: Timeline
    reference: Reference
    has_spo2: Array

    def apneas(self, threshold: float) -> Array:
        spans = detection.apnea_spans(self.side[APNEA], {**self.thresholds, APNEA: threshold}, self.has_spo2)
        return possible_apneas(spans, self.timeline.is_asleep, self.timeline.without_signal)


@dataclass(frozen=True)
class NightReader:
    """Called with a record, here or on a worker."""

    model: ModelSource
    reader: RecordReader

    def __call__(self, record: Path) -> HeldOutNight:
        model = self.model.load()
        (recording, labels) = self.reader.labelled(record)
        found = estimate(model, recording)
        return HeldOutNight(
            recording.provenance,
            found.event_arousal[recording.middles_of_seconds()],
            found.side,
            found.thresholds,
            tuple(output for output in model.outputs if model.usable_part(output, recording).members),
            build_timeline(recording, found.side, found.thresholds),
            Reference.of(recording, labels),
            has_spo2(recording),
        )


def count_targets(nights: Sequence[HeldOutNight]) -> list[Array]:
    """Count at each threshold the events of each night that has targets scored and a usable output."""
    return [
        count_at_thresholds(night.arousal, night.timeline.left_out(), night.reference)
        for night in nights
        if TARGET in night.reference.truth and OUTPUT_OF[TARGET] in night.unborrowed_outputs
    ]


def choose_thresholds(data_sets: Sequence[Sequence[HeldOutNight]]) -> dict[str, float]:
    """Apneas come first, since they decide where a target may lie. An output with no labels gets none."""
    chosen: dict[str, float] = {}

    def apneas(night: HeldOutNight) -> Array:
        return np.array([night.reference.count(APNEA, night.apneas(threshold)) for threshold in THRESHOLDS])

    def targets(night: HeldOutNight) -> Array:
        timeline = night.timeline
        if APNEA in chosen and APNEA in night.unborrowed_outputs:
            timeline = replace(timeline, estimated={**timeline.estimated, APNEA: night.apneas(chosen[APNEA])})
        return count_at_thresholds(night.arousal, timeline.left_out(), night.reference)

    for kind, count in ((APNEA, apneas), (TARGET, targets)):
        output = OUTPUT_OF[kind]
        usable = [
            [
                night
                for night in nights
                if kind in night.reference.truth and output in night.unborrowed_outputs
            ]
            for nights in data_sets
        ]
        best = best_threshold(
            [np.sum(list(map(count, nights)), axis=0) for nights in usable if nights],
            TASK_OF_KIND[kind].recall_weight,
        )
        if best is not None:
            chosen[output] = best
    return chosen


def choose_wake_peak(nights: Sequence[HeldOutNight]) -> float | None:
    """Find the lowest required peak at which little of these nights, which are all sleep, is called wake."""
    nights = [night for night in nights if WAKE in night.unborrowed_outputs]
    for peak in (0, *np.arange(50, 100) / 100) if nights else ():
        spells = [
            detection.wake_spans(night.side[WAKE], {**night.thresholds, WAKE_PEAK: peak}) for night in nights
        ]
        if np.diff(np.vstack(spells)).sum() <= _SLEEP_CALLED_WAKE * sum(
            len(night.arousal) for night in nights
        ):
            return float(peak)
    return None


def choose_apnea_without_spo2(nights: Sequence[HeldOutNight]) -> float | None:
    """Find the lowest threshold that lists few apneas on those of these apnea-free nights that lack SpO2."""
    nights = [night for night in nights if APNEA in night.unborrowed_outputs and not night.has_spo2.any()]
    hours = sum(len(night.arousal) for night in nights) / 3600
    for threshold in THRESHOLDS if nights else ():
        found = sum(len(detection.spans_over(night.side[APNEA], 1, threshold, APNEA)) for night in nights)
        if found <= _FALSE_APNEAS_AN_HOUR * hours:
            return float(threshold)
    return None
