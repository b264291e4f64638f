"""A small ONNX writer, fed with arrays.

Keras's exporter wraps every convolution in pads and transposes. Writing the nodes directly lets
1-D convolutions be height-1 2-D ones, for which ONNX Runtime has its fastest, blocked kernels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from snooze.common.arrays import Array

_OPSET = 17
_IR_VERSION = 8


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

    def conv(
        self, x: str, kernel: Array, bias: Array | None = None, *, dilation: int = 1, groups: int = 1
    ) -> str:
        """A same-length convolution in time; `kernel` is (outputs, inputs of a group, width)."""
        reach = (kernel.shape[-1] - 1) * dilation
        weights = [kernel[:, :, None]] if bias is None else [kernel[:, :, None], bias]
        pads = [0, reach // 2, 0, reach - reach // 2]
        return self.op("Conv", x, *weights, dilations=[1, dilation], group=groups, pads=pads)

    def pool(self, x: str, size: int, kind: str = "MaxPool") -> str:
        return self.op(kind, x, kernel_shape=[1, size], strides=[1, size])

    def take(self, x: str, start: int, stop: int, *, axis: int) -> str:
        return self.op("Slice", x, [start], [stop], [axis])

    def time_first(self, x: str) -> str:
        """(batch, channels, 1, time) to (time, batch, channels)."""
        return self.op("Transpose", self.op("Squeeze", x, [2]), perm=[2, 0, 1])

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


def lstm_weights(
    kernels: Sequence[Array], recurrents: Sequence[Array], biases: Sequence[Array]
) -> tuple[Array, Array, Array]:
    """ONNX's W, R and B, from arrays for each direction whose first axis runs through the gates i f c o."""

    def reordered(arrays: Sequence[Array]) -> Array:
        gates = np.split(np.stack(arrays), 4, axis=1)
        return np.concatenate([gates[index] for index in (0, 3, 1, 2)], axis=1)

    bias = reordered(biases)
    return reordered(kernels), reordered(recurrents), np.hstack([bias, np.zeros_like(bias)])
