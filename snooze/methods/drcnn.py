"""Howe-Patterson, Pourbabaee and Benard's dense recurrent convolutional network."""

from dataclasses import replace
from functools import partial

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.dsp import box_sum, decimate
from snooze.methods.base import AS_RECORDED, Graph, Graphs, Grid, Method, Options
from snooze.methods.stand_ins import fill_channels
from snooze.records.channels import CHANNELS, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

GRID = Grid(window=RATE, hop=RATE, interpolate=True)
INPUT_RATE = 50
POOLS = (2, 5, 5)
DILATIONS = (1, 2, 4, 8, 16, 32, 16, 8, 4, 2, 1)
GROWTH = 24
LSTM_UNITS = 128
EPSILON = 1e-5
ROOT_TWO = 1.41421
WAKE, APNEA, SLEEP, AROUSAL = range(4)

_CHANNELS = CHANNELS[:12]
_LEVEL_WIDTH = 18 * 60 * INPUT_RATE + 1
# The authors filtered stored integers, so their zero padding is this saturation.
_STORED_ZERO_PERCENT = 32768 / 655.35
_ROUNDING_NOISE = 1e-6
# Two kernels of 51, or of 25.
_POOLING_REACH = 50
_CONTEXT_REACH = 24
_POOLING_SECONDS = 1 + 2 + 10  # the three pooling units' reach together
_CHUNK = 3000
_LSTM_CHUNK = 1024


def anti_alias_taps() -> Array:
    """The 31-tap least-squares filter that passes 0-25 Hz and stops 35-100 Hz."""
    lags = np.arange(31) - 15
    apart = lags[:, None] - lags
    gram = 0.25 * np.sinc(0.25 * apart) + np.sinc(apart) - 0.35 * np.sinc(0.35 * apart)
    return np.linalg.solve(gram, 0.25 * np.sinc(0.25 * lags))


def _normalised(channel: str, signal: Signal) -> Array:
    padding = _STORED_ZERO_PERCENT if channel == SAO2 else 0.0
    values = decimate(signal, anti_alias_taps(), RATE // INPUT_RATE, minus=padding)
    values -= values.mean(dtype=np.float64).astype(np.float32)
    values /= values.std() or 1
    if channel == SAO2:
        return values
    values -= box_sum(values, _LEVEL_WIDTH).astype(np.float32) / _LEVEL_WIDTH
    level = np.sqrt(box_sum(np.square(values), _LEVEL_WIDTH).astype(np.float32) / _LEVEL_WIDTH)
    level[level < _ROUNDING_NOISE] = 1
    return values / level


def prepare(recording: Recording, options: Options) -> Array:
    """(50 rows a second, 12 channels)."""
    if options == AS_RECORDED:
        signals = {name: replace(signal, off=None, drift=None) for name, signal in recording.signals.items()}
        if SAO2 in signals:
            signals[SAO2] = signals[SAO2].zero_in_gaps()
        recording = replace(recording, signals=signals)
    rows = np.zeros((len(_CHANNELS), GRID.step_count(recording.signal_length) * INPUT_RATE), np.float32)
    fill_channels(rows, _CHANNELS, recording, _normalised)
    return rows.T


def _run_unit(graph: Graph, values: Array, result: Array, reach: int) -> None:
    """One unit, in chunks that fit the cache. They overlap by its reach, so the result is exact."""
    pool = values.shape[1] // result.shape[1]
    for chunk in slices(values.shape[1], max(_CHUNK, 8 * reach)):
        first = max(chunk.start - reach, 0)
        pooled = graph(values[None, :, None, first : chunk.stop + reach])[0, :, 0]
        kept = pooled[:, (chunk.start - first) // pool : (chunk.stop - first) // pool]
        result[:, chunk.start // pool : chunk.stop // pool] = kept


def _pooled(inputs: Array, graphs: Graphs, seconds: slice) -> Array:
    """(84 channels, those seconds), from the three pooling units."""
    first = max(seconds.start - _POOLING_SECONDS, 0)
    values = inputs[first * INPUT_RATE : (seconds.stop + _POOLING_SECONDS) * INPUT_RATE].T
    for number, pool in enumerate(POOLS, 1):
        pooled = np.empty((len(values) + GROWTH, values.shape[1] // pool), np.float32)
        _run_unit(graphs[f"pool{number}"], values, pooled, _POOLING_REACH)
        values = pooled
    return values[:, seconds.start - first : seconds.stop - first]


def _run_lstm(graph: Graph, rows: Array, result: Array) -> None:
    state = np.zeros((2, LSTM_UNITS), np.float32)
    for chunk in slices(len(rows), _LSTM_CHUNK):
        outputs = graph(rows[chunk], state)
        result[chunk] = outputs[:-1]
        state = outputs[-2:]


def _run_fold(inputs: Array, graphs: Graphs) -> Array:
    length = len(inputs) // INPUT_RATE
    added = GROWTH * len(DILATIONS)
    # Each unit puts its channels before its input, so the stack fills from the bottom.
    stack = np.empty((added + GROWTH * len(POOLS) + len(_CHANNELS), length), np.float32)
    for seconds in slices(length, _CHUNK):
        stack[added:, seconds] = _pooled(inputs, graphs, seconds)
    for number, dilation in enumerate(DILATIONS, 1):
        top = added - GROWTH * number
        new = stack[top : top + GROWTH]
        old = stack[top + GROWTH :]
        _run_unit(graphs[f"context{number}"], old, new, _CONTEXT_REACH * dilation)
    rows = np.empty(stack.shape[::-1], np.float32)
    remembered = np.empty((length, 2 * LSTM_UNITS), np.float32)
    for chunk in slices(length, _LSTM_CHUNK):
        rows[chunk] = stack[:, chunk].T
    _run_lstm(graphs["forward"], rows, remembered[:, :LSTM_UNITS])
    _run_lstm(graphs["backward"], rows[::-1], remembered[::-1, LSTM_UNITS:])
    return np.concatenate([graphs["head"](rows[part], remembered[part]) for part in slices(length, _CHUNK)])


def fold_probabilities(inputs: Array, graphs: Graphs) -> Array:
    """(folds, seconds, 4): wake, apnea or hypopnea, plain sleep, target arousal."""
    folds: dict[str, dict[str, Graph]] = {}
    for name, graph in graphs.items():
        fold, _, part = name.partition("-")
        folds.setdefault(fold, {})[part] = graph
    return np.stack(thread_map(partial(_run_fold, inputs), folds.values()))


def infer(inputs: Array, graphs: Graphs) -> Array:
    return fold_probabilities(inputs, graphs).mean(axis=0)[:, [AROUSAL, WAKE, APNEA]]


METHOD = Method(
    "drcnn",
    _CHANNELS,
    GRID,
    prepare,
    infer,
    rows_per_step=INPUT_RATE,
    outputs=("arousal", "wake", "apnea"),
    options={"saturation": ("filled", "as-recorded")},
)
