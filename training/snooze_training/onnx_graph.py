"""Keras networks as ONNX: by Keras's exporter, or layer by layer where speed matters."""

import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.inference import graph_writer
from snooze_training.frameworks import keras, on_the_cpu

_ACTIVATIONS = {"relu": "Relu", "tanh": "Tanh", "sigmoid": "Sigmoid", "selu": "Selu", "softmax": "Softmax"}


def array(variable: Any) -> Array:
    return np.asarray(keras.ops.convert_to_numpy(variable), np.float32)


def exported_by_keras(network: Any) -> bytes:
    """Export a network whose last output is the probability of a target."""
    _teach_the_exporter_erfc()
    with (
        on_the_cpu(network),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
    ):
        inputs = keras.Input(network.input_shape[1:])
        last_output = keras.Model(inputs, network(inputs)[..., -1:])
        path = Path(folder, "network.onnx")
        last_output(np.zeros((2, *(size or 64 for size in network.input_shape[1:])), np.float32))
        last_output.export(str(path), format="onnx", verbose=False)
        return path.read_bytes()


@cache
def _teach_the_exporter_erfc() -> None:
    """TensorFlow computes gelu by erfc, which ONNX lacks and tf2onnx does not write as 1 - erf."""
    from tf2onnx import handler, utils

    @handler.tf_op("Erfc")
    class Erfc:
        @classmethod
        def version_9(cls, graph: Any, node: Any, **_: Any) -> None:
            dtype = utils.map_onnx_to_numpy_type(graph.get_dtype(node.input[0]))
            one = graph.make_const(utils.make_name("one"), np.ones((), dtype))
            erf = graph.make_node("Erf", [node.input[0]])
            node.type = "Sub"
            graph.replace_inputs(node, [one.output[0], erf.output[0]])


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
        """Add a Keras Conv1D, with a BatchNormalization that follows it folded in."""
        kernel = array(layer.kernel).transpose(2, 1, 0)
        bias = array(layer.bias) if layer.use_bias else np.zeros(len(kernel), np.float32)
        if norm is not None:
            scale, shift = _norm_as_line(norm)
            kernel = kernel * scale[:, None, None]
            bias = bias * scale + shift
        (dilation,) = layer.dilation_rate
        (stride,) = layer.strides
        if stride == 1 and (layer.padding == "same" or kernel.shape[-1] == 1):
            return self.activation(self.conv(x, kernel, bias, dilation=dilation, groups=layer.groups), layer)
        paddings: dict[str, dict[str, Any]] = {
            "same": {"auto_pad": "SAME_UPPER"},
            "valid": {},
            "causal": {"pads": [0, (kernel.shape[-1] - 1) * dilation, 0, 0]},
        }
        options = {"strides": [1, stride], "dilations": [1, dilation], "group": layer.groups}
        return self.activation(
            self.op("Conv", x, kernel[:, :, None], bias, **options, **paddings[layer.padding]), layer
        )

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
