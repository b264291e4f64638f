"""Ways to store float16 inputs in less room, each of which gives every value back exactly."""

import math
import os
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import BinaryIO

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.methods.base import Method
from snooze.records.channels import RATE
from snooze.records.formats.wfdb import read_header
from snooze.system.files import digest

HALF = np.dtype("<f2")
# A look-up is several times as fast as NumPy's own conversion.
_AS_FLOAT = np.arange(1 << 16, dtype="<u2").view(HALF).astype(np.float32)
# For planning: the share of a night that is stored all the same, because a sensor was off.
_SHARE_STORED = 0.15


class Storage(StrEnum):
    WHOLE = "whole"
    TRIANGLES = "triangles"  # the upper half of each symmetric image
    FROM_NIGHT = "from night"  # tables from the night's samples to inputs, and the steps where they fail


@dataclass(frozen=True)
class SignalFile:
    """A night's 16-bit samples, interleaved as the Challenge stores them. `layout` digests their header."""

    path: Path
    offset: int
    width: int
    columns: tuple[int, ...]  # of the method's channels
    layout: str
    changed: int = field(compare=False)

    @classmethod
    def of(cls, record: Path, method: Method) -> "SignalFile | None":
        """Find the file, if the method has a row of input for each of its samples."""
        if record.suffix != ".hea" or method.rows_per_step != method.grid.hop or not record.is_file():
            return None
        header = read_header(record)
        lines = header.signals
        labels = [line.label for line in lines]
        path = record.parent / lines[0].file_name
        forms = {(line.file_name, line.format, line.samples_per_frame, line.skew) for line in lines}
        is_plain = header.sampling_frequency == RATE and forms == {(lines[0].file_name, 16, 1, 0)}
        if not is_plain or not set(method.channels) <= set(labels) or not path.is_file():
            return None
        columns = tuple(labels.index(channel) for channel in method.channels)
        return cls(path, lines[0].byte_offset, len(lines), columns, digest(lines), path.stat().st_mtime_ns)

    def read(self, start: int, stop: int) -> Array:
        """Read (samples, channels). Samples after the end are zeros."""
        frames = np.zeros((stop - start, self.width), "<i2")
        with self.path.open("rb") as file:
            if os.fstat(file.fileno()).st_mtime_ns != self.changed:
                raise SnoozeError(f"{self.path}: was changed during training; repeat the command to go on")
            file.seek(self.offset + 2 * self.width * start)
            file.readinto(frames.reshape(-1).view(np.uint8).data)
        return frames if self.columns == tuple(range(self.width)) else frames[:, self.columns]


def stored_share(inputs: Array, signal_file: SignalFile | None) -> float:
    """Estimate how much of inputs like these must be stored."""
    if signal_file and inputs.shape[1:] == (len(signal_file.columns),):
        return _SHARE_STORED
    return triangles(inputs).size / inputs.size if is_symmetric(inputs) else 1.0


def as_float(bits: Array) -> Array:
    return _AS_FLOAT.take(bits)


def read_values(file: BinaryIO, offset: int, rows: range, width: int, dtype: str = "<u2") -> Array:
    """Read some rows of a table that starts at this byte."""
    values = np.empty((len(rows), width), dtype)
    file.seek(offset + rows.start * width * values.itemsize)
    if file.readinto(values.reshape(-1).view(np.uint8).data) != values.nbytes:  # type: ignore[attr-defined]
        raise SnoozeError(f"{file.name}: is cut short; delete it, and run the command again")
    return values


def is_symmetric(inputs: Array) -> bool:
    is_square = inputs.ndim > 2 and inputs.shape[-1] == inputs.shape[-2]
    return is_square and np.array_equal(inputs, inputs.swapaxes(-1, -2))


def triangles(images: Array) -> Array:
    rows, columns = np.triu_indices(images.shape[-1])
    return images[..., rows, columns]


@cache
def _places_in_triangle(side: int) -> Array:
    places = np.zeros((side, side), np.intp)
    places[np.triu_indices(side)] = np.arange(side * (side + 1) // 2)
    return np.maximum(places, places.T).ravel()


def read_triangles(file: BinaryIO, offset: int, steps: range, shape: tuple[int, ...]) -> Array:
    side = shape[-1]
    size = side * (side + 1) // 2
    stored = as_float(read_values(file, offset, steps, math.prod(shape[1:-2]) * size))
    return stored.reshape(-1, size).take(_places_in_triangle(side), axis=1)


def _table_of(samples: Array, bits: Array) -> tuple[int, Array]:
    """Tabulate the commonest input for each sample value, and give the value at which the table starts."""
    # A sensor that is off holds one value, and would outvote what that value means while it works.
    moves = np.r_[True, samples[1:] != samples[:-1]]
    pairs, counts = np.unique(((samples << 16) | bits)[moves], return_counts=True)
    pairs = pairs[np.lexsort((-counts, pairs >> 16))]
    values, firsts = np.unique(pairs >> 16, return_index=True)
    commonest = pairs[firsts].astype("<u2")
    # Inputs are clipped, so the table need not go on where they no longer change.
    changes = np.flatnonzero(np.diff(commonest))
    low, high = (values[changes[0]], values[changes[-1] + 1]) if len(changes) else (values[0], values[0])
    return int(low), commonest[np.searchsorted(values, np.arange(low, high + 1))]


def beside_night(inputs: Array, step_count: int, signal_file: SignalFile) -> list[Array]:
    """Give the parts of a file for `read_from_night`, or none if no table can give the inputs."""
    channel_count = len(signal_file.columns)
    if inputs.shape[1:] != (channel_count,) or len(inputs) % step_count:
        return []
    bits = inputs.view("<u2")
    samples = signal_file.read(0, len(inputs))
    extents = np.zeros((channel_count, 2), "<i4")
    tables = []
    differs = np.zeros((step_count, channel_count), bool)
    for channel in range(channel_count):
        own_samples = samples[:, channel].astype(np.int32)
        own_bits = bits[:, channel].copy()
        low, table = _table_of(own_samples, own_bits)
        is_wrong = table.take(own_samples - low, mode="clip") != own_bits
        differs[:, channel] = is_wrong.reshape(step_count, -1).any(axis=1)
        extents[channel] = low, len(table)
        tables.append(table)
    if differs.mean() > 0.9:
        return []
    stored_before = np.r_[0, np.cumsum(differs.sum(axis=1))[:-1]].astype("<i4")
    stored = bits.reshape(step_count, -1, channel_count).swapaxes(1, 2)[differs]
    return [extents, *tables, differs, stored_before, stored]


def read_from_night(
    file: BinaryIO, offset: int, steps: range, shape: tuple[int, ...], signal_file: SignalFile
) -> Array:
    step_count, rows, channel_count = shape
    extents = read_values(file, offset, range(channel_count), 2, "<i4")
    lows, sizes = extents.T
    tables = as_float(read_values(file, offset + extents.nbytes, range(1), sizes.sum())[0])
    offset = file.tell()
    samples = signal_file.read(steps.start * rows, steps.stop * rows).reshape(
        len(steps), rows * channel_count
    )
    # The limits are repeated along a whole step, since NumPy is slow over rows as short as the channels.
    samples = np.maximum(samples, np.tile(lows, rows))
    np.minimum(samples, np.tile(lows + sizes - 1, rows), out=samples)
    samples += np.tile((np.cumsum(sizes) - sizes - lows).astype(np.int32), rows)
    inputs = tables.take(samples).reshape(len(steps), rows, channel_count)
    differs = read_values(file, offset, steps, channel_count, "?")
    if differs.any():
        offset += step_count * channel_count
        first = int(read_values(file, offset, steps[:1], 1, "<i4")[0, 0])
        stored = read_values(file, offset + 4 * step_count, range(first, first + differs.sum()), rows)
        inputs.swapaxes(1, 2)[differs] = as_float(stored)
    return inputs
