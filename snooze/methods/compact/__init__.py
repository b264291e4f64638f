"""Our method: a small dilated network on a few dozen measures a second."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from snooze.common.arrays import Array, slices, zero_padded
from snooze.methods.base import Graph, Graphs, Grid, Method, Options
from snooze.methods.compact import features as features
from snooze.methods.compact import wake as wake
from snooze.records.channels import ABD, BREATHING, CHANNELS, CHEST, CHIN, ECG, EEG, EOG, RATE, SAO2
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

GRID = Grid(window=RATE, hop=RATE, interpolate=True)
EEG_GROUP = "EEG"
BELT_PAIR = "belts"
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
WIDTH = COLUMNS[SAO2].stop  # of the arousal networks' input, which is all of input version 1

# The apnea network takes each breathing signal's depth, roughness and repetition, but not its wave.
_BREATH_MEASURES = (0, 1, 2, 4, features.BREATHING_WIDTH - features.WAVE_RATE)
APNEA_GROUPS = _layout(
    {**dict.fromkeys(BREATHING, len(_BREATH_MEASURES) - 1), SAO2: features.SATURATION_WIDTH}
)
_APNEA_COLUMNS = [
    *(
        COLUMNS[name].start + features.WAVE_RATE + measure
        for name in BREATHING
        for measure in _BREATH_MEASURES
    ),
    *range(COLUMNS[SAO2].start, WIDTH),
]

_MEASURES = {
    **dict.fromkeys(BREATHING, features.breathing),
    **dict.fromkeys(EEG, features.band_logs),
    EOG: features.scalp,
    CHIN: features.chin,
    ECG: features.heart,
    SAO2: features.saturation,
}


def _measured(recording: Recording, channels: Collection[str]) -> dict[str, Array]:
    seconds = GRID.step_count(recording.signal_length)
    # The slowest first, so that the threads end together.
    present = [
        name
        for name in sorted(_MEASURES, key=lambda name: name != ECG)
        if name in recording.signals and name in channels
    ]
    measured = thread_map(lambda name: _MEASURES[name](recording.signals[name].bridged(), seconds), present)
    return dict(zip(present, measured, strict=True))


def _arousal_input(recording: Recording, measured: Mapping[str, Array]) -> Array:
    """The EEG leads that work are averaged, so any of them will do. A sensor that is off is absent."""
    seconds = GRID.step_count(recording.signal_length)
    groups = dict(measured)
    is_off = {name: recording.signals[name].is_off(seconds) for name in measured}
    if leads := [lead for lead in EEG if lead in groups]:
        measures = thread_map(features.bands_and_shape, [groups.pop(lead) for lead in leads])
        for lead, values in zip(leads, measures, strict=True):
            values[is_off[lead]] = 0
        working = np.sum([~is_off[lead] for lead in leads], axis=0, dtype=np.float32)
        groups[EEG_GROUP] = sum(measures) / np.maximum(working, 1)[:, None]
        is_off[EEG_GROUP] = working == 0
    if ABD in groups and CHEST in groups:
        groups[BELT_PAIR] = features.belt_pair(groups[ABD], groups[CHEST])
        is_off[BELT_PAIR] = is_off[ABD] | is_off[CHEST]
    inputs = np.zeros((seconds, WIDTH), np.float32)
    for group, values in groups.items():
        columns = inputs[:, COLUMNS[group]]
        columns[:, :-1] = values
        columns[:, -1] = 1
        columns[is_off[group]] = 0
    return inputs


def _wake_input(recording: Recording, measured: Mapping[str, Array]) -> Array:
    seconds = GRID.step_count(recording.signal_length)
    leads = thread_map(
        lambda lead: wake.measure(measured[lead], recording.signals[lead].is_off(seconds)),
        [lead for lead in EEG if lead in measured],
    )
    return wake.over_leads(leads) if leads else np.zeros((seconds, wake.WIDTH), np.float32)


def prepare_for_arousal(recording: Recording, options: Options) -> Array:
    """(seconds, WIDTH)."""
    return _arousal_input(recording, _measured(recording, CHANNELS))


def prepare_for_wake(recording: Recording, options: Options) -> Array:
    return _wake_input(recording, _measured(recording, EEG))


def prepare_for_apnea(recording: Recording, options: Options) -> Array:
    return _arousal_input(recording, _measured(recording, APNEA_GROUPS))[:, _APNEA_COLUMNS]


def prepare(recording: Recording, options: Options) -> Array:
    """The arousal networks' input, then the wake network's."""
    measured = _measured(recording, CHANNELS)
    return np.hstack([_arousal_input(recording, measured), _wake_input(recording, measured)])


def with_margins(inputs: Array, start: int, stop: int) -> Array:
    """Seconds `start` to `stop` and the context that they need; beyond the record all channels are absent."""
    return zero_padded(inputs.T, start - REACH_SECONDS, stop + REACH_SECONDS).T


def _in_chunks(graph: Graph, inputs: Array) -> Array:
    def run(chunk: slice) -> Array:
        return graph(with_margins(inputs, chunk.start, chunk.stop))[REACH_SECONDS:-REACH_SECONDS]

    return np.concatenate(thread_map(run, slices(len(inputs), _CHUNK_SECONDS)))


def combined(inputs: Array, networks: Mapping[str, Callable[[Array], Array]]) -> Array:
    """The wake and apnea networks take over those outputs, where they exist and have their signals."""
    outputs = networks["ensemble"](inputs[:, :WIDTH])
    for column, name, measures in ((1, "wake", inputs[:, WIDTH:]), (2, "apnea", inputs[:, _APNEA_COLUMNS])):
        if name in networks and measures.any():
            outputs[:, column] = networks[name](measures)[:, 0]
    return outputs


def _arousal_networks(inputs: Array, graphs: Graphs) -> Array:
    return _in_chunks(graphs["ensemble"], inputs)


def infer(inputs: Array, graphs: Graphs) -> Array:
    def wake_probabilities(measures: Array) -> Array:
        logits = wake.in_context(graphs["wake"](measures)[:, 0], measures[:, -1])
        return 0.5 + 0.5 * np.tanh(logits / 2)[:, None]

    return combined(
        inputs,
        {
            name: wake_probabilities if name == "wake" else partial(_in_chunks, graph)
            for name, graph in graphs.items()
        },
    )


# Input version 1 has no columns for a wake network. The arousal networks train on it still.
AROUSAL_INPUT = Method(
    "compact", CHANNELS, GRID, prepare_for_arousal, infer, outputs=("arousal", "wake", "apnea")
)
WAKE_INPUT = Method("compact-wake", EEG, GRID, prepare_for_wake, outputs=("wake",))
APNEA_INPUT = Method("compact-apnea", tuple(APNEA_GROUPS), GRID, prepare_for_apnea, outputs=("apnea",))
METHOD = replace(
    AROUSAL_INPUT,
    prepare=prepare,
    input_version=2,
    earlier=(AROUSAL_INPUT,),
    arousal_alone=replace(AROUSAL_INPUT, infer=_arousal_networks),
)
