"""A stored signal made ready for the methods: gaps filled, Challenge units, 200 Hz."""

from fractions import Fraction

import numpy as np

from snooze.arrays import Array, runs
from snooze.records.recording import ECG, RATE, SAO2, Signal, Source
from snooze.records.stored import StoredSignal
from snooze.records.units import microvolts_per

_FLAT_BLOCK_SECONDS = 5
_SHORTEST_FLAT_BLOCKS = 2


def condition(
    channel: str, stored: StoredSignal, digital: Array, length: int
) -> tuple[Signal | None, Source]:
    """The signal, or None if it never moves, and what was wrong with it."""
    rate, scale, offset = stored.sampling_frequency, stored.scale, stored.offset
    block = max(2, round(_FLAT_BLOCK_SECONDS * rate))
    starts = np.arange(0, len(digital), block)
    lows, highs = np.minimum.reduceat(digital, starts), np.maximum.reduceat(digital, starts)

    invalid = digital == stored.invalid_value if lows.min() == stored.invalid_value else None
    if channel == SAO2 and min(int(lows.min()) * scale, int(highs.max()) * scale) + offset <= abs(scale) / 2:
        probe_off = digital * np.float32(scale) + np.float32(offset) <= abs(scale) / 2
        invalid = probe_off if invalid is None else invalid | probe_off
    gaps = np.empty((0, 2), int) if invalid is None else runs(invalid)

    # Saturation may rightly hold one value for minutes.
    still = (lows == highs) & (channel != SAO2)
    if invalid is not None:
        still &= ~invalid[starts]
    flat = [run * block for run in runs(still) if run[1] - run[0] >= _SHORTEST_FLAT_BLOCKS]
    is_dead = lows.min() == highs.max()
    if invalid is not None and not is_dead:
        valid = digital[~invalid]
        is_dead = len(valid) == 0 or valid.min() == valid.max()
    if is_dead and invalid is None:
        flat = [np.array([0, len(digital)])]
    source = Source(
        stored.label,
        rate,
        stored.unit,
        flat=tuple((float(start / rate), float(min(stop, len(digital)) / rate)) for start, stop in flat),
        missing=tuple((float(start / rate), float(stop / rate)) for start, stop in gaps),
    )
    if is_dead:
        return None, source

    if invalid is not None:
        digital = _fill(digital, invalid, gaps, rate)
    if channel == SAO2:
        is_fraction = float(np.median(digital[:: max(1, len(digital) // 1000)])) * scale + offset < 1.5
        factor = 100.0 if is_fraction else 1.0
    elif microvolts := microvolts_per(stored.unit):
        factor = microvolts / 1000 if channel == ECG else microvolts
    else:
        factor = 1.0
    if rate != RATE or len(digital) != length:
        digital = _resample(digital, rate, length, smooth=channel != SAO2)
    filled = np.rint(gaps * (RATE / rate)).astype(np.int64) if len(gaps) else None
    return Signal(digital, scale * factor, offset * factor, filled), source


def _fill(digital: Array, invalid: Array, gaps: Array, rate: float) -> Array:
    """Bridge gaps of up to a second, which are mostly clipping; hold the median through the rest."""
    filled = digital.copy()
    edges = np.unique(np.concatenate([gaps[:, 0] - 1, gaps[:, 1]]))
    edges = edges[(edges >= 0) & (edges < len(digital))]
    filled[invalid] = np.rint(np.interp(np.flatnonzero(invalid), edges, digital[edges]))
    median = np.median(digital[~invalid])
    for start, stop in gaps[gaps[:, 1] - gaps[:, 0] > rate]:
        filled[start:stop] = median
    return filled


def _resample(digital: Array, rate: float, length: int, *, smooth: bool) -> Array:
    if not smooth or len(digital) < 2:
        positions = np.arange(length) * (rate / RATE)
        return np.interp(positions, np.arange(len(digital)), digital).astype(np.float32)
    from scipy.signal import resample_poly

    ratio = Fraction(RATE / rate).limit_denominator(100_000)
    # Without its mean, a signal on an offset gains no ripple from the filter's phases.
    mean = np.float32(digital.mean())
    values = resample_poly(
        digital.astype(np.float32) - mean, ratio.numerator, ratio.denominator, padtype="edge"
    )
    return np.pad(values[:length], (0, max(0, length - len(values))), mode="edge") + mean
