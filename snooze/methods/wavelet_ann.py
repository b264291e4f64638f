"""Macias and colleagues' wavelet statistics of 12.5 s segments, for a small dense network."""

from functools import partial

import numpy as np
import pywt

from snooze.common.arrays import Array, slices
from snooze.dsp import centre_and_spread
from snooze.methods.base import Grid, Method, Options
from snooze.methods.stand_ins import fill_channels
from snooze.records.channels import CHANNELS, SAO2, Signal
from snooze.records.recording import Recording

GRID = Grid(window=2500, hop=2500)
BANDS = 6
STATISTICS = 4

_FLOOR = 1e-4  # of the channel's spread; keeps flat segments finite
_SEGMENTS_IN_CACHE = 32


def segment_features(segments: Array) -> Array:
    """(segments, D2-D7, 4): mean magnitude, mean power, deviation, and magnitude over the next band's."""
    approximation, *details = pywt.wavedec(segments, "db6", mode="symmetric", level=7, axis=-1)
    bands = [*details[-2::-1], approximation]
    features = np.empty((len(segments), BANDS + 1, STATISTICS), np.float32)
    for index, band in enumerate(bands):
        mean_power = np.einsum("ij,ij->i", band, band) / band.shape[1]
        features[:, index, 0] = np.abs(band).mean(axis=1)
        features[:, index, 1] = mean_power
        features[:, index, 2] = np.sqrt(np.maximum(mean_power - band.mean(axis=1) ** 2, 0))
    features[:, :-1, 3] = (features[:, :-1, 0] + _FLOOR) / (features[:, 1:, 0] + _FLOOR)
    return features[:, :-1]


def _scaled_features(channel: str, signal: Signal, is_plain: bool = False) -> Array:
    centre, spread = centre_and_spread(signal)
    features = np.empty((GRID.step_count(len(signal.stored)), BANDS, STATISTICS), np.float32)
    for part in slices(len(features), _SEGMENTS_IN_CACHE):
        values = signal.values(part.start * GRID.hop, part.stop * GRID.hop)
        values -= np.float32(centre)
        values /= np.float32(1 if channel == SAO2 else spread)
        if missing := -len(values) % GRID.hop:
            values = np.pad(values, (0, missing), mode="symmetric")
        features[part] = segment_features(values.reshape(-1, GRID.hop))
    if is_plain:
        return (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), _FLOOR**2)
    logarithms = np.log(features + np.array([_FLOOR, _FLOOR**2, _FLOOR, 0], np.float32))
    relative = (logarithms - np.median(logarithms, axis=0)) * np.array([1, 0.5, 1, 1], np.float32)
    return np.arcsinh(3 * relative)


def prepare(recording: Recording, options: Options) -> Array:
    """(segments, 312): each feature's logarithm, relative to its median over the record.

    With `features=plain` they are the paper's, z-scored over the record.
    """
    rows = np.zeros((len(CHANNELS), GRID.step_count(recording.signal_length), BANDS, STATISTICS), np.float32)
    fill_channels(
        rows, CHANNELS, recording, partial(_scaled_features, is_plain=options.get("features") == "plain")
    )
    return rows.swapaxes(0, 1).reshape(rows.shape[1], -1)


METHOD = Method("wavelet-ann", CHANNELS, GRID, prepare, options={"features": ("logarithmic", "plain")})
