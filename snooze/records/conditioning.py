"""A stored signal made ready for the methods: gaps filled, Challenge units, 200 Hz."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.common.spans import runs
from snooze.records.channels import ECG, RATE, SAO2, ChannelSource, Signal
from snooze.records.formats.stored_record import StoredSignal, microvolts_per
from snooze.records.quality import clipped_stretches
from snooze.records.resampling import resampled_blocks

_FLAT_BLOCK_SECONDS = 5
_SHORTEST_FLAT_BLOCKS = 2
# Above this an oximeter is giving a code, such as 127, and not a reading.
_HIGHEST_PERCENT = 100.5
_NO_STRETCHES = np.empty((0, 2), int)
_OVERSHOOT = 2.3  # the most by which the resampling filter can magnify a signal's swing


@dataclass(frozen=True)
class _BlockRanges:
    """The lowest and the highest stored value in each block of `samples`."""

    samples: int
    lows: Array
    highs: Array

    @classmethod
    def of(cls, digital: Array, rate: float) -> "_BlockRanges":
        samples = max(2, round(_FLAT_BLOCK_SECONDS * rate))
        starts = np.arange(0, len(digital), samples)
        return cls(samples, np.minimum.reduceat(digital, starts), np.maximum.reduceat(digital, starts))

    @property
    def extremes(self) -> tuple[int, int]:
        return int(self.lows.min()), int(self.highs.max())

    def flat(self, invalid: Array | None) -> Array:
        """Find the stretches of samples in which one valid value is held."""
        is_still = self.lows == self.highs
        if invalid is not None:
            is_still &= ~invalid[:: self.samples]
        blocks = runs(is_still)
        return self.samples * blocks[blocks[:, 1] - blocks[:, 0] >= _SHORTEST_FLAT_BLOCKS]


def condition(
    channel: str, stored: StoredSignal, digital: Array, length: int
) -> tuple[Signal | None, ChannelSource]:
    """The signal, or None if it never moves, and what was wrong with it."""
    rate = stored.sampling_frequency
    factor = _unit_factor(channel, stored, digital)
    scale = stored.scale * factor
    offset = stored.offset * factor
    ranges = _BlockRanges.of(digital, rate)
    lowest, highest = ranges.extremes
    invalid = _invalid(channel, stored, Signal(digital, scale, offset), (lowest, highest))
    gaps = _NO_STRETCHES
    if invalid is not None:
        gaps = runs(invalid)
        valid = digital[~invalid]
        lowest, highest = (int(valid.min()), int(valid.max())) if len(valid) else (0, 0)
    # Saturation may rightly hold one value for minutes.
    flat = _NO_STRETCHES if channel == SAO2 else ranges.flat(invalid)
    if lowest == highest and invalid is None:
        flat = np.array([[0, len(digital)]])
    source = ChannelSource(
        stored.label,
        rate,
        stored.unit,
        flat=_in_seconds(flat.clip(max=len(digital)), rate),
        missing=_in_seconds(gaps, rate),
        clipped=() if channel == SAO2 else clipped_stretches(channel, digital, rate, (lowest, highest)),
    )
    if lowest == highest:
        return None, source

    signal = Signal(digital if invalid is None else _fill(digital, invalid, gaps, rate), scale, offset)
    if rate != RATE or len(digital) != length:
        signal = _resampled(signal, rate, length, (lowest, highest), smooth=channel != SAO2)
    if channel == SAO2 and max(lowest * scale, highest * scale) + offset > 99.99:
        signal = Signal(np.minimum(signal.values(), 100))
    return replace(signal, gaps=np.rint(gaps * (RATE / rate)).astype(np.int64) if len(gaps) else None), source


def _invalid(channel: str, stored: StoredSignal, signal: Signal, extremes: tuple[int, int]) -> Array | None:
    """Mark the samples that are no measurement. The `extremes` mostly show that there are none."""
    digital = signal.stored
    invalid = digital == stored.invalid_value if extremes[0] == stored.invalid_value else None
    if channel != SAO2:
        return invalid
    readings = (abs(signal.scale) / 2, _HIGHEST_PERCENT)
    least, most = sorted((percent - signal.offset) / signal.scale for percent in readings)
    if least < extremes[0] and extremes[1] < most:
        return invalid
    no_reading = (digital <= least) | (digital >= most)
    return no_reading if invalid is None else invalid | no_reading


def _in_seconds(stretches: Array, rate: float) -> tuple[tuple[float, float], ...]:
    return tuple((start / rate, stop / rate) for start, stop in stretches.tolist())


def _unit_factor(channel: str, stored: StoredSignal, digital: Array) -> float:
    if channel == SAO2:
        sample = digital[:: max(1, len(digital) // 5000)]
        values = sample[sample != stored.invalid_value] * stored.scale + stored.offset
        readings = values[(values > 0.3) & (values <= _HIGHEST_PERCENT)]
        return 100.0 if len(readings) and np.median(readings) < 1.5 else 1.0
    microvolts = microvolts_per(stored.unit)
    return 1.0 if not microvolts else microvolts / 1000 if channel == ECG else microvolts


def _fill(digital: Array, invalid: Array, gaps: Array, rate: float) -> Array:
    """Bridge gaps of up to a second, which are mostly clipping; hold the median through the rest."""
    filled = digital.copy()
    edges = np.unique(np.concatenate([gaps[:, 0] - 1, gaps[:, 1]]))
    edges = edges[(edges >= 0) & (edges < len(digital))]
    filled[invalid] = np.rint(np.interp(np.flatnonzero(invalid), edges, digital[edges]))
    long_gaps = gaps[gaps[:, 1] - gaps[:, 0] > rate]
    median = np.median(digital[~invalid]) if len(long_gaps) else 0
    for start, stop in long_gaps:
        filled[start:stop] = median
    return filled


def _resampled(
    signal: Signal, rate: float, length: int, extremes: tuple[int, int], *, smooth: bool
) -> Signal:
    # Without its mean, a signal on an offset gains no ripple from the filter's phases.
    centre = float(np.mean(signal.stored[:: max(1, len(signal.stored) // 50_000)]))
    blocks = resampled_blocks(signal.stored, rate, length, centre, smooth=smooth)
    swing = max(extremes[1] - centre, centre - extremes[0]) * _OVERSHOOT
    packed = _packed(blocks, length, swing if smooth and signal.stored.itemsize <= 2 else None)
    return Signal(packed.stored, packed.scale * signal.scale, signal.offset + centre * signal.scale)


def _packed(blocks: Iterable[Array], length: int, swing: float | None) -> Signal:
    """What came from 16 bits and stays within `swing` of zero goes back into 16, to halve its memory."""
    stored = np.empty(length, np.int16 if swing else np.float32)
    step = (swing or 32767) / 32767
    start = 0
    for block in blocks:
        if swing:
            block *= np.float32(1 / step)
            np.rint(block, out=block).clip(-32767, 32767, out=block)
        stored[start : start + len(block)] = block
        start += len(block)
    return Signal(stored, step)


def difference(one: Signal, other: Signal) -> Signal | None:
    """None where they cancel, as two copies of one lead do."""
    parts = slices(len(one.stored), 1 << 16)

    def blocks() -> Iterable[Array]:
        return (one.values(part.start, part.stop) - other.values(part.start, part.stop) for part in parts)

    extremes = np.array([(block.min(), block.max()) for block in blocks()])
    lowest = float(extremes.min())
    highest = float(extremes.max())
    if lowest == highest:
        return None
    centre = np.float32((lowest + highest) / 2)
    is_small = max(one.stored.itemsize, other.stored.itemsize) <= 2
    packed = _packed(
        (block - centre for block in blocks()), len(one.stored), (highest - lowest) / 2 if is_small else None
    )
    gaps = [signal.gaps for signal in (one, other) if signal.gaps is not None]
    return Signal(packed.stored, packed.scale, float(centre), np.vstack(gaps) if gaps else None)
