"""Howe-Patterson, Pourbabaee and Benard's dense recurrent convolutional network."""

import numpy as np

from snooze.arrays import Array
from snooze.dsp import box_sum, decimate
from snooze.methods.base import Graph, Graphs, Grid, Method, Options
from snooze.methods.stand_ins import fill_channels
from snooze.records.recording import CHANNELS, RATE, SAO2, Recording, Signal
from snooze.threads import spans, thread_map

GRID = Grid(window=RATE, hop=RATE, interpolate=True)
INPUT_RATE = 50
POOLS = (2, 5, 5)
WAKE, APNEA, SLEEP, AROUSAL = range(4)

_CHANNELS = CHANNELS[:12]
_LEVEL_WIDTH = 18 * 60 * INPUT_RATE + 1
# The authors filtered stored integers, so their zero padding is this saturation.
_STORED_ZERO_PERCENT = 32768 / 655.35
_ROUNDING_NOISE = 1e-6
_UNIT_REACH = 50  # two kernels of 51
_CHUNK = 2000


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
    rows = np.zeros((len(_CHANNELS), GRID.step_count(recording.signal_length) * INPUT_RATE), np.float32)
    fill_channels(rows, _CHANNELS, recording, _normalised)
    return rows.T


def _run_unit(graph: Graph, values: Array, pool: int) -> Array:
    """One pooling unit, in overlapping chunks that fit the cache; the result is exact."""
    length = values.shape[1]
    result = np.empty((len(values) + 24, length // pool), np.float32)
    for chunk in spans(length, _CHUNK):
        first = max(chunk.start - _UNIT_REACH, 0)
        pooled = graph(values[None, :, None, first : chunk.stop + _UNIT_REACH])[0, :, 0]
        kept = pooled[:, (chunk.start - first) // pool : (chunk.stop - first) // pool]
        result[:, chunk.start // pool : chunk.stop // pool] = kept
    return result


def fold_probabilities(inputs: Array, graphs: Graphs) -> Array:
    """(folds, seconds, 4): wake, apnea or hypopnea, plain sleep, target arousal."""

    def run_fold(fold: str) -> Array:
        values = inputs.T
        for number, pool in enumerate(POOLS, 1):
            values = _run_unit(graphs[f"{fold}-pool{number}"], values, pool)
        return graphs[f"{fold}-context"](values[None, :, None])

    return np.stack(thread_map(run_fold, sorted({name.split("-")[0] for name in graphs})))


def infer(inputs: Array, graphs: Graphs) -> Array:
    return fold_probabilities(inputs, graphs).mean(axis=0)[:, [AROUSAL, WAKE, APNEA]]


METHOD = Method(
    "drcnn", _CHANNELS, GRID, prepare, infer, rows_per_step=INPUT_RATE, outputs=("arousal", "wake", "apnea")
)
