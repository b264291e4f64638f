"""What `compact` measures of an EEG lead to tell wake from sleep, and how it weighs the minutes around."""

from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.dsp import box_sum
from snooze.methods.compact.features import BAND_EDGES_HZ

BANDS = len(BAND_EDGES_HZ) - 1
# Four measures a band, then a 1 where there was signal.
WIDTH = 4 * BANDS + 1
EPOCH_SECONDS = 31
CONTEXT_SECONDS = 121
# A second whose every band lies this far under the lead's usual level, in log units, holds no EEG.
_SILENCE = 2.5


def _mean_where(values: Array, weights: Array, seconds: int) -> Array:
    means = box_sum(values * weights[:, None], seconds) / np.maximum(box_sum(weights, seconds), 1e-3)[:, None]
    return means.astype(np.float32)


def measure(logs: Array, is_off: Array) -> Array:
    """(seconds, WIDTH) from a lead's log band sizes: over half a minute, the spectrum's shape and unrest.

    Gaps, flat stretches and seconds with the lead off are passed over, so that they are no sign of anything.
    """
    usual = np.quantile(logs[:: max(1, len(logs) // 2000)], 0.75, axis=0)
    is_silent = np.pad((logs < usual - _SILENCE).all(axis=1) | is_off, 2)
    weights: Any = (~np.lib.stride_tricks.sliding_window_view(is_silent, 5).any(axis=1)).astype(np.float32)
    held = np.pad(logs, ((1, 1), (0, 0)), mode="edge")
    # Neighbouring seconds share half their samples, so the step is over two.
    steps = held[2:] - held[:-2]
    centred = logs - usual.astype(np.float32)
    average = np.full((BANDS, 1), 1 / BANDS, np.float32)
    squares = centred * centred
    parts = [centred, squares, squares * centred, np.abs(steps), np.abs(steps - steps @ average)]
    mean, square, cube, unrest, shape_unrest = np.hsplit(
        _mean_where(np.hstack(parts), weights, EPOCH_SECONDS), 5
    )
    variance = np.maximum(square - mean * mean, 0)
    skew = (cube - mean * (3 * variance + mean * mean)) / (variance + 0.01) ** 1.5
    shape = mean + usual.astype(np.float32)
    measures = [
        (shape - shape @ average).clip(-3, 3),
        2 * np.log(unrest + 0.02) + 2,
        np.arcsinh(skew),
        2 * np.log(shape_unrest + 0.02) + 2,
        np.ones((len(logs), 1), np.float32),
    ]
    return np.hstack(measures) * weights[:, None]


def over_leads(leads: list[Array]) -> Array:
    """The mean of those that have signal in each second."""
    total = sum(leads[1:], leads[0])
    return total / np.maximum(total[:, -1:], 1)


def in_context(logits: Array, has_signal: Array) -> Array:
    """Half each second's logit and half that of the two minutes around it. In a gap, the latter."""
    around = _mean_where(logits[:, None], has_signal, CONTEXT_SECONDS)[:, 0]
    return around + 0.5 * has_signal * (logits - around)
