"""Scores and thresholds from predictions on records that a network did not train on."""

from collections.abc import Callable, Iterable

import numpy as np

from snooze.arrays import Array
from snooze.scoring.counts import Counts
from snooze_training.data.splits import Records
from snooze_training.data.tracks import Track

CHALLENGE_TARGET_SHARE = 0.07
HeldOut = dict[str, Counts]  # by kind of data, which are never pooled


def count_held_out(predict: Callable[[Array], Array], records: Records) -> HeldOut:
    """Each step counts as the shares of its window that are target and non-target."""

    def count(tracks: Array, probabilities: Array) -> Counts:
        levels = np.rint(1000 * np.nan_to_num(probabilities).clip(0, 1)).astype(int)
        return Counts(
            *(np.bincount(levels, tracks[:, track], 1001) for track in (Track.TARGET, Track.NON_TARGET))
        )

    return merged(
        {record.plain.kind: count(record.plain.tracks(), predict(record.plain.inputs())[:, 0])}
        for record in records
    )


def merged(parts: Iterable[HeldOut]) -> HeldOut:
    total: HeldOut = {}
    for part in parts:
        for kind, counts in part.items():
            total[kind] = total.get(kind, Counts.empty()) + counts
    return total


def at_challenge_share(held_out: HeldOut) -> Counts | None:
    """Every kind of data reweighted to the Challenge's share of targets, and given an equal say."""
    share = CHALLENGE_TARGET_SHARE
    reweighted = [
        Counts(
            share * counts.targets / counts.targets.sum(), (1 - share) * counts.others / counts.others.sum()
        )
        for counts in held_out.values()
        if counts.has_both_classes
    ]
    return sum(reweighted, Counts.empty()) if reweighted else None


def event_threshold(held_out: HeldOut) -> float:
    """The threshold of the best F1 at the Challenge's share of targets; 0.5 with nothing to go on."""
    counts = at_challenge_share(held_out)
    if counts is None:
        return 0.5
    precision, recall, _ = counts.curves()
    return max(1000 - int(np.argmax(precision * recall / np.maximum(precision + recall, 1e-12))), 1) / 1000
