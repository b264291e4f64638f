"""Samples counted by predicted probability, and the scores that follow from them."""

from dataclasses import dataclass

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.errors import SnoozeError

_BLOCK = 1 << 16


@dataclass(frozen=True)
class Counts:
    """How many target and non-target samples got each probability, from 0 to 1 in equal steps."""

    targets: Array
    others: Array

    @classmethod
    def empty(cls, steps: int = 1000) -> "Counts":
        return cls(np.zeros(steps + 1, np.int64), np.zeros(steps + 1, np.int64))

    @classmethod
    def of_levels(cls, truth: Array, levels: Array, steps: int = 1000) -> "Counts":
        """Count probabilities that are already whole numbers of steps."""
        table = np.zeros(3 * (steps + 1), np.int64)
        for block in slices(len(truth), _BLOCK):
            rows = (truth[block] > 0) + 2 * (truth[block] < 0).view(np.uint8)
            table += np.bincount(rows.astype(np.intp) * (steps + 1) + levels[block], minlength=len(table))
        # A copy, so that a cohort's results do not also hold the counts of unscored samples.
        others, targets = table.reshape(3, -1)[:2].copy()
        return cls(targets, others)

    @classmethod
    def of(cls, truth: Array, predictions: Array, steps: int = 1000) -> "Counts":
        """Count into the Challenge's bins, which are centred on the steps."""
        if len(truth) != len(predictions):
            raise SnoozeError(
                f"{len(predictions)} predictions for {len(truth)} labels; the lengths must match"
            )
        # With plain floats, float32 predictions would get float32 edges, and other bins than in a .vec.
        limits = (np.float64(-0.5 / steps), np.float64(1 + 0.5 / steps))
        everything, targets, unscored = (
            np.histogram(values, bins=steps + 1, range=limits)[0]
            for values in (predictions, predictions[truth > 0], predictions[truth < 0])
        )
        if everything.sum() != len(predictions):
            index = int(np.argmin((predictions >= limits[0]) & (predictions <= limits[1])))
            raise SnoozeError(
                f"invalid values in 'predictions': number {index + 1} is {predictions[index]:g}, "
                "not a probability from 0 to 1"
            )
        return cls(targets, everything - targets - unscored)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.targets + other.targets, self.others + other.others)

    @property
    def target_share(self) -> float:
        total = self.targets.sum() + self.others.sum()
        return float(self.targets.sum() / total) if total else float("nan")

    @property
    def is_empty(self) -> bool:
        return not (self.targets.any() or self.others.any())

    @property
    def mean_probability(self) -> float:
        levels = np.linspace(0, 1, len(self.targets))
        return (
            float("nan") if self.is_empty else float(np.average(levels, weights=self.targets + self.others))
        )

    @property
    def has_both_classes(self) -> bool:
        return bool(self.targets.any() and self.others.any())

    def curves(self) -> tuple[Array, Array, Array]:
        """Precision, recall and false-positive rate as the threshold falls from 1 to 0."""
        hits = np.cumsum(self.targets[::-1])
        alarms = np.cumsum(self.others[::-1])
        precision = np.divide(hits, hits + alarms, out=np.ones(len(hits)), where=hits + alarms > 0)
        return precision, hits / (hits[-1] or 1), alarms / (alarms[-1] or 1)

    @property
    def auprc(self) -> float:
        """The Challenge's step sum; NaN where a class is empty."""
        precision, recall, _ = self.curves()
        return float(precision @ np.diff(recall, prepend=0)) if self.has_both_classes else float("nan")

    @property
    def auroc(self) -> float:
        _, recall, alarm_rate = self.curves()
        area = np.trapezoid(np.r_[0, recall], np.r_[0, alarm_rate])
        return float(area) if self.has_both_classes else float("nan")
