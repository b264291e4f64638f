"""Array types and index helpers shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def zero_padded(values: Array, start: int, stop: int) -> Array:
    """values[..., start:stop], with zeros wherever the range leaves the array."""
    length = values.shape[-1]
    if start >= 0 and stop <= length:
        return values[..., start:stop]
    result = np.zeros((*values.shape[:-1], stop - start), values.dtype)
    first = max(start, 0)
    last = min(stop, length)
    if first < last:
        result[..., first - start : last - start] = values[..., first:last]
    return result


def slices(total: int, size: int) -> list[slice]:
    """Cut range(total) into slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
