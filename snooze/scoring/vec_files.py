"""Scoring a .vec file against its label file, by the organisers' rules."""

from pathlib import Path

import numpy as np

from snooze.errors import SnoozeError
from snooze.labels.label_file import read_label_file
from snooze.scoring.counts import Counts
from snooze.vec import read_levels, read_numbers


def record_name(vec: Path) -> str:
    return vec.name.removesuffix(".vec")


def count_vec(vec: Path, reference: Path) -> tuple[Counts, bool]:
    """The counts, and whether the length was right: a short file is filled with zeros, a long one cut."""
    name = record_name(vec)
    places = [reference / name / f"{name}-arousal.mat", reference / f"{name}-arousal.mat"]
    label_file = next((place for place in places if place.is_file()), None)
    if label_file is None:
        raise SnoozeError(f"{places[0]}: not found; name the folder of reference records with -r")
    truth = read_label_file(label_file, with_stages=False).arousals
    levels = read_levels(vec)
    values = read_numbers(vec) if levels is None else levels
    has_right_length = len(values) == len(truth)
    if not has_right_length:
        values = np.pad(values[: len(truth)], (0, max(0, len(truth) - len(values))))
    try:
        return (Counts.of if levels is None else Counts.of_levels)(truth, values), has_right_length
    except SnoozeError as error:
        raise SnoozeError(f"{vec}: {error}") from None
