"""The DRCNN as ONNX: a graph for each unit, each LSTM and the head, so that all can run in chunks.

The weights come as arrays under the names and in the shapes of the winner's own files.
"""

import math
from collections.abc import Mapping

import numpy as np

from snooze.common.arrays import Array
from snooze.inference.graph_writer import GraphWriter, lstm_weights
from snooze.methods.drcnn import DILATIONS, EPSILON, GROWTH, LSTM_UNITS, POOLS, ROOT_TWO

Weights = Mapping[str, Array]

_SELU_SCALE = 1.0507009873554805
_SELU_ALPHA = 1.6732632423543772
_KNEE = math.log(_SELU_ALPHA)
_BLOCK = 16


def _in_whole_blocks(weights: Array, axis: int = 0) -> Array:
    """With zero channels added, everything can stay in the blocked layout that convolutions use."""
    return np.pad(
        weights, [(0, (-size % _BLOCK if index == axis else 0)) for index, size in enumerate(weights.shape)]
    )


class _Unit:
    """One dense unit. Those with a `dilation` also standardise across their channels."""

    def __init__(self, weights: Weights, name: str, dilation: int | None = None) -> None:
        self._weights = {
            key.removeprefix(f"{name}."): value.astype(float)
            for key, value in weights.items()
            if key.startswith(f"{name}.")
        }
        self._dilation = dilation or 1
        self._across_channels = dilation is not None
        self._inputs = len(self._weights["conv1.bias"])
        self._graph = GraphWriter([1, self._inputs, 1, "time"])

    def _half(self, x: str, half: int, *, gain: float = 1, shift: float = 0) -> str:
        """Half of the unit up to its SELU, with `gain` on its input and `shift` on its output."""
        graph = self._graph
        weights = self._weights
        depthwise = f"conv{2 * half - 1}"
        pointwise = f"conv{2 * half}"
        taps = gain * weights[f"{depthwise}.weight"]
        kernel = weights[f"{pointwise}.weight"]
        bias = kernel[:, :, 0] @ weights[f"{depthwise}.bias"] + weights[f"{pointwise}.bias"]
        scale, offset, mean, variance = (
            weights[f"norm{half}.{field}"].reshape(-1, 1, 1)
            for field in ("BatchNormScale", "BatchNormBias", "movingAverage", "movingVariance")
        )
        slope = np.abs(scale) / (np.sqrt(variance) + EPSILON)
        offset = offset - mean * slope + shift
        taps = _in_whole_blocks(taps)
        kernel = _in_whole_blocks(kernel, axis=1)
        x = graph.conv(x, taps, dilation=self._dilation, groups=len(taps))
        if not self._across_channels:
            return graph.conv(
                x, _in_whole_blocks(kernel * slope), _in_whole_blocks(bias * slope.ravel() + offset.ravel())
            )
        x = graph.conv(x, kernel - kernel.mean(axis=0), bias - bias.mean())
        spread = graph.conv(graph.op("Mul", x, x), np.full((1, len(kernel), 1), 1 / (len(kernel) - 1)))
        x = graph.op("Div", x, graph.op("Add", graph.op("Sqrt", spread), EPSILON))
        return graph.op("Add", graph.op("Mul", x, slope), offset)

    def written(self, pool: int = 1) -> bytes:
        """The 24 channels that the unit adds, pooled, and in a pooling unit its pooled input after them."""
        graph = self._graph
        x = graph.op("Pad", graph.input, [0, 0, 0, 0, 0, -self._inputs % _BLOCK, 0, 0])
        grown = self._half(self._selu(self._half(x, 1, shift=_KNEE)), 2, gain=_SELU_SCALE, shift=_KNEE)
        if pool == 1:
            return graph.finish(graph.op("Mul", self._selu(grown), _SELU_SCALE))
        # SELU only ever rises, so it may follow the pooling.
        grown, x = (
            graph.take(graph.pool(tensor, pool), 0, count, axis=1)
            for tensor, count in ((grown, GROWTH), (x, self._inputs))
        )
        return graph.finish(graph.op("Concat", graph.op("Mul", self._selu(grown), _SELU_SCALE), x, axis=1))

    def _selu(self, shifted: str) -> str:
        """Unscaled, of values moved up by _KNEE. ONNX Runtime's Exp is five times as fast as its Selu."""
        graph = self._graph
        curve = graph.op("Exp", graph.op("Clip", shifted, "", _KNEE))
        return graph.op("Sub", graph.op("Add", curve, graph.op("Clip", shifted, _KNEE)), _SELU_ALPHA + _KNEE)


def _lstm_graph(weights: Weights, ending: str) -> bytes:
    """Gives a row a second, then the cell state: its last two rows are the state for the next chunk."""
    kernel, recurrent, bias, second_bias = (
        weights[f"skipLSTM.rnn.{field}_{ending}"]
        for field in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
    )
    graph = GraphWriter(["seconds", kernel.shape[1]], [2, LSTM_UNITS])
    x, state = (graph.op("Unsqueeze", name, [1]) for name in graph.inputs)
    before = [graph.take(state, row, row + 1, axis=0) for row in (0, 1)]
    cell = lstm_weights([kernel], [recurrent], [bias + second_bias])
    outputs, _, after = graph.op_with_outputs("LSTM", 3, x, *cell, "", *before, hidden_size=LSTM_UNITS)
    return graph.finish(
        graph.op("Concat", graph.op("Squeeze", outputs, [1, 2]), graph.op("Squeeze", after, [1]), axis=0)
    )


def _head_graph(weights: Weights) -> bytes:
    graph = GraphWriter(
        ["seconds", weights["skipLSTM.identMap1.weight"].shape[1]], ["seconds", 2 * LSTM_UNITS]
    )

    def pointwise(x: str, name: str) -> str:
        kernel = weights[f"skipLSTM.{name}.weight"]
        bias = weights[f"skipLSTM.{name}.bias"]
        return graph.op("Add", graph.op("MatMul", x, kernel[:, :, 0].T), bias)

    stack, remembered = graph.inputs
    merged = graph.op("Add", pointwise(remembered, "outputConv1"), pointwise(stack, "identMap1"))
    classes = pointwise(graph.op("Tanh", graph.op("Div", merged, ROOT_TWO)), "outputConv2")
    return graph.finish(graph.op("Softmax", classes))


def fold_graphs(weights: Weights, fold: int) -> dict[str, bytes]:
    graphs = {f"pool{n}": _Unit(weights, f"dsMod{n}").written(pool) for n, pool in enumerate(POOLS, 1)}
    for number, dilation in enumerate(DILATIONS, 1):
        graphs[f"context{number}"] = _Unit(weights, f"denseMod{number}", dilation).written()
    graphs["forward"] = _lstm_graph(weights, "l0")
    graphs["backward"] = _lstm_graph(weights, "l0_reverse")
    graphs["head"] = _head_graph(weights)
    return {f"fold{fold}-{name}": graph for name, graph in graphs.items()}
