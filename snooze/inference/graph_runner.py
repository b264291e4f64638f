"""Running one ONNX graph."""

import os

import numpy as np

from snooze.common.arrays import Array
from snooze.methods.base import Graph


def open_graph(content: bytes) -> Graph:
    """One thread a call: methods spread whole chunks over the cores, which scales better."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    # An arena would keep each graph's peak for as long as the model lives.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    names = [tensor.name for tensor in session.get_inputs()]

    def run(*inputs: Array) -> Array:
        arrays = (np.ascontiguousarray(values, np.float32) for values in inputs)
        result: Array = session.run(None, dict(zip(names, arrays, strict=True)))[0]
        return result

    return run
