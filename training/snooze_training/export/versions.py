"""The software and the processor that trained a model, which its weights' last bits depend on."""

import json
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from snooze.system.files import PROJECT_ROOT
from snooze.system.threads import core_count
from snooze.version import __version__
from snooze_training.frameworks import tf

_LIBRARIES = ("tensorflow", "keras", "numpy", "scipy", "scikit-learn", "PyWavelets", "onnx", "onnxruntime")


def made_with(threads: int, *, by_tensorflow: bool = True) -> dict[str, Any]:
    devices = tf.config.get_visible_devices("GPU") if by_tensorflow else []
    gpus = [tf.config.experimental.get_device_details(device) for device in devices]
    libraries = {}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    return {
        "snooze": __version__,
        "commit": _commit(),
        "python": platform.python_version(),
        "libraries": libraries,
        "processor": processor(),
        "threads": threads or core_count(),
        "gpu": gpus[0].get("device_name", "unknown") if gpus else None,
    }


def processor() -> str:
    listing = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = listing.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.machine()
    return name + next((f" with {kind.upper()}" for kind in ("avx512f", "avx2") if kind in listing), "")


def _commit() -> str | None:
    """Of the checkout, marked if its code has been edited, or the one that pip installed from a git URL."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(PROJECT_ROOT), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout.strip()

    with suppress(OSError, subprocess.SubprocessError):
        if (PROJECT_ROOT / ".git").exists():
            is_edited = git("status", "--porcelain", "--", "snooze", "training/snooze_training")
            return git("rev-parse", "HEAD") + (" with changes" if is_edited else "")
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = json.loads(metadata.distribution("snooze").read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"])
    return None
