"""Choosing the probability from which a stretch counts as an event, by event F1 on held-out records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snooze.annotations.reader import RecordReader
from snooze.arrays import Array
from snooze.events import detection
from snooze.events.detection import APNEA, TARGET
from snooze.events.estimates import estimate
from snooze.inference.model import ModelSource
from snooze.methods.base import Grid
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import Reference, best_threshold, count_at_thresholds
from snooze.records.channels import RATE
from snooze_training.data.tracks import Track


def count_steps_at_thresholds(grid: Grid, tracks: Array, probabilities: Array) -> Array:
    """During training, where the labels say which time is near wake or an apnea."""
    seconds = math.ceil(len(tracks) * grid.hop / RATE)
    target, other, left_out = (
        grid.spread(tracks[:, track], seconds, 1)
        for track in (Track.TARGET, Track.NON_TARGET, Track.LEFT_OUT)
    )
    reference = Reference({TARGET: (target > 0.5).view(np.int8)}, {TARGET: target + other + left_out > 0.5})
    return count_at_thresholds(TARGET, grid.spread(probabilities, seconds, 1), left_out > 0.5, reference)


def threshold_at_share(events: Mapping[str, Array], steps: Mapping[str, Counts], share: float) -> float:
    """By kind of data. False events weigh as they would if `share` of scored time were target; 0 keeps it."""
    weighted = []
    for kind, counts in events.items():
        own = steps[kind].target_share
        weight = own / (1 - own) * (1 - share) / share if share and 0 < own < 1 else 1
        matched, found, reference = counts.T
        weighted.append(np.column_stack([matched, matched + weight * (found - matched), reference]))
    return best_threshold(weighted)


@dataclass(frozen=True)
class HeldOutNight:
    """A finished model's outputs and the labels, a value a second."""

    provenance: str
    arousal: Array
    side: Mapping[str, Array]
    thresholds: Mapping[str, float]
    has_own_apneas: bool
    reference: Reference


@dataclass(frozen=True)
class NightReader:
    """Called with a record, here or on a worker."""

    model: ModelSource
    reader: RecordReader

    def __call__(self, record: Path) -> HeldOutNight:
        model, (recording, labels) = self.model.load(), self.reader.labelled(record)
        found = estimate(model, recording)
        arousal = found.arousal[recording.middles_of_seconds()]
        is_own = bool(model.usable_members(APNEA, recording))
        return HeldOutNight(
            recording.provenance,
            arousal,
            found.side,
            found.thresholds,
            is_own,
            Reference.of(recording, labels),
        )


def choose_thresholds(data_sets: Sequence[Sequence[HeldOutNight]]) -> dict[str, float]:
    """Apneas first, since they decide where a target may lie. An output with no labels here gets none."""
    chosen: dict[str, float] = {}

    def apneas(night: HeldOutNight) -> Array:
        return count_at_thresholds(APNEA, night.side[APNEA], np.empty(0), night.reference)

    def targets(night: HeldOutNight) -> Array:
        side = detection.side_spans(
            night.side, {**night.thresholds, **(chosen if night.has_own_apneas else {})}
        )
        return count_at_thresholds(
            TARGET, night.arousal, detection.left_out(side, len(night.arousal)), night.reference
        )

    for output, kind, count in (("apnea", APNEA, apneas), ("arousal", TARGET, targets)):
        usable = [
            [
                night
                for night in nights
                if kind in night.reference.truth and (kind == TARGET or night.has_own_apneas)
            ]
            for nights in data_sets
        ]
        if any(usable):
            chosen[output] = best_threshold(
                [np.sum(list(map(count, nights)), axis=0) for nights in usable if nights]
            )
    return chosen
