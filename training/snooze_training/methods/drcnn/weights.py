"""The Keras DRCNN's weights, to and from the names and shapes of the winner's files."""

from collections.abc import Iterator, Mapping

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze_training.methods.drcnn.network import CONTEXT_TAPS, Drcnn, HalfUnit, NormalisedKernel
from snooze_training.onnx_graph import array

_NORM_FIELDS = ("BatchNormScale", "BatchNormBias", "movingAverage", "movingVariance")


def _halves(network: Drcnn) -> Iterator[tuple[str, int, HalfUnit]]:
    for prefix, units in (("dsMod", network.pooling_units), ("denseMod", network.context_units)):
        for number, unit in enumerate(units, 1):
            yield f"{prefix}{number}", 1, unit.first
            yield f"{prefix}{number}", 2, unit.second


def _kernels(network: Drcnn) -> Iterator[tuple[str, NormalisedKernel, int]]:
    """Each with the axis of length 1 that PyTorch's convolutions have."""
    for unit, number, half in _halves(network):
        yield f"{unit}.conv{2 * number - 1}", half.depthwise, 1
        yield f"{unit}.conv{2 * number}", half.pointwise, 2
    yield "skipLSTM.outputConv1", network.from_lstm, 2
    yield "skipLSTM.identMap1", network.skip, 2
    yield "skipLSTM.outputConv2", network.classes, 2


_LSTM_NAMES = [
    [f"skipLSTM.rnn.{field}_{ending}" for field in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")]
    for ending in ("l0", "l0_reverse")
]


def _taps_left_out(name: str, layer: NormalisedKernel, axis: int) -> int:
    """At each end of a dilated kernel, which is stored at its full width whatever its reach."""
    is_dilated = name.startswith("denseMod") and axis == 1
    return (CONTEXT_TAPS - int(layer.direction.shape[1])) // 2 if is_dilated else 0


def weights_of(network: Drcnn) -> dict[str, Array]:
    weights = {}
    for name, layer, axis in _kernels(network):
        margin = _taps_left_out(name, layer, axis)
        kernel = np.pad(array(layer.kernel()), ((0, 0), (margin, margin)))
        weights[f"{name}.weight"] = np.expand_dims(kernel, axis)
        weights[f"{name}.bias"] = array(layer.bias)[:, 0]
    for unit, number, half in _halves(network):
        for field, values in zip(_NORM_FIELDS, half.norm.get_weights(), strict=True):
            weights[f"{unit}.norm{number}.{field}"] = values[None]
    lstm = list(map(array, network.lstm.effective_weights()))
    for names, (kernel, recurrent, bias) in zip(_LSTM_NAMES, (lstm[:3], lstm[3:]), strict=True):
        weights |= zip(names, (kernel.T, recurrent.T, bias, np.zeros_like(bias)), strict=True)
    return weights


def load_weights(network: Drcnn, weights: Mapping[str, Array]) -> None:
    for name, layer, axis in _kernels(network):
        stored = weights[f"{name}.weight"].squeeze(axis)
        margin = _taps_left_out(name, layer, axis)
        kernel = stored[:, margin : stored.shape[1] - margin]
        if np.count_nonzero(kernel) < np.count_nonzero(stored):
            raise SnoozeError("the starting model's kernels reach further than reach_seconds; leave it unset")
        layer.direction.assign(kernel)
        layer.length.assign(np.linalg.norm(kernel, axis=1, keepdims=True))
        layer.bias.assign(weights[f"{name}.bias"][:, None])
    for unit, number, half in _halves(network):
        half.norm.set_weights([weights[f"{unit}.norm{number}.{field}"][0] for field in _NORM_FIELDS])
    lstm = []
    for names in _LSTM_NAMES:
        kernel, recurrent, bias, second_bias = (weights[name] for name in names)
        lstm += [kernel.T, recurrent.T, bias + second_bias]
    network.lstm.load(lstm)
