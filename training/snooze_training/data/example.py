"""One view of a record on disk, read back a few rows at a time."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snooze.arrays import Array, zero_padded
from snooze.errors import SnoozeError
from snooze.records.provenance import kind_of
from snooze.system.files import atomic_file
from snooze_training.data.tracks import TRACK_COUNT

HALF = np.dtype("<f2")
# A look-up is several times as fast as NumPy's own conversion.
_AS_FLOAT = np.arange(1 << 16, dtype="<u2").view(HALF).astype(np.float32)


@dataclass(frozen=True)
class Example:
    """The file holds a row of tracks a step, then the inputs, as float16."""

    name: str
    path: Path
    step_count: int
    rows_per_step: int
    row_shape: tuple[int, ...]
    seams: tuple[int, ...] = ()  # the steps at which a stitched record's clips meet

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    def _read(self, offset: int, step_size: int, start: int, stop: int | None) -> Array:
        stop = self.step_count if stop is None else stop
        first, last = max(start, 0), min(stop, self.step_count)
        stored = np.empty((last - first) * step_size, "<u2")
        with self.path.open("rb") as file:
            file.seek((offset + first * step_size) * HALF.itemsize)
            if file.readinto(stored.data) != stored.nbytes:
                raise SnoozeError(f"{self.path}: is cut short; delete it, and run the command again")
        return zero_padded(_AS_FLOAT.take(stored), (start - first) * step_size, (stop - first) * step_size)

    def tracks(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros: unlabelled."""
        return self._read(0, TRACK_COUNT, start, stop).reshape(-1, TRACK_COUNT)

    def inputs(self, start: int = 0, stop: int | None = None) -> Array:
        step_size = self.rows_per_step * math.prod(self.row_shape)
        return self._read(self.step_count * TRACK_COUNT, step_size, start, stop).reshape(-1, *self.row_shape)


def write_example(path: Path, tracks: Array, inputs: Array) -> None:
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        for values in (tracks, inputs.clip(-6e4, 6e4)):
            file.write(np.ascontiguousarray(values, HALF).reshape(-1).view(np.uint8).data)
