"""A small ONNX writer.

Keras's exporter wraps every convolution in pads and transposes. Writing the nodes directly lets
1-D convolutions be height-1 2-D ones, for which ONNX Runtime has its fastest, blocked kernels.
"""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from onnx import TensorProto, helper, numpy_helper

from snooze.arrays import Array

_OPSET, _IR_VERSION = 17, 8
_ACTIVATIONS = {"relu": "Relu", "tanh": "Tanh", "sigmoid": "Sigmoid", "selu": "Selu", "softmax": "Softmax"}


def array(variable: Any) -> Array:
    return np.asarray(keras.ops.convert_to_numpy(variable), np.float32)


class GraphWriter:
    """Tensors are names. Sequences are laid out as (batch, channels, 1, time)."""

    input = "input"

    def __init__(self, *input_shapes: Sequence[int | str]) -> None:
        self.inputs = {f"input{index or ''}": list(shape) for index, shape in enumerate(input_shapes)}
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: str | Array | float | list[int], **attributes: Any) -> str:
        """Add a node. Arrays and floats become float32 constants, lists int64 ones."""
        return self.op_with_outputs(kind, 1, *inputs, **attributes)[0]

    def op_with_outputs(self, kind: str, count: int, *inputs: Any, **attributes: Any) -> list[str]:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        outputs = [f"t{len(self._nodes)}_{index}" for index in range(count)]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return outputs

    def _constant(self, value: Array | float | list[int]) -> str:
        name = f"c{len(self._constants)}"
        self._constants.append(
            numpy_helper.from_array(
                np.asarray(value, np.int64 if isinstance(value, list) else np.float32), name
            )
        )
        return name

    def activation(self, x: str, layer: Any) -> str:
        name = layer.activation.__name__
        return x if name == "linear" else self.op(_ACTIVATIONS[name], x)

    def dense(self, x: str, layer: Any) -> str:
        """A Keras Dense layer on the last axis, with its activation."""
        return self.activation(
            self.op("Add", self.op("MatMul", x, array(layer.kernel)), array(layer.bias)), layer
        )

    def conv(
        self, x: str, kernel: Array, bias: Array | None = None, *, dilation: int = 1, groups: int = 1
    ) -> str:
        """A same-length convolution in time; `kernel` is (outputs, inputs of a group, width)."""
        reach = (kernel.shape[-1] - 1) * dilation
        weights = [kernel[:, :, None]] if bias is None else [kernel[:, :, None], bias]
        pads = [0, reach // 2, 0, reach - reach // 2]
        return self.op("Conv", x, *weights, dilations=[1, dilation], group=groups, pads=pads)

    def conv1d(self, x: str, layer: Any, norm: Any = None) -> str:
        """A Keras Conv1D (stride 1, "same"), a following BatchNormalization folded in."""
        kernel = array(layer.kernel).transpose(2, 1, 0)
        bias = array(layer.bias) if layer.use_bias else np.zeros(len(kernel), np.float32)
        if norm is not None:
            scale, shift = _norm_as_line(norm)
            kernel, bias = kernel * scale[:, None, None], bias * scale + shift
        return self.activation(self.conv(x, kernel, bias, dilation=layer.dilation_rate[0]), layer)

    def batch_norm(self, x: str, norm: Any) -> str:
        scale, shift = _norm_as_line(norm)
        return self.conv(x, scale[:, None, None], shift, groups=len(scale))

    def pool(self, x: str, size: int, kind: str = "MaxPool") -> str:
        return self.op(kind, x, kernel_shape=[1, size], strides=[1, size])

    def take(self, x: str, start: int, stop: int, *, axis: int) -> str:
        return self.op("Slice", x, [start], [stop], [axis])

    def time_first(self, x: str) -> str:
        """(batch, channels, 1, time) to (time, batch, channels)."""
        return self.op("Transpose", self.op("Squeeze", x, [2]), perm=[2, 0, 1])

    def bilstm(self, x: str, layer: Any) -> str:
        """A Keras Bidirectional(LSTM) on (time, batch, features).

        Gives (time, batch, 2 * units), or (batch, 2 * units) for a layer that returns its last output.
        """
        cells = [layer.forward_layer.cell, layer.backward_layer.cell]
        sequence, last = self.op_with_outputs(
            "LSTM", 2, x, *lstm_weights(cells), direction="bidirectional", hidden_size=cells[0].units
        )
        if layer.return_sequences:
            return self.op("Reshape", self.op("Transpose", sequence, perm=[0, 2, 1, 3]), [0, 0, -1])
        self._nodes[-1].output[0] = ""
        return self.op("Reshape", self.op("Transpose", last, perm=[1, 0, 2]), [0, -1])

    def finish(self, output: str) -> bytes:
        graph = helper.make_graph(
            self._nodes,
            "snooze",
            [
                helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)
                for name, shape in self.inputs.items()
            ],
            [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
            self._constants,
        )
        model = helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION
        )
        return bytes(model.SerializeToString())


def lstm_weights(cells: Sequence[Any]) -> tuple[Array, Array, Array]:
    """ONNX's W, R and B for Keras LSTM cells, one a direction."""

    def reordered(name: str) -> Array:
        gates = np.split(np.stack([array(getattr(cell, name)).T for cell in cells]), 4, axis=1)
        return np.concatenate([gates[index] for index in (0, 3, 1, 2)], axis=1)  # i f c o -> i o f c

    bias = reordered("bias")
    return reordered("kernel"), reordered("recurrent_kernel"), np.hstack([bias, np.zeros_like(bias)])


def _norm_as_line(norm: Any) -> tuple[Array, Array]:
    scale = array(norm.gamma) / np.sqrt(array(norm.moving_variance) + norm.epsilon)
    return scale, array(norm.beta) - array(norm.moving_mean) * scale
