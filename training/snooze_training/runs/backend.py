"""Starting TensorFlow."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from snooze.errors import SnoozeError
from snooze.system.console import say
from snooze.system.threads import thread_count


@contextmanager
def _stderr_unless_it_fails() -> Iterator[None]:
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


def start_tensorflow() -> None:
    try:
        with _stderr_unless_it_fails():
            import keras  # noqa: F401
            import onnx  # noqa: F401
            import sklearn  # noqa: F401
            import tensorflow as tf

            gpus = tf.config.list_physical_devices("GPU")
    except ImportError as error:
        raise SnoozeError(
            f"training needs {error.name}: run ./setup.sh --train, or install the 'train' extra"
        ) from error
    tf.get_logger().setLevel("ERROR")
    # TensorFloat-32 keeps ten bits, too few for the check against the frozen graph.
    tf.config.experimental.enable_tensor_float_32_execution(False)
    with suppress(RuntimeError):  # a caller has already started it
        for gpu in gpus:
            tf.config.experimental.set_memory_growth(gpu, True)
        if os.environ.get("SNOOZE_THREADS"):
            tf.config.threading.set_intra_op_parallelism_threads(thread_count())
            tf.config.threading.set_inter_op_parallelism_threads(1)
    say(f"TensorFlow {tf.__version__} on {'the GPU' if gpus else 'the CPU'}")
