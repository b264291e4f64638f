"""Scores from predictions on records that a network did not train on."""

from collections.abc import Callable, Iterable

import numpy as np

from snooze.common.arrays import Array
from snooze.metrics.counts import Counts
from snooze_training.data.label_rows import positive_and_negative
from snooze_training.data.splits import Records
from snooze_training.settings import CHALLENGE_TARGET_SHARE

HeldOut = dict[str, Counts]  # by kind of data, which are never pooled
Predict = Callable[[Array], Array]


def count_steps(label_rows: Array, probabilities: Array, task: str = "arousal") -> Counts:
    """Each step counts as the shares of its window that are so and not so."""
    levels = np.rint(1000 * np.nan_to_num(probabilities).clip(0, 1)).astype(int)
    return Counts(*(np.bincount(levels, shares, 1001) for shares in positive_and_negative(label_rows, task)))


def count_held_out(predict: Predict, records: Records, task: str = "arousal") -> HeldOut:
    return merged(
        {
            record.plain.kind: count_steps(
                record.plain.label_rows(), predict(record.plain.inputs())[:, 0], task
            )
        }
        for record in records
        if task in record.tasks
    )


def merged(parts: Iterable[HeldOut]) -> HeldOut:
    total: HeldOut = {}
    for part in parts:
        for kind, counts in part.items():
            total[kind] = total.get(kind, Counts.empty()) + counts
    return total


def _reweighted(counts: Counts, share: float) -> Counts:
    targets = share * counts.targets / counts.targets.sum()
    others = (1 - share) * counts.others / counts.others.sum()
    return Counts(targets, others)


def at_share(held_out: HeldOut, share: float = CHALLENGE_TARGET_SHARE) -> Counts | None:
    """Every kind of data given an equal say, and reweighted to `share` of targets unless that is 0."""
    reweighted = [
        _reweighted(counts, share or counts.target_share)
        for counts in held_out.values()
        if counts.has_both_classes
    ]
    return sum(reweighted, Counts.empty()) if reweighted else None
