"""The DRCNN as ONNX: a graph for each unit, each LSTM and the head, so that all can run in chunks."""

import math
from typing import Any

import numpy as np

from snooze.methods.drcnn import POOLS
from snooze_training.methods.drcnn_network import (
    EPSILON,
    LSTM_UNITS,
    ROOT_TWO,
    DenseUnit,
    Drcnn,
    HalfUnit,
    NormalisedKernel,
)
from snooze_training.onnx_graph import GraphWriter, array, lstm_weights

_SELU_SCALE, _SELU_ALPHA = 1.0507009873554805, 1.6732632423543772
_KNEE = math.log(_SELU_ALPHA)


def _normalised(graph: GraphWriter, x: str, half: HalfUnit, *, gain: float = 1, shift: float = 0) -> str:
    """A half unit up to its SELU, with `gain` on its input and `shift` on its output."""
    taps = gain * array(half.depthwise.kernel())
    x = graph.conv(x, taps[:, None], dilation=half.dilation, groups=len(taps))
    kernel, bias = map(array, half.mixing())
    slope, offset = map(array, half.norm.line())
    offset = offset + shift
    if not half.across_channels:
        return graph.conv(x, (kernel * slope)[:, :, None], (bias * slope + offset)[:, 0])
    x = graph.conv(x, kernel[:, :, None], bias[:, 0])
    variance = graph.conv(graph.op("Mul", x, x), np.full((1, len(kernel), 1), 1 / (len(kernel) - 1)))
    x = graph.op("Div", x, graph.op("Add", graph.op("Sqrt", variance), EPSILON))
    return graph.op("Add", graph.op("Mul", x, slope[:, :, None]), offset[:, :, None])


def _unit_graph(unit: DenseUnit, pool: int) -> bytes:
    """The 24 channels that a unit adds, pooled, and in a pooling unit its pooled input after them."""
    graph = GraphWriter([1, unit.first.depthwise.bias.shape[0], 1, "time"])
    # The wide SELU is spelled out, since ONNX Runtime's Exp is five times as fast as its Selu.
    shifted = _normalised(graph, graph.input, unit.first, shift=_KNEE)
    curve = graph.op("Exp", graph.op("Clip", shifted, "", _KNEE))
    selu = graph.op("Sub", graph.op("Add", curve, graph.op("Clip", shifted, _KNEE)), _SELU_ALPHA + _KNEE)
    grown = _normalised(graph, selu, unit.second, gain=_SELU_SCALE)
    if pool == 1:
        return graph.finish(graph.op("Selu", grown))
    # SELU only ever rises, so it may follow the pooling.
    return graph.finish(
        graph.op("Concat", graph.op("Selu", graph.pool(grown, pool)), graph.pool(graph.input, pool), axis=1)
    )


def _pointwise(graph: GraphWriter, x: str, layer: NormalisedKernel) -> str:
    return graph.op("Add", graph.op("MatMul", x, array(layer.kernel()).T), array(layer.bias)[:, 0])


def _lstm_graph(cell: Any, width: int) -> bytes:
    """Gives a row a second, then the cell state: its last two rows are the state for the next chunk."""
    graph = GraphWriter(["seconds", width], [2, LSTM_UNITS])
    x, state = (graph.op("Unsqueeze", name, [1]) for name in graph.inputs)
    before = [graph.take(state, row, row + 1, axis=0) for row in (0, 1)]
    outputs, _, after = graph.op_with_outputs(
        "LSTM", 3, x, *lstm_weights([cell]), "", *before, hidden_size=LSTM_UNITS
    )
    return graph.finish(
        graph.op("Concat", graph.op("Squeeze", outputs, [1, 2]), graph.op("Squeeze", after, [1]), axis=0)
    )


def fold_graphs(network: Drcnn, fold: int) -> dict[str, bytes]:
    graphs = {}
    for number, (unit, pool) in enumerate(zip(network.pooling_units, POOLS, strict=True), 1):
        graphs[f"fold{fold}-pool{number}"] = _unit_graph(unit, pool)
    for number, unit in enumerate(network.context_units, 1):
        graphs[f"fold{fold}-context{number}"] = _unit_graph(unit, 1)

    width = network.skip.direction.shape[1]
    for name, layer in (("forward", network.lstm.forward_layer), ("backward", network.lstm.backward_layer)):
        graphs[f"fold{fold}-{name}"] = _lstm_graph(layer.cell, width)

    graph = GraphWriter(["seconds", width], ["seconds", 2 * LSTM_UNITS])
    stack, remembered = graph.inputs
    merged = graph.op(
        "Add", _pointwise(graph, remembered, network.from_lstm), _pointwise(graph, stack, network.skip)
    )
    classes = _pointwise(graph, graph.op("Tanh", graph.op("Div", merged, ROOT_TWO)), network.classes)
    graphs[f"fold{fold}-head"] = graph.finish(graph.op("Softmax", classes))
    return graphs
