"""The `compact` network, in Keras and as ONNX."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from snooze.common.arrays import Array
from snooze.methods.compact import BELT_PAIR, COLUMNS, METHOD, WIDTH
from snooze.methods.compact.features import WAVE_RATE
from snooze.records.channels import BREATHING
from snooze_training.frameworks import Network, keras, layers, ops
from snooze_training.onnx_graph import GraphWriter

CHANNELS = 48
DILATIONS = (1, 2, 4, 8, 16, 32, 4)
# Filters, kernel and pooling that take a breathing wave from 8 Hz to 1 Hz.
_WAVE_STAGES = ((16, 9, 2), (16, 7, 2), (32, 5, 2))
_BREATH_CHANNELS = 32
_OTHER_CHANNELS = 32
_BREATH_WIDTH = COLUMNS[BREATHING[0]].stop
_OTHERS_START = COLUMNS[BELT_PAIR].start


def build_network(dropout: float, tasks: int) -> Network:
    """(batch, seconds, WIDTH) to a logit a second for each task."""

    def unit(x: Any, name: str, filters: int, kernel: int, dilation: int = 1) -> Any:
        x = layers.Conv1D(filters, kernel, padding="same", dilation_rate=dilation, use_bias=False, name=name)(
            x
        )
        return layers.ReLU()(layers.BatchNormalization(momentum=0.98, name=f"{name}_norm")(x))

    inputs = keras.Input((None, WIDTH))
    # The three breathing signals pass through the same layers, as three rows of the batch.
    breathing = ops.concatenate([inputs[:, :, COLUMNS[channel]] for channel in BREATHING], axis=0)
    x = layers.Reshape((-1, 1))(breathing[:, :, :WAVE_RATE])
    for stage, (filters, kernel, pool) in enumerate(_WAVE_STAGES):
        x = layers.MaxPooling1D(pool)(unit(x, f"wave{stage}", filters, kernel))
    x = unit(ops.concatenate([x, breathing[:, :, WAVE_RATE:]], axis=2), "breath", _BREATH_CHANNELS, 3)
    others = unit(inputs[:, :, _OTHERS_START:], "others", _OTHER_CHANNELS, 3)
    x = unit(
        layers.SpatialDropout1D(dropout)(ops.concatenate([*ops.split(x, 3, axis=0), others], axis=2)),
        "merge",
        CHANNELS,
        1,
    )
    for block, dilation in enumerate(DILATIONS):
        x = x + layers.SpatialDropout1D(dropout)(unit(x, f"context{block}", CHANNELS, 3, dilation))
    return keras.Model(inputs, layers.Conv1D(tasks, 1, name="logits")(x))


def _logit_nodes(graph: GraphWriter, network: Network, waves: str, measures: str, others: str) -> str:
    def unit(x: str, name: str) -> str:
        return graph.op("Relu", graph.conv1d(x, network.get_layer(name), network.get_layer(f"{name}_norm")))

    x = waves
    for stage, (_, _, pool) in enumerate(_WAVE_STAGES):
        x = graph.pool(unit(x, f"wave{stage}"), pool)
    x = graph.op(
        "Reshape", unit(graph.op("Concat", x, measures, axis=1), "breath"), [1, 3 * _BREATH_CHANNELS, 1, -1]
    )
    x = unit(graph.op("Concat", x, unit(others, "others"), axis=1), "merge")
    for block in range(len(DILATIONS)):
        x = graph.op("Add", x, unit(x, f"context{block}"))
    return graph.conv1d(x, network.get_layer("logits"))


def ensemble_graph(networks: Sequence[Network], slopes: Array, intercepts: Array) -> bytes:
    """(seconds, WIDTH) to (seconds, outputs): the mean logit, calibrated."""
    graph = GraphWriter(["seconds", WIDTH])
    breathing = graph.op(
        "Reshape", graph.take(graph.input, 0, _OTHERS_START, axis=1), [-1, 3, 1, _BREATH_WIDTH]
    )
    waves = graph.op("Transpose", graph.take(breathing, 0, WAVE_RATE, axis=3), perm=[1, 2, 0, 3])
    measures = graph.op(
        "Transpose", graph.take(breathing, WAVE_RATE, _BREATH_WIDTH, axis=3), perm=[1, 3, 2, 0]
    )
    others = graph.op(
        "Unsqueeze", graph.op("Transpose", graph.take(graph.input, _OTHERS_START, WIDTH, axis=1)), [0, 2]
    )
    waves = graph.op("Reshape", waves, [3, 1, 1, -1])
    total = graph.op("Sum", *(_logit_nodes(graph, network, waves, measures, others) for network in networks))
    logits = graph.take(
        graph.op("Transpose", graph.op("Squeeze", total, [0, 2])), 0, len(METHOD.outputs), axis=1
    )
    scaled = graph.op("Mul", logits, np.asarray(slopes) / len(networks))
    return graph.finish(graph.op("Sigmoid", graph.op("Add", scaled, intercepts)))


def calibration_in(path: Path) -> tuple[float, float]:
    """Read back the arousal output's slope and intercept, the last constants of `ensemble_graph`."""
    slopes, intercepts = map(onnx.numpy_helper.to_array, onnx.load(path).graph.initializer[-2:])
    # The wake output's slope is 1, so it shows by how much the averaging divided them all.
    return float(slopes[0] / slopes[1]), float(intercepts[0])
