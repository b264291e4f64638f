"""One cached copy of a record: a file of label rows and network inputs, read a few steps at a time."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array, zero_padded
from snooze.records.provenance import OTHER
from snooze.system.files import atomic_file
from snooze_training.data import storage
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT
from snooze_training.data.storage import HALF, SignalFile, Storage, as_float, read_values


@dataclass(frozen=True)
class Example:
    """The file holds a label row a step as float16, and then the inputs as `storage` says."""

    name: str
    path: Path
    step_count: int
    rows_per_step: int
    row_shape: tuple[int, ...]
    seams: tuple[int, ...] = ()  # the steps at which a stitched record's clips meet
    kind: str = OTHER  # the record's provenance
    storage: Storage = Storage.WHOLE
    signal_file: SignalFile | None = None

    def label_rows(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros: unlabelled."""
        steps = self._steps(start, stop)
        with self.path.open("rb") as file:
            rows = as_float(read_values(file, 0, steps, LABEL_COLUMN_COUNT))
        return self._padded(rows, start, stop).reshape(-1, LABEL_COLUMN_COUNT)

    def inputs(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros."""
        steps = self._steps(start, stop)
        offset = self.step_count * LABEL_COLUMN_COUNT * HALF.itemsize
        shape = (self.step_count, self.rows_per_step, *self.row_shape)
        with self.path.open("rb") as file:
            if self.storage == Storage.FROM_NIGHT:
                assert self.signal_file
                values = storage.read_from_night(file, offset, steps, shape, self.signal_file)
            elif self.storage == Storage.TRIANGLES:
                values = storage.read_triangles(file, offset, steps, shape)
            else:
                values = as_float(read_values(file, offset, steps, math.prod(shape[1:])))
        values = values.reshape(len(steps), math.prod(shape[1:]))
        return self._padded(values, start, stop).reshape(-1, *self.row_shape)

    def _steps(self, start: int, stop: int | None) -> range:
        return range(max(start, 0), self.step_count if stop is None else min(stop, self.step_count))

    def _padded(self, rows: Array, start: int, stop: int | None) -> Array:
        first = max(start, 0)
        stop = self.step_count if stop is None else stop
        return zero_padded(rows.ravel(), (start - first) * rows.shape[1], (stop - first) * rows.shape[1])


def write_example(
    path: Path, label_rows: Array, inputs: Array, signal_file: SignalFile | None = None
) -> Storage:
    """Write the inputs in the smallest way that gives each of their float16 values back."""
    halves = np.ascontiguousarray(inputs.clip(-6e4, 6e4), HALF)
    if signal_file and (parts := storage.beside_night(halves, len(label_rows), signal_file)):
        chosen = Storage.FROM_NIGHT
    elif storage.is_symmetric(halves):
        chosen = Storage.TRIANGLES
        parts = [storage.triangles(halves)]
    else:
        chosen = Storage.WHOLE
        parts = [halves]
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        for values in (label_rows.astype(HALF), *parts):
            file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return chosen
