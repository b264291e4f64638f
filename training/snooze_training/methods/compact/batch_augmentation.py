"""Changes to a batch of `compact`'s inputs that leave its labels true."""

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.methods.compact import BELT_PAIR, COLUMNS, EEG_GROUP, WIDTH
from snooze.methods.compact.features import WAVE_RATE
from snooze.records.channels import ABD, BREATHING, CHEST, CHIN, ECG, EOG, SAO2

_DROP_CHANCES = {SAO2: 0.4}
_USUAL_DROP_CHANCE = 0.12
_FAMILY_DROP_CHANCE = 0.06
_PARTLY_ABSENT_CHANCE = 0.25
_FAMILIES = (BREATHING, (EEG_GROUP, EOG, CHIN, ECG, SAO2), (*BREATHING, CHIN, ECG, SAO2, EOG))


def absent_span(random: Generator, seconds: int) -> slice:
    """Mostly the whole example. Otherwise the sensor comes off, comes back, or does both, within it."""
    if random.random() >= _PARTLY_ABSENT_CHANCE:
        return slice(0, seconds)
    start = int(random.integers(-seconds // 2, seconds))
    return slice(max(start, 0), max(start + int(random.integers(15, max(seconds, 16))), 0))


def hide_and_invert(random: Generator, inputs: Array) -> None:
    """In place: invert breathing signals, and drop channels and whole families of them."""
    for example in inputs:
        groups = [group for group in COLUMNS if group != BELT_PAIR]
        dropped = [
            group for group in groups if random.random() < _DROP_CHANCES.get(group, _USUAL_DROP_CHANCE)
        ]
        if random.random() < _FAMILY_DROP_CHANCE * len(_FAMILIES):
            dropped = list(_FAMILIES[random.integers(len(_FAMILIES))])
        for group in dropped:
            span = absent_span(random, len(example))
            example[span, COLUMNS[group]] = 0
            if group in (ABD, CHEST):
                example[span, COLUMNS[BELT_PAIR]] = 0
        for channel in BREATHING:
            example[:, COLUMNS[channel]][:, :WAVE_RATE] *= random.choice([-1, 1])


def jitter(random: Generator, inputs: Array, size: float) -> None:
    """In place: add noise, and give each example's measures another scale and level, as another sleeper's.

    Zeros stay zeros, since they mean that a channel is absent.
    """
    is_measure = np.ones(WIDTH, np.float32)
    for group, columns in COLUMNS.items():
        is_measure[columns.stop - 1] = 0
        if group in BREATHING:
            is_measure[columns][:WAVE_RATE] = 0
    is_present = inputs != 0
    scales, levels = size * is_measure * random.standard_normal((2, len(inputs), 1, WIDTH), np.float32)
    noise = size * random.standard_normal(inputs.shape, np.float32)
    inputs[:] = is_present * ((inputs + noise) * np.exp(scales) + levels)
