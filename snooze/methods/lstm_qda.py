"""Nesaragi and colleagues' instantaneous frequency and spectral entropy, for 90 LSTMs."""

from dataclasses import replace
from functools import partial

import numpy as np

from snooze.common.arrays import Array
from snooze.dsp import centre_and_spread, dft_matrix, frames, power
from snooze.methods.base import Graphs, Grid, Method, Options, mean_of_graphs
from snooze.methods.stand_ins import fill_channels
from snooze.records.channels import CHANNELS, RATE, SAO2, Signal
from snooze.records.recording import Recording

GRID = Grid(window=60 * RATE, hop=30 * RATE)
FRAME = 188
FRAME_HOP = 46
FRAMES = 258
# The kinds of features. The last two are the paper's, from the signal less its centre and from it as it is.
LOGARITHMIC = "logarithmic"
PLAIN = "plain"
UNCENTRED = "uncentred"

_CHANNELS = tuple(channel for channel in CHANNELS if channel != SAO2)
FEATURES = 2 * len(_CHANNELS)
_BINS = np.arange(FRAME // 2 + 1)
_MINUTES_IN_CACHE = 12
_TINY = np.float32(1e-20)
_LEAST_EXCESS = np.array([2e-3, 5e-4], np.float32)  # of frequency and entropy


def minute_features(minutes: Array, dft: Array) -> Array:
    """(minutes, 258, 2): the power-weighted mean frequency in Hz, and entropy from 0 to 1."""
    padded = np.pad(minutes, ((0, 0), (0, (FRAMES - 1) * FRAME_HOP + FRAME - GRID.window)))
    spectra = power(np.lib.stride_tricks.sliding_window_view(padded, FRAME, axis=1)[:, ::FRAME_HOP], dft)
    spectra /= spectra.sum(axis=1, keepdims=True) + _TINY
    frequency = spectra @ (_BINS * RATE / FRAME).astype(np.float32)
    entropy = np.einsum("ij,ij->i", spectra, np.log(spectra + _TINY)) / np.float32(-np.log(len(_BINS)))
    return np.stack([frequency, entropy], axis=1).reshape(-1, FRAMES, 2)


def spectrum_matrix() -> Array:
    return dft_matrix(np.kaiser(FRAME, 20), _BINS)


def standardised(features: Array) -> Array:
    """The log of each feature's distance from a constant signal's, z-scored over the record.

    A frame is far shorter than a breath, so for a belt all that varies lies just above that constant.
    """
    constant = minute_features(np.ones((1, GRID.window), np.float32), spectrum_matrix())[0, 0]
    return _z_scored(np.log(np.abs(features - constant) + _LEAST_EXCESS), 0.01)


def _z_scored(features: Array, least_deviation: float = 1e-4) -> Array:
    mean, deviation = (measure(features, axis=(0, 1), dtype=float) for measure in (np.mean, np.std))
    return (features - mean.astype(np.float32)) / np.maximum(deviation, least_deviation).astype(np.float32)


def _features(channel: str, signal: Signal, kind: str) -> Array:
    centre, spread = centre_and_spread(signal)
    if kind == UNCENTRED:
        centre = 0.0
    dft = spectrum_matrix() / np.float32(spread)
    batches = frames(
        signal, GRID.step_count(len(signal.stored)), window=GRID.window, hop=GRID.hop, minus=centre
    )
    features = np.concatenate([minute_features(minutes, dft) for _, minutes in batches])
    return standardised(features) if kind == LOGARITHMIC else _z_scored(features)


def prepare(recording: Recording, options: Options) -> Array:
    """(minutes, 258 frames, 24). An absent or silent channel is all zeros."""
    rows = np.zeros((len(_CHANNELS), GRID.step_count(recording.signal_length), FRAMES, 2), np.float32)
    fill_channels(rows, _CHANNELS, recording, partial(_features, kind=options.get("features", LOGARITHMIC)))
    return rows.transpose(1, 2, 0, 3).reshape(-1, FRAMES, FEATURES)


def infer(inputs: Array, graphs: Graphs) -> Array:
    return mean_of_graphs(inputs, graphs, batch_size=_MINUTES_IN_CACHE)


def _prepare_whole_minutes(recording: Recording, options: Options) -> Array:
    """The whole minutes that start every 30 s, and then a row of zeros that stands for the night's end."""
    whole = max(recording.signal_length // GRID.hop * GRID.hop, GRID.window)
    minutes = prepare(recording.opening(whole // RATE), options)
    return np.pad(minutes, ((0, 1), (0, 0), (0, 0)))


def first_halves(answers: Array) -> Array:
    """Give each whole minute's answer to its first 30 s, and their mean to the 30 to 60 s that are left."""
    return np.pad(answers, ((0, 2), (0, 0)), mode="mean")


def _infer_first_halves(inputs: Array, graphs: Graphs) -> Array:
    return first_halves(infer(inputs[:-1], graphs))


_AVERAGING = Method(
    "lstm-qda", _CHANNELS, GRID, prepare, infer, options={"features": (LOGARITHMIC, PLAIN, UNCENTRED)}
)
# How the authors' entry predicts. A model's card chooses it by its input version.
AS_AUTHORS = replace(
    _AVERAGING,
    grid=Grid(window=GRID.hop, hop=GRID.hop),
    prepare=_prepare_whole_minutes,
    infer=_infer_first_halves,
    input_version=2,
)
METHOD = replace(_AVERAGING, earlier=(AS_AUTHORS,))
