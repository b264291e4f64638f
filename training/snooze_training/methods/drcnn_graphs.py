"""The DRCNN as ONNX: a graph for each pooling unit, which runs in chunks, and one for the rest."""

import numpy as np

from snooze.methods.drcnn import POOLS
from snooze_training.methods.drcnn_network import (
    EPSILON,
    ROOT_TWO,
    DenseUnit,
    Drcnn,
    HalfUnit,
    NormalisedKernel,
)
from snooze_training.onnx_graph import GraphWriter, array


def _half_unit(graph: GraphWriter, x: str, half: HalfUnit) -> str:
    taps = array(half.depthwise.kernel())
    x = graph.conv(x, taps[:, None], dilation=half.dilation, groups=len(taps))
    kernel, bias = map(array, half.mixing())
    slope, offset = map(array, half.norm.line())
    if not half.across_channels:
        return graph.op("Selu", graph.conv(x, (kernel * slope)[:, :, None], (bias * slope + offset)[:, 0]))
    x = graph.conv(x, kernel[:, :, None], bias[:, 0])
    variance = graph.conv(graph.op("Mul", x, x), np.full((1, len(kernel), 1), 1 / (len(kernel) - 1)))
    x = graph.op("Div", x, graph.op("Add", graph.op("Sqrt", variance), EPSILON))
    return graph.op("Selu", graph.op("Add", graph.op("Mul", x, slope[:, :, None]), offset[:, :, None]))


def _unit(graph: GraphWriter, x: str, unit: DenseUnit) -> str:
    return graph.op("Concat", _half_unit(graph, _half_unit(graph, x, unit.first), unit.second), x, axis=1)


def _pointwise(graph: GraphWriter, x: str, layer: NormalisedKernel) -> str:
    return graph.op("Add", graph.op("MatMul", x, array(layer.kernel()).T), array(layer.bias)[:, 0])


def fold_graphs(network: Drcnn, fold: int) -> dict[str, bytes]:
    graphs = {}
    for number, (unit, pool) in enumerate(zip(network.pooling_units, POOLS, strict=True), 1):
        graph = GraphWriter([1, unit.first.depthwise.bias.shape[0], 1, "time"])
        graphs[f"fold{fold}-pool{number}"] = graph.finish(graph.pool(_unit(graph, graph.input, unit), pool))

    graph = GraphWriter([1, network.context_units[0].first.depthwise.bias.shape[0], 1, "seconds"])
    x = graph.input
    for unit in network.context_units:
        x = _unit(graph, x, unit)
    x = graph.time_first(x)
    remembered = _pointwise(graph, graph.bilstm(x, network.lstm), network.from_lstm)
    merged = graph.op("Div", graph.op("Add", remembered, _pointwise(graph, x, network.skip)), ROOT_TWO)
    classes = graph.op("Softmax", _pointwise(graph, graph.op("Tanh", merged), network.classes))
    graphs[f"fold{fold}-context"] = graph.finish(graph.op("Squeeze", classes, [1]))
    return graphs
