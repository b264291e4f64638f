"""Snooze's own method: a small dilated network on a few dozen measures a second."""

import numpy as np

from snooze.arrays import Array, zero_padded
from snooze.methods import compact_features as features
from snooze.methods.base import Graphs, Grid, Method, Options
from snooze.records.recording import (
    ABD,
    BREATHING,
    CHANNELS,
    CHEST,
    CHIN,
    ECG,
    EEG,
    EOG,
    RATE,
    SAO2,
    Recording,
)
from snooze.system.threads import spans, thread_map

GRID = Grid(window=RATE, hop=RATE, interpolate=True)
EEG_GROUP, BELT_PAIR = "EEG", "belts"
# The network sees no further than this, so a night can be run in pieces.
REACH_SECONDS = 160
_CHUNK_SECONDS = 3600


def _layout(widths: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum([width + 1 for width in widths.values()]).tolist()
    return {
        group: slice(end - width - 1, end) for (group, width), end in zip(widths.items(), ends, strict=True)
    }


# Each group of columns ends with a 1 if its channel is there, and is all zeros if not.
COLUMNS = _layout(
    {
        **dict.fromkeys(BREATHING, features.BREATHING_WIDTH),
        BELT_PAIR: features.BELT_PAIR_WIDTH,
        EEG_GROUP: features.SCALP_WIDTH,
        EOG: features.SCALP_WIDTH,
        CHIN: features.CHIN_WIDTH,
        ECG: features.HEART_WIDTH,
        SAO2: features.SATURATION_WIDTH,
    }
)
WIDTH = COLUMNS[SAO2].stop

_MEASURES = {
    **dict.fromkeys(BREATHING, features.breathing),
    **dict.fromkeys((*EEG, EOG), features.scalp),
    CHIN: features.chin,
    ECG: features.heart,
    SAO2: features.saturation,
}


def prepare(recording: Recording, options: Options) -> Array:
    """(seconds, WIDTH). The EEG leads are averaged, so any of them will do."""
    seconds = GRID.step_count(recording.signal_length)
    present = [channel for channel in _MEASURES if channel in recording.signals]
    measured = thread_map(lambda channel: _MEASURES[channel](recording.signals[channel], seconds), present)
    groups = dict(zip(present, measured, strict=True))
    if leads := [groups.pop(lead) for lead in EEG if lead in groups]:
        groups[EEG_GROUP] = np.mean(leads, axis=0)
    if ABD in groups and CHEST in groups:
        groups[BELT_PAIR] = features.belt_pair(groups[ABD], groups[CHEST])
    inputs = np.zeros((seconds, WIDTH), np.float32)
    for group, values in groups.items():
        columns = inputs[:, COLUMNS[group]]
        columns[:, :-1], columns[:, -1] = values, 1
    return inputs


def with_margins(inputs: Array, start: int, stop: int) -> Array:
    """Seconds `start` to `stop` and the context that they need; beyond the record all channels are absent."""
    return zero_padded(inputs.T, start - REACH_SECONDS, stop + REACH_SECONDS).T


def infer(inputs: Array, graphs: Graphs) -> Array:
    def run(chunk: slice) -> Array:
        return graphs["ensemble"](with_margins(inputs, chunk.start, chunk.stop))[REACH_SECONDS:-REACH_SECONDS]

    return np.concatenate(thread_map(run, spans(len(inputs), _CHUNK_SECONDS)))


METHOD = Method("compact", CHANNELS, GRID, prepare, infer, outputs=("arousal", "wake", "apnea"))
