"""Filters on the hot path. They use NumPy alone: importing scipy.signal costs more than they do."""

from collections.abc import Iterator

import numpy as np

from snooze.common.arrays import Array, ceil_div, slices, zero_padded
from snooze.records.channels import RATE, Signal

_SAMPLES_IN_CACHE = 1 << 17


def excerpt(signal: Signal, start: int, stop: int, *, minus: float = 0.0) -> Array:
    """signal - minus from `start` to `stop`, with zeros beyond the ends of the record."""
    first = max(start, 0)
    values = signal.values(first, max(stop, 0))
    if minus:
        values -= np.float32(minus)
    return zero_padded(values, start - first, stop - first)


def frames(
    signal: Signal, count: int, *, window: int, hop: int, first: int = 0, minus: float = 0.0
) -> Iterator[tuple[slice, Array]]:
    """`count` frames, a cache's worth at a time, each batch with its place among them."""
    for part in slices(count, max(1, _SAMPLES_IN_CACHE // hop)):
        values = excerpt(
            signal, first + part.start * hop, first + (part.stop - 1) * hop + window, minus=minus
        )
        yield part, np.lib.stride_tricks.sliding_window_view(values, window)[::hop]


def decimate(signal: Signal, taps: Array, factor: int, *, minus: float = 0.0) -> Array:
    """Every `factor`-th sample, from the first, of a centred, zero-padded FIR filter.

    Only those samples are computed, as a product with a banded matrix.
    """
    per_block = max(8, ceil_div(2 * len(taps), factor))
    hop = per_block * factor
    count = ceil_div(len(signal.stored), factor)
    band = np.zeros((hop + len(taps) - 1, per_block), np.float32)
    for column in range(per_block):
        band[column * factor : column * factor + len(taps), column] = taps[::-1]
    result = np.empty((ceil_div(count, per_block), per_block), np.float32)
    for part, blocks in frames(
        signal, len(result), window=len(band), hop=hop, first=-(len(taps) // 2), minus=minus
    ):
        # Neither slice overlaps itself, so BLAS takes them without a copy.
        result[part] = blocks[:, :hop] @ band[:hop] + blocks[:, hop:] @ band[hop:]
    return result.ravel()[:count]


def low_pass_taps(cutoff_hz: float, length: int, rate: float = RATE) -> Array:
    taps = np.sinc(2 * cutoff_hz / rate * (np.arange(length) - length // 2)) * np.hamming(length)
    return taps / taps.sum()


def box_sum(values: Array, width: int) -> Array:
    """Centred sums over an odd `width` along the first axis, zero-padded, in float64."""
    half = width // 2
    length = len(values)
    totals = np.zeros((length + width, *values.shape[1:]))
    np.cumsum(values, axis=0, dtype=np.float64, out=totals[half + 1 : half + 1 + length])
    totals[half + 1 + length :] = totals[half + length]
    return totals[width:] - totals[:length]


def running_mean(values: Array, width: int) -> Array:
    """Centred means along the first axis, over fewer values near the ends."""
    index = np.arange(len(values))
    counts = np.minimum(index, width // 2) + np.minimum(index[::-1], width // 2) + 1
    return (box_sum(values, width) / counts.reshape(-1, *[1] * (values.ndim - 1))).astype(np.float32)


def centre_and_spread(signal: Signal) -> tuple[float, float]:
    """Median mean and median deviation of up to 512 ten-second stretches; artefacts barely move them."""
    width = min(10 * RATE, len(signal.stored))
    stretches = signal.stored[: len(signal.stored) // width * width].reshape(-1, width)
    sample = stretches[:: ceil_div(len(stretches), 512)].astype(np.float32)
    moving = sample.std(axis=1)[np.ptp(sample, axis=1) > 0]
    spread = float(np.median(moving)) if len(moving) else 1.0
    return float(np.median(sample.mean(axis=1))) * signal.scale + signal.offset, spread * abs(signal.scale)


def dft_matrix(window: Array, bins: Array, *, ignores_offset: bool = False) -> Array:
    """For `power`: the chosen DFT bins' cosines and sines over the first half of a symmetric, even window."""
    angles = 2 * np.pi * np.outer(np.arange(len(window)) - (len(window) - 1) / 2, bins) / len(window)
    parts = np.stack([np.cos(angles), np.sin(angles)]) * window[:, None]
    if ignores_offset:
        parts -= parts.mean(axis=1, keepdims=True)
    return np.ascontiguousarray(parts[:, : len(window) // 2], np.float32)


def power(frames: Array, dft: Array) -> Array:
    """Each frame is folded about its middle, which halves the products: cosines are even and sines odd."""
    half = dft.shape[1]
    front = frames[..., :half]
    back = np.ascontiguousarray(frames[..., : half - 1 : -1])
    real = (front + back).reshape(-1, half) @ dft[0]
    imaginary = (front - back).reshape(-1, half) @ dft[1]
    real *= real
    imaginary *= imaginary
    real += imaginary
    return real
