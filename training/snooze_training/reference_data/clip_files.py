"""The signal in a clip's pickle. Its opcodes are only listed, so nothing in it is imported or called."""

import lzma
import pickletools
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, reading

SHAPE = (12_000, 7)
_LARGEST_BYTES = 2_000_000


def read_clip(path: Path) -> Array:
    with reading(path, "a clip"):
        with lzma.open(path) as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise SnoozeError(f"{path}: is far larger than a clip")
        operations = [(code.name, value) for code, value, _ in pickletools.genops(content)]
    sizes = [len(value) if isinstance(value, bytes | bytearray) else 0 for _, value in operations]
    largest = int(np.argmax(sizes))
    # NumPy writes an array as its shape, its type, whether it is in Fortran order, and then its bytes.
    before = [(name, value) for name, value in operations[:largest] if name not in ("FRAME", "MEMOIZE")]
    shapes = [
        (rows[1], columns[1])
        for rows, columns, (name, _) in zip(before, before[1:], before[2:], strict=False)
        if name == "TUPLE2" and isinstance(rows[1], int) and rows[0].startswith("BININT")
    ]
    texts = [value for _, value in before if isinstance(value, str)]
    is_expected = (
        shapes[-1:] == [SHAPE] and texts[-2:] == ["f8", "<"] and before[-1][0] in ("NEWFALSE", "NEWTRUE")
    )
    if not is_expected or sizes[largest] != 8 * SHAPE[0] * SHAPE[1]:
        raise SnoozeError(
            f"{path}: does not hold a clip's signal, which is {SHAPE[0]} by {SHAPE[1]} float64 values"
        )
    signal = np.frombuffer(operations[largest][1] or b"", "<f8").reshape(
        SHAPE, order="F" if before[-1][0] == "NEWTRUE" else "C"
    )
    if not np.isfinite(signal).all():
        raise SnoozeError(f"{path}: its signal holds values that are not numbers")
    return signal.astype(np.int16)
