"""The Challenge's REC-arousal.mat, as MATLAB 7.3 (HDF5) or 5/7."""

from pathlib import Path

import h5py
import numpy as np

from snooze.common.arrays import Array
from snooze.common.tasks import UNSTAGED, Labels
from snooze.errors import SnoozeError, reading
from snooze.records.channels import LONGEST_HOURS
from snooze.system.pointers import refuse_pointer

STAGE_FIELDS = ("wake", "nonrem1", "nonrem2", "nonrem3", "rem")
_MOST_SAMPLES = LONGEST_HOURS * 3600 * 2048


def read_label_file(path: Path, *, with_stages: bool = True) -> Labels:
    refuse_pointer(path)
    if not path.is_file():
        raise SnoozeError(f"{path}: not found; this record's reference labels are expected there")
    with reading(path, "a MATLAB label file"):
        fields = _read_hdf5(path, with_stages) if h5py.is_hdf5(path) else _read_matlab_5(path, with_stages)
    if "arousals" not in fields:
        raise SnoozeError(f"{path}: has no field data.arousals; it is not a Challenge label file")
    arousals = fields.pop("arousals")
    stages = None
    if fields:
        stages = np.full(len(arousals), UNSTAGED, np.int8)
        for name, mask in fields.items():
            if len(mask) != len(arousals):
                raise SnoozeError(f"{path}: {len(arousals)} arousal labels but {len(mask)} for stage {name}")
            stages[mask > 0] = STAGE_FIELDS.index(name)
    return Labels(arousals, stages)


def count_labels(path: Path) -> int:
    """Return the number of samples that a label file covers, without reading them where its format allows."""
    refuse_pointer(path)
    with reading(path, "a MATLAB label file"):
        if not h5py.is_hdf5(path):
            return len(read_label_file(path, with_stages=False).arousals)
        with h5py.File(path, "r") as file:
            _check_vector(file["data/arousals"].shape, path)
            return int(file["data/arousals"].size)


def _signs(values: Array, path: Path) -> Array:
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise SnoozeError(f"{path}: the labels hold NaN; use 1, 0 and -1 (unscored)")
    return (values > 0).astype(np.int8).ravel() - (values < 0).ravel()


def _check_vector(shape: tuple[int, ...], path: Path) -> None:
    size = int(np.prod(shape, dtype=float))
    if size != max(shape, default=1) or size > _MOST_SAMPLES:
        raise SnoozeError(f"{path}: labels of shape {shape}; expected one row or column, a value a sample")


def _read_matlab_5(path: Path, with_stages: bool) -> dict[str, Array]:
    from scipy.io import loadmat

    data = loadmat(path, simplify_cells=True).get("data")
    if not isinstance(data, dict):
        return {}
    stages = data.get("sleep_stages") if with_stages else None
    found = {**(stages if isinstance(stages, dict) else {}), **data}
    fields = {name: np.asarray(found[name]) for name in ("arousals", *STAGE_FIELDS) if name in found}
    for values in fields.values():
        _check_vector(values.shape, path)
    return {name: _signs(values, path) for name, values in fields.items()}


def _read_hdf5(path: Path, with_stages: bool) -> dict[str, Array]:
    places = {"arousals": "data/arousals"}
    if with_stages:
        places |= {name: f"data/sleep_stages/{name}" for name in STAGE_FIELDS}
    with h5py.File(path, "r") as file:
        return {name: _read_vector(file[place], path) for name, place in places.items() if place in file}


def _read_vector(dataset: h5py.Dataset, path: Path) -> Array:
    """Most chunks of a night are all 0 or all -1, so each distinct chunk is inflated only once."""
    _check_vector(dataset.shape, path)
    if not dataset.chunks or dataset.id.get_num_chunks() * max(dataset.chunks) < dataset.size:
        return _signs(dataset[()], path)
    axis = int(np.argmax(dataset.shape))
    step = dataset.chunks[axis]
    result = np.empty(dataset.size, np.int8)
    inflated: dict[tuple[int, bytes], Array] = {}
    for start in range(0, dataset.size, step):
        corner = tuple(start if index == axis else 0 for index in range(dataset.ndim))
        packed = dataset.id.read_direct_chunk(corner)
        if packed not in inflated:
            inflated[packed] = _signs(dataset[tuple(slice(first, first + step) for first in corner)], path)
        result[start : start + step] = inflated[packed][: dataset.size - start]
    return result
