"""Array types and index helpers shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def runs(mask: Array) -> Array:
    """(start, stop) of every stretch where `mask` is true, stop exclusive."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def covered(spans: Array, length: int, margin: int = 0) -> Array:
    """A mask that is true within `margin` of each (start, stop)."""
    steps = np.zeros(length + 1, np.int32)
    np.add.at(steps, (spans[:, 0] - margin).clip(0, length), 1)
    np.add.at(steps, (spans[:, 1] + margin).clip(0, length), -1)
    return np.cumsum(steps[:-1]) > 0


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def zero_padded(values: Array, start: int, stop: int) -> Array:
    """values[..., start:stop], with zeros wherever the range leaves the array."""
    length = values.shape[-1]
    if start >= 0 and stop <= length:
        return values[..., start:stop]
    result = np.zeros((*values.shape[:-1], stop - start), values.dtype)
    first, last = max(start, 0), min(stop, length)
    if first < last:
        result[..., first - start : last - start] = values[..., first:last]
    return result
