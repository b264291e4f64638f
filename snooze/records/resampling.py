"""Any rate to 200 Hz, as scipy.signal.resample_poly does it, in less time than importing that takes."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from snooze.common.arrays import Array, ceil_div, slices
from snooze.records.channels import RATE

_SAMPLES_IN_CACHE = 1 << 16
_LARGEST_BAND = 1 << 20
_KERNEL_STEPS = 32768  # in the table of the filter, from one input sample to the next


def _taps(up: int, down: int, smooth: bool) -> Array:
    """At `up` times the input's rate: a low-pass filter, or a triangle that draws straight lines."""
    if not smooth:
        return 1 - np.abs(np.arange(-up, up + 1)) / up
    wider = max(up, down)
    taps = np.sinc(np.arange(-10 * wider, 10 * wider + 1) / wider) * np.kaiser(20 * wider + 1, 5.0)
    return up * taps / taps.sum()


@lru_cache(maxsize=16)
def _band(up: int, down: int, smooth: bool) -> tuple[Array, int, int] | None:
    """A matrix that turns `hop` samples, and `reach` more on either side, into outputs. None if too large."""
    half = 10 * max(up, down) if smooth else up
    reach = ceil_div(half, up)
    hop = down * ceil_div(2 * reach, down)
    if (hop + 2 * reach) * (hop * up // down) > _LARGEST_BAND:
        return None
    lags = np.arange(hop * up // down) * down - (np.arange(hop + 2 * reach)[:, None] - reach) * up
    band = np.where(np.abs(lags) <= half, _taps(up, down, smooth).take(lags + half, mode="clip"), 0)
    return band.astype(np.float32), hop, reach


def resampled_blocks(
    digital: Array, rate: float, length: int, centre: float, *, smooth: bool
) -> Iterator[Array]:
    """`length` samples of digital - centre in all, a cache's worth at a time. The ends are held."""
    ratio = Fraction(RATE / rate).limit_denominator(100_000)
    banded = _band(ratio.numerator, ratio.denominator, smooth)
    if banded is None:
        yield from _at_an_awkward_ratio(digital, rate / RATE, length, centre, smooth)
        return
    band, hop, reach = banded
    width = band.shape[1]
    for rows in slices(ceil_div(length, width), max(1, _SAMPLES_IN_CACHE // max(width, hop))):
        start = rows.start * hop - reach
        stop = (rows.stop + 1) * hop - reach
        is_inside = start >= 0 and stop <= len(digital)
        values = (
            digital[start:stop] if is_inside else digital.take(np.arange(start, stop), mode="clip")
        ).astype(np.float32)
        values -= np.float32(centre)
        blocks = values.reshape(-1, hop)
        result = blocks[:-1] @ band[:hop]
        result += blocks[1:, : 2 * reach] @ band[hop:]
        yield result.ravel()[: length - rows.start * width]


def _at_an_awkward_ratio(
    digital: Array, step: float, length: int, centre: float, smooth: bool
) -> Iterator[Array]:
    """Weigh each output's own neighbours, `step` input samples apart. Memory is bounded at any ratio."""
    stretch = max(step, 1) if smooth else 1
    kernel = _taps(_KERNEL_STEPS, 1, smooth).astype(np.float32)
    reach = math.ceil(len(kernel) // 2 / _KERNEL_STEPS * stretch)
    neighbours = np.arange(1 - reach, reach + 1)
    for part in slices(length, max(1, _SAMPLES_IN_CACHE // len(neighbours))):
        positions = np.arange(part.start, part.stop)[:, None] * step
        inputs = positions.astype(np.intp) + neighbours
        lags = np.rint((inputs - positions) * (_KERNEL_STEPS / stretch)).astype(np.intp)
        weights = kernel.take(lags + len(kernel) // 2, mode="clip")
        values = digital.take(inputs, mode="clip").astype(np.float32) - np.float32(centre)
        yield np.einsum("ij,ij->i", values, weights) / np.float32(stretch)
