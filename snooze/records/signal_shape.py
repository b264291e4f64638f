"""Whether a signal looks like what its sensor measures. None of these tests depends on the signal's scale.

Breathing has a rhythm, EEG has a falling spectrum that changes with sleep, an ECG has beats, and SpO2 has a
limit to its slope. Signals are judged in blocks of 10 s, from a part of each, which costs little.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import as_spans, at_least, covered, runs
from snooze.records.channels import RATE

BLOCK_SECONDS = 10
_BLOCK = BLOCK_SECONDS * RATE
_SEGMENT = 2 * RATE
_WINDOW = RATE // 10  # whole cycles of 50 and 60 Hz, and of the 40 Hz that 60 becomes at a rate of 100
_HUM_HZ = (40, 50, 60)
_EEG_HZ = np.arange(2, 30)  # sweat and electrode drift lie below, and the models filter them out
_BAND_STARTS = np.array([0, 2, 5, 9, 14, 20])  # among those
_BAND_WIDTHS = np.diff(_BAND_STARTS, append=len(_EEG_HZ))
_BAND_CENTRES = np.add.reduceat(_EEG_HZ, _BAND_STARTS) / _BAND_WIDTHS
_TINY = 1e-30


@dataclass(frozen=True)
class Evidence:
    """A value a block. `level` is the power in the band that the models use.

    `is_noise` marks where the signal does not have its sensor's shape, and `is_sound` where it clearly has.
    """

    level: Array
    hum: Array
    is_noise: Array
    is_sound: Array
    drift: Array | float = 0.0  # the power that is slower than that band
    is_white: Array | None = None  # for EEG: its spectrum does not fall, and has no alpha
    unrepeated: Array | None = None  # for EEG: the power by which one second differs from the one before


def smoothed(blocks: Array, width: int) -> Array:
    """A running mean along the first axis, over as many blocks as there are near an end."""
    before = width // 2
    after = (width + 1) // 2
    count = len(blocks)
    totals = np.zeros((count + width, *blocks.shape[1:]))
    np.cumsum(blocks, axis=0, out=totals[before + 1 : before + 1 + count])
    totals[before + 1 + count :] = totals[before + count]
    places = np.arange(count)
    counts = np.minimum(places + after, count) - np.maximum(places - before, 0)
    return ((totals[width:] - totals[:-width]).T / counts).T


@cache
def _waves(hertz: tuple[float, ...], length: int, rate: float) -> Array:
    """Tapered cosines and then sines, as columns that give no answer to a straight line."""
    taper = np.hanning(length)
    angles = 2 * np.pi * np.outer(np.arange(length), hertz) / rate
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * taper[:, None]
    line = np.linalg.qr(np.vander(np.arange(length), 2))[0]
    return ((waves - line @ (line.T @ waves)) * np.sqrt(2 / length / (taper @ taper))).astype(np.float32)


def _powers(segments: Array, waves: Array) -> Array:
    parts = segments @ waves
    parts *= parts
    return parts[:, : waves.shape[1] // 2] + parts[:, waves.shape[1] // 2 :]


def _off_a_line(spectra: Array, hertz: Array, weights: Array | float = 1.0) -> Array:
    """What is left of log spectra once a power law is taken out. Noise of any colour is such a law."""
    design = np.column_stack([np.ones(len(hertz)), np.log(hertz)])
    weighted = design.T * weights
    return spectra @ (np.eye(len(hertz)) - design @ np.linalg.solve(weighted @ design, weighted)).T


def _bend(bands: Array) -> Array:
    """How far an EEG's log spectrum is from a power law."""
    left = _off_a_line(bands, _BAND_CENTRES)
    return np.sqrt(np.einsum("...i,...i", left, left) / len(_BAND_CENTRES))


def _spread(features: Array) -> Array:
    """As the standard deviation, but a few outliers do not count."""
    return np.subtract(*np.quantile(features, [0.84, 0.16], axis=0)) / 2


def _with_sharp_edges(spans: Array, features: Array, reach: int) -> Array:
    """A test over minutes blurs a fault's edges, so each is moved to where the blocks' features change."""
    count = len(features)
    moved = []
    for start, stop in spans.tolist():
        inside = features[start:stop]
        centre = np.median(inside, axis=0)
        spread = _spread(inside).clip(0.1, 1.2)
        # Each block that is like the inside speaks for taking it in, and each that is not speaks against.
        votes = np.r_[0, np.cumsum((3.5 - np.square((features - centre) / spread).mean(axis=1)).clip(-6, 1))]
        first = max(start - reach, 0)
        last = min(stop + reach, count)
        middle = (start + stop) // 2
        moved.append(
            (
                first + int(np.argmin(votes[first : middle + 1])),
                middle + int(np.argmax(votes[middle : last + 1])),
            )
        )
    return covered(as_spans(moved, int), count)


def _long_runs(mask: Array, shortest: int) -> Array:
    """A few blocks that just miss do not interrupt a run."""
    return at_least(runs(smoothed(mask, 9) > 0.5), shortest)


def _windows(stored: Array, step: int) -> tuple[Array, Array, Array]:
    """Of a tenth of a second every `step` samples: the mean, and the power in mains hum and in all else."""
    windows = stored[: len(stored) // _BLOCK * _BLOCK].reshape(-1, step)[:, :_WINDOW].astype(np.float32)
    means = windows @ np.full(_WINDOW, 1 / _WINDOW, np.float32)
    faster = windows[:: RATE // step] - means[:: RATE // step, None]
    angles = 2 * np.pi * np.outer(np.arange(_WINDOW), _HUM_HZ) / RATE
    tones = faster @ (np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(2) / _WINDOW).astype(np.float32)
    hum = np.einsum("ij,ij->i", tones, tones)
    rest = np.maximum(np.einsum("ij,ij->i", faster, faster) / _WINDOW - hum, 0)
    hum, rest = (values.reshape(-1, BLOCK_SECONDS).mean(axis=1) for values in (hum, rest))
    # Noise has some power at those frequencies too.
    return means, hum * (hum > rest), rest


def of_muscle(stored: Array) -> Evidence:
    """An EMG is itself noise, so only its level can tell."""
    _, hum, rest = _windows(stored, RATE)
    return Evidence(rest, hum, *np.zeros((2, len(hum)), bool))


def of_breathing(stored: Array) -> Evidence:
    means, hum, rest = _windows(stored, RATE // 2)
    seconds = means[::2].reshape(-1, BLOCK_SECONDS)
    ramp = np.arange(BLOCK_SECONDS) - (BLOCK_SECONDS - 1) / 2
    level = (seconds - np.outer(seconds @ ramp, ramp) / (ramp @ ramp)).var(axis=1, ddof=2)
    # Spectra of 32 s around each block. Differences keep a drift from leaking into them.
    hertz = np.arange(2, 32) / 32
    steps = np.diff(np.pad(means, (23, 22), mode="reflect"))
    segments = np.lib.stride_tricks.sliding_window_view(steps, 64)[:: 2 * BLOCK_SECONDS][: len(level)]
    logs = np.log(
        _powers(segments, _waves(tuple(hertz), 64, 2)) / np.sin(np.pi * hertz / 2, dtype=np.float32) ** 2
        + np.float32(_TINY)
    )
    # Each counts alike, so that a movement cannot drown the breaths around it.
    spectra = np.log(smoothed(np.exp((logs - logs.mean(axis=1, keepdims=True)).clip(-12, 12)), 18))
    peaks = _off_a_line(spectra, hertz, 1 / hertz)
    rhythm = (peaks[:, 1:19] + peaks[:, 2:20] + peaks[:, 3:21]).max(axis=1) / 3
    features = np.log(np.column_stack([level, rest]) + _TINY)
    spans = []
    # Noise gives about 0.35 and real breathing about 2.5. The longer a span, the surer its mean is.
    for start, stop in _long_runs(rhythm < 1.1, 24).tolist():
        # Restless breathing may have no rhythm for some minutes, but it is never as steady as noise.
        is_steady = (_spread(features[start:stop]) < (1.1, 0.7)).all()
        if rhythm[start:stop].mean() < (0.85 if stop - start >= 180 else 0.6 * is_steady):
            spans.append((start, stop))
    is_noise = _with_sharp_edges(as_spans(spans, int), features, 18)
    return Evidence(level, hum, is_noise, rhythm > 1.6, np.maximum(seconds.var(axis=1, ddof=1) - level, 0))


def _segments(stored: Array, length: int) -> Array:
    """The start of each block at 100 Hz. Every other sample is enough, and 60 Hz then shows as 40."""
    return stored[: len(stored) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)[:, :length:2].astype(np.float32)


@cache
def _slow_shapes() -> Array:
    """A slope and an arch, as columns."""
    return (
        np.linalg.qr(np.vander(np.linspace(-1, 1, RATE), 3, increasing=True))[0][:, 1:] / np.sqrt(RATE)
    ).astype(np.float32)


@cache
def _band_sums() -> Array:
    """Takes the powers at each frequency to each band's mean, and then to the totals of EEG and of hum."""
    places = np.arange(len(_EEG_HZ) + 2)[:, None]
    bands = (places >= _BAND_STARTS) & (places < _BAND_STARTS + _BAND_WIDTHS)
    return np.hstack(
        [bands / _BAND_WIDTHS, 2 * (places < len(_EEG_HZ)), 1.5 * (places >= len(_EEG_HZ))]
    ).astype(np.float32)


def of_eeg(stored: Array) -> Evidence:
    segments = _segments(stored, _SEGMENT)
    widths = _BAND_WIDTHS
    sums = _powers(segments, _waves((*_EEG_HZ, *_HUM_HZ[:2]), RATE, RATE / 2)) @ _band_sums()
    slow = segments @ _slow_shapes()
    # The logarithm of a mean of few powers is too low by a known amount, and varies by a known amount.
    bands = np.log(sums[:, :-2] + np.float32(_TINY)) + (1 / (2 * widths) + 1 / (12 * widths**2))
    chance = 1 / widths + 1 / (2 * widths**2) + 1 / (6 * widths**3)
    recent = smoothed(bands, 12)
    lasting = smoothed(bands, 48)
    fall = np.maximum.reduce(list(recent.T[:3])) - (recent[:, 4] + recent[:, 5]) / 2
    change = smoothed(bands**2 @ (1 / chance), 48) - lasting**2 @ (1 / chance)
    change /= len(widths)
    # Noise is one power law that never changes. Over ten minutes, no real EEG is both.
    spans = []
    for start, stop in _long_runs((_bend(lasting) < 0.17) & (change < 1.4), 15).tolist():
        around = bands[max(start - 20, 0) : stop + 20]
        is_straight = _bend(around.mean(axis=0)) < 0.05 + 0.4 / np.sqrt(len(around))
        if (is_straight or abs(fall[start:stop].mean()) < 0.4) and change[start:stop].mean() < 1.2:
            spans.append((start, stop))
    is_noise = _with_sharp_edges(as_spans(spans, int), bands, 40)
    is_sound = (fall > 1.2) & (fall < 7) & (_bend(recent) > 0.22)
    drift = slow[:, 0] ** 2 + slow[:, 1] ** 2
    differences = segments[:, RATE // 2 :] - segments[:, : RATE // 2]
    unrepeated = np.einsum("ij,ij->i", differences, differences) / RATE
    return Evidence(sums[:, -2], sums[:, -1], is_noise, is_sound, drift, fall < 0.6, unrepeated)


def of_ecg(stored: Array) -> Evidence:
    segments = _segments(stored, _SEGMENT + _WINDOW + 2)
    lag = _WINDOW // 2
    # A difference over a tenth of a second cancels mains hum, and a second one leaves the beats' steep sides.
    without_hum = segments[:, lag:] - segments[:, :-lag]
    squares = np.square(np.diff(without_hum))
    squares /= squares.mean(axis=1, keepdims=True) + np.float32(_TINY)
    kurtosis = np.log(np.einsum("ij,ij->i", squares, squares) / RATE + 1e-9)
    level = np.einsum("ij,ij->i", without_hum, without_hum) / (2 * RATE)
    hum = 1.5 * _powers(segments[:, :RATE], _waves(_HUM_HZ[:2], RATE, RATE / 2)).sum(axis=1)
    # Noise has a kurtosis of 3, and a real ECG of about 14.
    spans = _long_runs(smoothed(kurtosis, 5) < np.log(3.6), 24)
    features = np.column_stack([kurtosis, np.log(level + _TINY)])
    return Evidence(level, hum, _with_sharp_edges(spans, features, 6), smoothed(kurtosis, 12) > np.log(7))


def oximeter_dropouts(percent: Array, is_invalid: Array) -> Array:
    """For each second, whether SpO2 slides into a dropout or out of one. Blood cannot change so fast."""
    steps = np.diff(percent, prepend=percent[0])
    # An invalid second was filled in, so the steps to it and from it say nothing.
    steps[is_invalid | np.roll(is_invalid, 1)] = 0
    near_invalid = covered(runs(is_invalid), len(percent), 2)
    is_off = np.zeros(len(percent), bool)
    fell_at = None
    slides = sorted([*runs(steps < -1.5).tolist(), *runs(steps > 1.5).tolist()])
    for start, stop in slides:
        change = percent[stop - 1] - percent[start - 1]
        steepest = np.abs(steps[start:stop]).max()
        # Real oximeters step by up to 10 % in a second, and recover from a deep apnea by under 5 % a second.
        if not (
            steepest > 12
            or (steepest > 6 and abs(change) > 20)
            or (steepest > 4 and near_invalid[start:stop].any())
        ):
            continue
        first = fell_at if change > 0 and fell_at is not None and start - fell_at < 120 else start - 1
        is_off[first : stop + 1] = True
        fell_at = start if change < 0 else None
    return is_off & ~is_invalid
