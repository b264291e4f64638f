"""REC.probabilities.npz: each of a model's outputs, a value a second."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.tasks import TASKS
from snooze.system.files import atomic_file


def write_probabilities(path: Path, each_second: Mapping[str, Array]) -> None:
    """Write an .npz of each output. One that is not usable with the night's channels is NaN."""
    unknown = np.full(len(each_second["arousal"]), math.nan)
    arrays: dict[str, Any] = {name: each_second.get(name, unknown).astype(np.float16) for name in TASKS}
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, rate=1.0, **arrays)
