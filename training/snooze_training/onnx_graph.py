"""Keras layers as ONNX nodes."""

from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.inference import graph_writer
from snooze_training.frameworks import keras

_ACTIVATIONS = {"relu": "Relu", "tanh": "Tanh", "sigmoid": "Sigmoid", "selu": "Selu", "softmax": "Softmax"}


def array(variable: Any) -> Array:
    return np.asarray(keras.ops.convert_to_numpy(variable), np.float32)


class GraphWriter(graph_writer.GraphWriter):
    """Feeds the writer with the arrays of Keras layers."""

    def activation(self, x: str, layer: Any) -> str:
        name = layer.activation.__name__
        return x if name == "linear" else self.op(_ACTIVATIONS[name], x)

    def dense(self, x: str, layer: Any) -> str:
        """A Keras Dense layer on the last axis, with its activation."""
        return self.activation(
            self.op("Add", self.op("MatMul", x, array(layer.kernel)), array(layer.bias)), layer
        )

    def conv1d(self, x: str, layer: Any, norm: Any = None) -> str:
        """A Keras Conv1D (stride 1, "same"), a following BatchNormalization folded in."""
        kernel = array(layer.kernel).transpose(2, 1, 0)
        bias = array(layer.bias) if layer.use_bias else np.zeros(len(kernel), np.float32)
        if norm is not None:
            scale, shift = _norm_as_line(norm)
            kernel = kernel * scale[:, None, None]
            bias = bias * scale + shift
        return self.activation(self.conv(x, kernel, bias, dilation=layer.dilation_rate[0]), layer)

    def batch_norm(self, x: str, norm: Any) -> str:
        scale, shift = _norm_as_line(norm)
        return self.conv(x, scale[:, None, None], shift, groups=len(scale))

    def bilstm(self, x: str, layer: Any) -> str:
        """A Keras Bidirectional(LSTM) on (time, batch, features).

        Gives (time, batch, 2 * units), or (batch, 2 * units) for a layer that returns its last output.
        """
        cells = [layer.forward_layer.cell, layer.backward_layer.cell]
        arrays = (
            [array(getattr(cell, name)).T for cell in cells]
            for name in ("kernel", "recurrent_kernel", "bias")
        )
        sequence, last = self.op_with_outputs(
            "LSTM",
            2,
            x,
            *graph_writer.lstm_weights(*arrays),
            direction="bidirectional",
            hidden_size=cells[0].units,
        )
        if layer.return_sequences:
            return self.op("Reshape", self.op("Transpose", sequence, perm=[0, 2, 1, 3]), [0, 0, -1])
        self._nodes[-1].output[0] = ""
        return self.op("Reshape", self.op("Transpose", last, perm=[1, 0, 2]), [0, -1])


def _norm_as_line(norm: Any) -> tuple[Array, Array]:
    scale = array(norm.gamma) / np.sqrt(array(norm.moving_variance) + norm.epsilon)
    return scale, array(norm.beta) - array(norm.moving_mean) * scale
