"""PyTorch's pre-zip weight files, read without PyTorch and without running their code."""

import math
import pickle
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, reading

_MAGIC = 0x1950A86A20F9469CFC6C


class _View(NamedTuple):
    storage: str
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            ("collections", "OrderedDict"): OrderedDict,
            ("torch._utils", "_rebuild_tensor_v2"): lambda *description: _View(*description[:4]),
            ("torch", "FloatStorage"): "float32",
        }
        if (module, name) not in allowed:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which a weight file has no use for")
        return allowed[module, name]

    def persistent_load(self, description: Any) -> str:
        _, _, key, _, _, part_of_another = description
        if part_of_another is not None:
            raise pickle.UnpicklingError("storages within storages are not read")
        return str(key)


def read_state_dict(path: Path) -> dict[str, Array]:
    with path.open("rb") as file, reading(path, "PyTorch weights"):
        if _Unpickler(file).load() != _MAGIC:
            raise SnoozeError(f"{path}: not a PyTorch weight file in the pre-zip format")
        _, _, views, keys = (_Unpickler(file).load() for _ in range(4))
        storages = {}
        for key in keys:
            count = int.from_bytes(file.read(8), "little")
            if not 0 < 4 * count <= path.stat().st_size - file.tell():
                raise SnoozeError(f"{path}: cut short; download it again")
            storages[key] = np.frombuffer(file.read(4 * count), "<f4")
        return {name: _tensor(storages[view.storage], view) for name, view in views.items()}


def _tensor(storage: Array, view: _View) -> Array:
    if math.prod(view.shape) > len(storage):
        raise ValueError("a tensor is larger than its storage")
    positions = view.offset + np.tensordot(view.strides, np.indices(view.shape), axes=1)
    return storage[positions]
