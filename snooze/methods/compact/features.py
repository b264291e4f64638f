"""What `compact` measures each second.

Every measure is relative to its channel's running level, so gain and units do not matter, and
none reaches 50 Hz, so neither does mains hum. Each function gives (seconds, its width).
"""

from itertools import pairwise

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.dsp import centre_and_spread, decimate, dft_matrix, frames, low_pass_taps, power, running_mean
from snooze.records.channels import RATE, Signal

WAVE_RATE = 8
BAND_EDGES_HZ = (0.5, 2, 4, 8, 12, 16, 24, 35)
BREATHING_WIDTH = WAVE_RATE + 6
BELT_PAIR_WIDTH = 2
CHIN_WIDTH = 4
HEART_WIDTH = 5
SATURATION_WIDTH = 2
SCALP_WIDTH = 2 * (len(BAND_EDGES_HZ) - 1)

_LEVEL_SECONDS = 181
_LOCAL_SECONDS = 41
_BREATH_LAGS = np.arange(2 * WAVE_RATE, 8 * WAVE_RATE)
_BEAT_RATE = 100
_SECONDS_IN_CACHE = 2048


def _fit_length(values: Array, length: int) -> Array:
    return np.pad(values[:length], (0, max(0, length - len(values))), mode="edge")


def _log_size(squares: Array) -> Array:
    """log of an RMS. A floor far under its usual value keeps silence finite and near."""
    sample = squares[:: max(1, len(squares) // 2000)]
    usual = np.maximum(np.quantile(sample, 0.75, axis=0), 1e-6 * sample.mean(axis=0))
    return 0.5 * np.log(squares + (1e-3 * usual + 1e-30).astype(np.float32))


def _relative(logs: Array, seconds: int = _LEVEL_SECONDS) -> Array:
    return np.arcsinh(2 * (logs - running_mean(logs, seconds)))


def _row_means(values: Array) -> Array:
    return values @ np.full(values.shape[1], 1 / values.shape[1], np.float32)


def breathing(signal: Signal, seconds: int) -> Array:
    """The wave at 8 Hz; its depth against two spans; roughness; and how one breath repeats the last."""
    wave = decimate(signal, low_pass_taps(2.5, 251), RATE // WAVE_RATE, minus=centre_and_spread(signal)[0])
    wave = _fit_length(wave, seconds * WAVE_RATE)
    wave = wave - running_mean(wave, 15 * WAVE_RATE + 1)
    rows = wave.reshape(seconds, WAVE_RATE)
    depth = _log_size(running_mean(_row_means(rows * rows), 5))
    bends = np.diff(np.pad(wave, 1, mode="edge"), 2).reshape(rows.shape)
    roughness = _log_size(running_mean(_row_means(bends * bends), 3))
    scaled = np.arcsinh(rows * np.exp(-running_mean(depth, _LEVEL_SECONDS))[:, None])
    likeness, period = _repetition(scaled)
    measures = [
        _relative(depth),
        _relative(depth, _LOCAL_SECONDS),
        _relative(roughness),
        (roughness - depth + 2).clip(-3, 3),
        1 + 0.7 * np.log(1.02 - likeness),
        _relative(period, _LOCAL_SECONDS),
    ]
    return np.column_stack([scaled, *measures])


def _repetition(rows: Array) -> tuple[Array, Array]:
    """The best match of five seconds with the stretch 2-8 s later, and the log of that lag."""
    margin = int(_BREATH_LAGS[-1]) // (2 * WAVE_RATE) + 1  # seconds
    # Row k holds sample k of every second, counted from `margin` seconds before it, so any shift is a slice.
    phases = np.pad(rows, ((margin, margin), (0, 0))).T.copy()
    halves = [
        (margin * WAVE_RATE - lag // 2, margin * WAVE_RATE + lag - lag // 2) for lag in _BREATH_LAGS.tolist()
    ]
    (early, late) = np.array(halves).T
    logs = np.log(_BREATH_LAGS).astype(np.float32)
    likeness, period = np.empty((2, len(rows)), np.float32)
    for part in slices(len(rows), _SECONDS_IN_CACHE):
        first = max(part.start - 2, 0)
        last = min(part.stop + 2, len(rows))
        shifted = np.vstack([phases[:, first + shift : last + shift] for shift in range(2 * margin + 1)])
        seconds = [shifted[start : start + WAVE_RATE] for start in range(len(shifted) - WAVE_RATE + 1)]
        pairs = [*halves, *((start, start) for start in range(len(seconds)))]
        products = np.zeros((len(pairs), part.stop - part.start + 4), np.float32)
        for row, (one, other) in zip(
            products[:, first - part.start + 2 : last - part.start + 2], pairs, strict=True
        ):
            np.einsum("ij,ij->j", seconds[one], seconds[other], out=row)
        sums = products[:, :-4] + products[:, 1:-3] + products[:, 2:-2] + products[:, 3:-1] + products[:, 4:]
        energies = sums[len(halves) :]
        matches = 2 * sums[: len(halves)] / (energies[early] + energies[late] + np.float32(1e-3 * WAVE_RATE))
        # A soft choice moves smoothly with the signal; the tilt prefers one breath to two.
        weights = np.exp(20 * (matches - 0.3 * logs[:, None]))
        likeness[part] = matches.max(axis=0).clip(-1, 1)
        period[part] = logs @ weights / weights.sum(axis=0)
    return likeness, period


def belt_pair(abdomen: Array, chest: Array) -> Array:
    """How far the belts move together, and the change in that; blind to either belt's polarity."""
    one = abdomen[:, :WAVE_RATE]
    other = chest[:, :WAVE_RATE]
    cross, energy = (
        running_mean(_row_means(values), 5) for values in (2 * one * other, one * one + other * other)
    )
    together = cross / (energy + 1e-3)
    usual = running_mean(together, _LOCAL_SECONDS)
    return np.column_stack([together * usual, 3 * np.abs(together - usual)])


def _band_powers(signal: Signal, count: int, window: int, hop: int, edges_hz: tuple[float, ...]) -> Array:
    hertz = np.arange(window // 2) * RATE / window
    bins = np.flatnonzero((hertz >= edges_hz[0]) & (hertz < edges_hz[-1]))
    # A frame's offset must not leak into the lowest band.
    dft = dft_matrix(np.hanning(window + 2)[1:-1], bins, ignores_offset=True)
    bands = np.array(
        [(hertz[bins] >= low) & (hertz[bins] < high) for low, high in pairwise(edges_hz)], np.float32
    )
    centre, spread = centre_and_spread(signal)
    dft /= np.float32(spread)
    powers = np.empty((count, len(bands)), np.float32)
    for part, windows in frames(
        signal, count, window=window, hop=hop, first=(hop - window) // 2, minus=centre
    ):
        powers[part] = power(windows, dft) @ bands.T
    return powers


def band_logs(signal: Signal, seconds: int) -> Array:
    return _log_size(_band_powers(signal, seconds, 2 * RATE, RATE, BAND_EDGES_HZ))


def scalp(signal: Signal, seconds: int) -> Array:
    return bands_and_shape(band_logs(signal, seconds))


def bands_and_shape(logs: Array) -> Array:
    """Seven bands, each against its running level, and the spectrum's shape."""
    shape = running_mean(logs, 9)
    return np.hstack([_relative(logs), (shape - _row_means(shape)[:, None]).clip(-3, 3)])


def _quarters(signal: Signal, seconds: int, edges_hz: tuple[float, float]) -> Array:
    """A band's log size in each quarter of a second, least first: a heartbeat touches only some."""
    logs = _log_size(_band_powers(signal, 4 * seconds, RATE // 4, RATE // 4, edges_hz))
    return np.sort(logs.reshape(seconds, 4), axis=1)


def chin(signal: Signal, seconds: int) -> Array:
    quarters = _quarters(signal, seconds, (12, 42))
    tone = _row_means(quarters[:, :2])
    mean = _row_means(quarters)
    peak = quarters[:, 3]
    return np.column_stack(
        [_relative(tone), _relative(peak), _relative(mean), _relative(mean, _LOCAL_SECONDS)]
    )


def find_beats(signal: Signal) -> tuple[Array, Array]:
    """Seconds and heights of the QRS complexes, whichever way up they are."""
    taps = low_pass_taps(25, 41) - low_pass_taps(6, 41)
    energy = np.square(decimate(signal, taps, RATE // _BEAT_RATE, minus=centre_and_spread(signal)[0]))
    energy = np.convolve(np.pad(energy, _BEAT_RATE), np.hanning(13)[1:-1].astype(np.float32), "same")
    # Maxima over spans that double, up to 0.31 s either side.
    highest = energy
    for shift in (1, 2, 4, 8, 16, 31):
        highest = np.maximum(highest[shift:], highest[:-shift])
    inner = energy[31:-31]
    peaks = 31 + np.flatnonzero((inner == highest) & (inner > energy[30:-32]))
    if len(peaks):
        heights = np.sqrt(energy[peaks])
        peaks = peaks[heights > 0.45 * running_mean(heights, 21)]
    before, top, after = (energy[peaks + shift].astype(float) for shift in (-1, 0, 1))
    between = 0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-30)
    return (peaks + between) / _BEAT_RATE - 1, np.sqrt(top)


def heart(signal: Signal, seconds: int) -> Array:
    """Pulse against two spans, its jumps, the beats' height, and muscle noise between them."""
    times, heights = find_beats(signal)
    noise = _relative(_row_means(_quarters(signal, seconds, (28, 46))[:, :2]))
    if len(times) < 4:
        return np.column_stack([np.zeros((seconds, HEART_WIDTH - 1), np.float32), noise])
    pulse = -np.log(np.diff(times).clip(0.3, 2.5))
    # A median of three passes over one missed or early beat.
    steady = np.sort(np.lib.stride_tricks.sliding_window_view(np.pad(pulse, 1, mode="edge"), 3), axis=1)[:, 1]
    rate, jumps, height = (
        np.interp(np.arange(seconds) + 0.5, times[1:], values).astype(np.float32)
        for values in (steady, np.abs(pulse - steady), np.log(heights[1:]))
    )
    measures = [
        _relative(8 * rate),
        _relative(8 * rate, _LOCAL_SECONDS),
        np.tanh(5 * jumps),
        _relative(4 * height, _LOCAL_SECONDS),
    ]
    return np.column_stack([*measures, noise])


def saturation(signal: Signal, seconds: int) -> Array:
    """Departures from the running level, over two spans. The level itself is not shown."""
    blocks = frames(signal, len(signal.stored) // RATE, window=RATE, hop=RATE)
    means = np.concatenate([*(_row_means(rows) for _, rows in blocks), signal.values(len(signal.stored) - 1)])
    percent = _fit_length(means, seconds).clip(50, 100)
    return np.column_stack([_relative(percent / 4), _relative(percent / 4, _LOCAL_SECONDS)])
