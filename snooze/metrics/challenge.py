"""Scoring by the organisers' rules: their class, and a .vec file against its label file."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from snooze.errors import SnoozeError
from snooze.metrics.counts import Counts
from snooze.metrics.vec import read_as_organisers_do


class Challenge2018Score:
    """Gross AUPRC and AUROC over any number of records, in constant memory.

    Args:
        input_digits: The number of decimals that predictions are rounded to (default 3).
    """

    def __init__(self, input_digits: int | None = None) -> None:
        self._steps = 10 ** (3 if input_digits is None else input_digits)
        self._total = Counts.empty(self._steps)
        self._by_record: dict[str, tuple[float, float]] = {}

    def score_record(self, truth: ArrayLike, predictions: ArrayLike, record_name: str | None = None) -> None:
        """Add a record.

        Args:
            truth: A value a sample: above 0 for a target, 0 for none and below 0 where unscored.
            predictions: A probability from 0 to 1 for each sample.
            record_name: Under which to keep this record's scores.

        Raises:
            ValueError: The lengths differ, or a prediction is no probability. Nothing is added.
        """
        counts = Counts.of(np.ravel(truth), np.ravel(predictions), self._steps)
        self._total += counts
        if record_name is not None:
            self._by_record[record_name] = (counts.auroc, counts.auprc)

    def gross_auroc(self) -> float:
        """The AUROC of all samples added, from 0 to 1; NaN if either class is empty."""
        return self._total.auroc

    def gross_auprc(self) -> float:
        """The AUPRC of all samples added, from 0 to 1; NaN if either class is empty."""
        return self._total.auprc

    def record_auroc(self, record_name: str) -> float:
        """The AUROC of the record added as `record_name`. Raises KeyError for any other name."""
        return self._by_record[record_name][0]

    def record_auprc(self, record_name: str) -> float:
        """The AUPRC of the record added as `record_name`. Raises KeyError for any other name."""
        return self._by_record[record_name][1]


def record_name(vec: Path) -> str:
    return vec.name.removesuffix(".vec")


def count_vec(vec: Path, reference: Path) -> tuple[Counts, bool]:
    """The counts, and whether the length was right: a short file is filled with zeros, a long one cut."""
    from snooze.labels.label_file import read_label_file

    name = record_name(vec)
    places = [reference / name / f"{name}-arousal.mat", reference / f"{name}-arousal.mat"]
    label_file = next((place for place in places if place.is_file()), None)
    if label_file is None:
        raise SnoozeError(f"{places[0]}: not found; name the folder of reference records with -r")
    truth = read_label_file(label_file, with_stages=False).arousals
    levels, has_right_length = read_as_organisers_do(vec, len(truth))
    return Counts.of_levels(truth, levels), has_right_length
