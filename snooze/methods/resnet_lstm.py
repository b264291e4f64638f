"""He and colleagues' residual network with a bidirectional LSTM, on raw 100 s segments."""

import numpy as np

from snooze.common.arrays import Array, ceil_div, zero_padded
from snooze.dsp import centre_and_spread
from snooze.methods.base import Graphs, Grid, Method, Options
from snooze.methods.stand_ins import fill_channels
from snooze.records.channels import CHANNELS, SAO2, Signal
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

GRID = Grid(window=128, hop=128)
SEGMENT_SAMPLES = 20_000
SEGMENT_STEPS = 156

_SATURATION_UNIT_PERCENT = 4.0
_LIMIT = 8.0


def _scaled(channel: str, signal: Signal) -> Array:
    centre, spread = centre_and_spread(signal)
    values = signal.values()
    values -= np.float32(centre)
    values /= np.float32(_SATURATION_UNIT_PERCENT if channel == SAO2 else spread)
    return values.clip(-_LIMIT, _LIMIT, out=values)


def prepare(recording: Recording, options: Options) -> Array:
    """(samples, 13 channels)."""
    rows = np.zeros((len(CHANNELS), GRID.step_count(recording.signal_length) * GRID.hop), np.float32)
    fill_channels(rows, CHANNELS, recording, _scaled)
    return rows.T


def segment_starts(step_count: int) -> list[int]:
    """First steps of the segments. The last one ends with the record, so it is all signal."""
    last = max(step_count - SEGMENT_STEPS, 0)
    return [min(index * SEGMENT_STEPS, last) for index in range(ceil_div(step_count, SEGMENT_STEPS))]


def segment(inputs: Array, first_step: int) -> Array:
    """(13 channels, 20,000 samples). The 32 samples that get no output open the next segment."""
    return zero_padded(inputs.T, first_step * GRID.hop, first_step * GRID.hop + SEGMENT_SAMPLES)


def join_segments(outputs: list[Array], step_count: int) -> Array:
    steps = np.empty((max(step_count, SEGMENT_STEPS), 1), np.float32)
    for start, output in zip(segment_starts(step_count), outputs, strict=True):
        steps[start : start + SEGMENT_STEPS] = output
    return steps[:step_count]


def infer(inputs: Array, graphs: Graphs) -> Array:
    def run(start: int) -> Array:
        return np.mean([graph(segment(inputs, start)[None, :, None]) for graph in graphs.values()], axis=0)

    step_count = len(inputs) // GRID.hop
    return join_segments(thread_map(run, segment_starts(step_count)), step_count)


METHOD = Method("resnet-lstm", CHANNELS, GRID, prepare, infer, rows_per_step=GRID.hop)
