"""Starting TensorFlow on the right device."""

import gc
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from snooze.common.words import counted
from snooze.errors import SnoozeError
from snooze.system.console import say
from snooze.system.files import digest
from snooze_training.frameworks import stderr_unless_it_fails, uses_gpu

_claimed_gpus: list[object] = []
_ABOUT_A_FAULT = re.compile(
    r"(could not|cannot|failed|ignoring).*(cuda|cudnn|cuinit|gpu|libcu)", re.IGNORECASE
)
_REASONS_SHOWN = 4
# A batch system gives each job, or each step of one, other GPUs, and numbers them all from 0.
_NAMING_A_JOB = ("SLURM_JOB_ID", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS", "PBS_JOBID", "LSB_JOBID")


def check_installed() -> None:
    for name in ("tensorflow", "keras", "sklearn"):
        if not find_spec(name):
            raise SnoozeError(f"training needs {name}: run ./setup.sh --train, or install the 'train' extra")


def has_nvidia_device() -> bool:
    """Whatever TensorFlow can use. A device that a batch system hides from this job does not count."""
    # CUDA reads the list up to its first entry that is no number or UUID, such as -1 or SLURM's NoDevFiles.
    first = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0].strip()
    if not first.isdecimal() and not first.startswith(("GPU-", "MIG-")):
        return False
    if any(Path("/dev").glob("nvidia[0-9]*")):
        return True
    with suppress(OSError, subprocess.SubprocessError):
        return (
            b"GPU" in subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=30, check=True).stdout
        )
    return False


def claim_gpu(names: Sequence[str]) -> int:
    """Take the first of these GPUs that no other worker of this job has here, until the process ends."""
    import filelock

    job = [os.environ[variable] for variable in _NAMING_A_JOB if variable in os.environ]
    for index, name in enumerate(names):
        gpu = digest(Path.home(), *job, name)
        lock = filelock.FileLock(Path(tempfile.gettempdir(), f"snooze-gpu-{gpu}.lock"))
        with suppress(filelock.Timeout):
            lock.acquire(timeout=0)
            _claimed_gpus.append(lock)
            return index
    say(f"warning: there are more workers than the {counted(len(names), 'GPU')}, so some share one")
    return os.getpid() % len(names)


def start_tensorflow(device: str = "auto", threads: int = 0) -> None:
    """With 0 threads, TensorFlow takes every core."""
    check_installed()
    _start(device, threads)
    if device == "gpu" and not uses_gpu():
        raise SnoozeError(
            f"--device gpu: TensorFlow finds no GPU on {platform.node()}. Run ./setup.sh --gpu or install "
            f"the 'gpu' extra, and check the driver.\n{why_no_gpu()}"
        )


def why_no_gpu() -> str:
    """Start TensorFlow once more, aloud, and keep what it says about CUDA."""
    script = "import tensorflow as tf; tf.config.list_physical_devices('GPU')"
    aloud = os.environ | {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "dso_loader=2"}
    log = subprocess.run([sys.executable, "-c", script], env=aloud, capture_output=True, text=True).stderr
    messages = [line.partition("] ")[2] or line for line in log.splitlines()]
    reasons = [message for message in dict.fromkeys(messages) if _ABOUT_A_FAULT.search(message)]
    lines = [f"TensorFlow says: {reason}" for reason in reasons[:_REASONS_SHOWN]]
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        lines.append(f"CUDA_VISIBLE_DEVICES is {visible!r}.")
    return "\n".join(lines) or "TensorFlow gives no reason; it may have been built without CUDA."


def gpu_count() -> int:
    """Count the GPUs that a started TensorFlow could train on."""
    from tensorflow import config

    return len(config.list_physical_devices("GPU")) if uses_gpu() else 0


@cache
def _start(device: str, threads: int) -> None:
    try:
        with stderr_unless_it_fails():
            import keras  # noqa: F401
            import tensorflow as tf

            gpus = [] if device == "cpu" else tf.config.list_physical_devices("GPU")
    except ImportError as error:
        raise SnoozeError(
            f"training needs {error.name}: run ./setup.sh --train, or install the 'train' extra"
        ) from error
    tf.get_logger().setLevel("ERROR")
    # Tracing a network makes millions of objects, and each collection would look through TensorFlow's too.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    if len(gpus) > 1:
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
        gpus = [gpus[claim_gpu(visible if len(visible) == len(gpus) else list(map(str, range(len(gpus)))))]]
    with suppress(RuntimeError):  # a caller has already started it
        tf.config.set_visible_devices(gpus, "GPU")
        for gpu in gpus:
            tf.config.experimental.set_memory_growth(gpu, True)
        if threads:
            tf.config.threading.set_intra_op_parallelism_threads(threads)
            tf.config.threading.set_inter_op_parallelism_threads(1)
    say(f"TensorFlow {tf.__version__} on {gpus[0].name.partition(':')[2] if gpus else 'the CPU'}")


@contextmanager
def full_precision() -> Iterator[None]:
    """A recent GPU multiplies with ten bits (TensorFloat-32): enough for training, but not for comparing."""
    from tensorflow import config

    before = config.experimental.tensor_float_32_execution_enabled()
    config.experimental.enable_tensor_float_32_execution(False)
    try:
        yield
    finally:
        config.experimental.enable_tensor_float_32_execution(before)
