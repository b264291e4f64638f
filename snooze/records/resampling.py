"""Any rate to 200 Hz, as scipy.signal.resample_poly does it, in less time than importing that takes."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from snooze.arrays import Array, ceil_div
from snooze.records.channels import RATE
from snooze.system.threads import spans

_SAMPLES_IN_CACHE, _LARGEST_BAND = 1 << 16, 1 << 20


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
        yield _at_an_awkward_ratio(digital.astype(np.float32) - np.float32(centre), ratio, length, smooth)
        return
    band, hop, reach = banded
    width = band.shape[1]
    for rows in spans(ceil_div(length, width), max(1, _SAMPLES_IN_CACHE // max(width, hop))):
        start, stop = rows.start * hop - reach, (rows.stop + 1) * hop - reach
        is_inside = start >= 0 and stop <= len(digital)
        values = (
            digital[start:stop] if is_inside else digital.take(np.arange(start, stop), mode="clip")
        ).astype(np.float32)
        values -= np.float32(centre)
        blocks = values.reshape(-1, hop)
        result = blocks[:-1] @ band[:hop]
        result += blocks[1:, : 2 * reach] @ band[hop:]
        yield result.ravel()[: length - rows.start * width]


def _at_an_awkward_ratio(values: Array, ratio: Fraction, length: int, smooth: bool) -> Array:
    if not smooth or len(values) < 2:
        return np.interp(np.arange(length) / float(ratio), np.arange(len(values)), values).astype(np.float32)
    from scipy.signal import resample_poly

    result = resample_poly(values, ratio.numerator, ratio.denominator, padtype="edge")[:length]
    return np.pad(result, (0, length - len(result)), mode="edge")
