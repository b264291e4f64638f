"""Zabihi and colleagues' images of distances between a signal's states, for a 2-D CNN."""

from functools import partial

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.dsp import centre_and_spread, excerpt
from snooze.methods.base import Grid, Method, Options, mean_of_graphs
from snooze.methods.stand_ins import sources_of
from snooze.records.channels import ABD, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

GRID = Grid(window=30 * RATE, hop=5 * RATE)
SIDE = 50
LAG = 37
STATES = GRID.window - LAG
BIN_EDGES = np.rint(np.linspace(0, STATES, SIDE + 1)).astype(int)
CWT_HZ = np.geomspace(80, 0.04, SIDE)

_CHANNELS = ("C3-M2", ABD, SAO2)
_WINDOWS_PER_TASK = 128

# A pixel averages 119 x 119 distances. A lattice of 60 pairs, and the 60 of its mirror pixel, use
# every state of both bins once, so only the interplay of the two states is sampled.
_PAIRS = 60
_LATTICE_STEP = 23
_ROW_STATES = BIN_EDGES[:-1] + 2 * np.arange(_PAIRS)[:, None]
_COLUMN_STATES = np.minimum(
    BIN_EDGES[:-1] + 2 * (_LATTICE_STEP * np.arange(_PAIRS) % _PAIRS)[:, None] + 1, STATES - 1
)

_MORLET_CYCLES = 6.0
_CWT_MARGIN = 75 * RATE  # three deviations of the slowest wavelet
_CWT_CELL = 40  # divides both the hop and a pixel's 120 samples


def distance_image(window: Array) -> Array:
    """Mean distances in units of epsilon, the window's deviation; those up to epsilon count as 0."""
    if window.min() == window.max():
        return np.zeros((SIDE, SIDE), np.float32)
    values = window - window.mean()
    values /= np.sqrt(values @ values / len(values))
    now = values[:STATES]
    later = values[LAG:]
    lengths = now * now + later * later
    ones = np.ones(STATES, np.float32)
    # |a - b|^2 = |a|^2 + |b|^2 - 2 a.b, as one product for each point of the lattice.
    rows = np.stack([-2 * now, -2 * later, lengths, ones]).take(_ROW_STATES, axis=1).transpose(1, 2, 0)
    columns = np.stack([now, later, ones, lengths]).take(_COLUMN_STATES, axis=1).transpose(1, 0, 2)
    squares = rows @ columns
    near = (squares <= 1).view(np.uint8).sum(axis=0, dtype=np.uint8)
    total = np.sqrt(squares.clip(1, np.inf, out=squares), out=squares).sum(axis=0) - near
    return (total + total.T) / np.float32(2 * _PAIRS)


def _distance_images(signal: Signal, windows: slice) -> Array:
    values = signal.values(windows.start * GRID.hop, (windows.stop - 1) * GRID.hop + GRID.window)
    starts = range(0, (windows.stop - windows.start) * GRID.hop, GRID.hop)
    values = np.pad(values, (0, starts[-1] + GRID.window - len(values)), mode="symmetric")
    return np.stack([distance_image(values[start : start + GRID.window]) for start in starts])


def cwt_images(signal: Signal, windows: slice) -> Array:
    """Morlet magnitudes from 80 Hz down to 0.04 Hz, each image over its mean."""
    from scipy import fft

    start = windows.start * GRID.hop
    stop = (windows.stop - 1) * GRID.hop + GRID.window
    values = excerpt(signal, start - _CWT_MARGIN, stop + _CWT_MARGIN, minus=centre_and_spread(signal)[0])
    size = fft.next_fast_len(len(values))
    spectrum = fft.rfft(values, size)
    hertz = fft.rfftfreq(size, 1 / RATE).astype(np.float32)
    cells = np.empty((SIDE, (stop - start) // _CWT_CELL), np.float32)
    for row, centre in zip(cells, CWT_HZ.tolist(), strict=True):
        band = fft.ifft(spectrum * np.exp(-0.5 * (_MORLET_CYCLES * (hertz / centre - 1)) ** 2), size)
        row[:] = np.abs(band[_CWT_MARGIN : _CWT_MARGIN + stop - start]).reshape(-1, _CWT_CELL).mean(axis=1)
    framed = np.lib.stride_tricks.sliding_window_view(cells, GRID.window // _CWT_CELL, axis=1)
    images = framed[:, :: GRID.hop // _CWT_CELL].swapaxes(0, 1).reshape(-1, SIDE, SIDE, 3).mean(axis=3)
    means = images.mean(axis=(1, 2), keepdims=True)
    return np.divide(images, means, out=np.zeros_like(images), where=means > 0)


def prepare(recording: Recording, options: Options) -> Array:
    """(windows, 3 channels, 50, 50)."""
    draw = cwt_images if options.get("image") == "cwt" else _distance_images
    images = np.zeros((GRID.step_count(recording.signal_length), len(_CHANNELS), SIDE, SIDE), np.float32)

    # By each window's middle.
    ahead = GRID.window // GRID.hop // 2
    is_off = {
        name: signal.is_off(len(images) + ahead, GRID.hop)[ahead:]
        for name, signal in recording.signals.items()
    }

    signals = {name: signal.without_drift() for name, signal in recording.signals.items()}

    def fill(windows: slice) -> None:
        for index, channel in enumerate(_CHANNELS):
            is_empty = np.ones(windows.stop - windows.start, bool)
            for source in sources_of(channel, recording):
                if (is_taken := is_empty & ~is_off[source][windows]).any():
                    images[windows, index][is_taken] = draw(signals[source], windows)[is_taken]
                    is_empty &= ~is_taken

    thread_map(fill, slices(len(images), _WINDOWS_PER_TASK))
    return images


METHOD = Method(
    "distance-cnn",
    _CHANNELS,
    GRID,
    prepare,
    partial(mean_of_graphs, batch_size=32),
    options={"image": ("distance", "cwt")},
)
