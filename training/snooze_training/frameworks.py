"""TensorFlow and Keras, imported on first use.

A recipe also says how records are prepared, and that must work on a machine that has neither.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeAlias


class _ImportedOnFirstUse:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


tf: Any = _ImportedOnFirstUse("tensorflow")
keras: Any = _ImportedOnFirstUse("keras")
layers: Any = _ImportedOnFirstUse("keras.layers")
ops: Any = _ImportedOnFirstUse("keras.ops")

# Keras's classes, which cannot be named without importing it.
Network: TypeAlias = Any
Layer: TypeAlias = Any
Optimizer: TypeAlias = Any
Tensor: TypeAlias = Any


def uses_gpu() -> bool:
    return bool(tf.config.get_visible_devices("GPU"))


@contextmanager
def on_the_cpu(network: Network) -> Iterator[None]:
    """Run or trace a network as a machine without a GPU would.

    Keras gives an LSTM or a GRU cuDNN's kernel whenever a GPU is visible, whatever device is asked for.
    """
    recurrent = [layer for layer in network._flatten_layers() if hasattr(layer, "use_cudnn")]
    choices = [layer.use_cudnn for layer in recurrent]
    try:
        for layer in recurrent:
            layer.use_cudnn = False
        with tf.device("/CPU:0"):
            yield
    finally:
        for layer, choice in zip(recurrent, choices, strict=True):
            layer.use_cudnn = choice


@contextmanager
def stderr_unless_it_fails() -> Iterator[None]:
    """TensorFlow's native code logs pages while it loads, before any log level applies."""
    sys.stderr.flush()
    original = os.dup(2)
    with tempfile.TemporaryFile() as captured:
        os.dup2(captured.fileno(), 2)
        try:
            yield
        except BaseException:
            captured.seek(0)
            os.write(original, captured.read())
            raise
        finally:
            os.dup2(original, 2)
            os.close(original)
