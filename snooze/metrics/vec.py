"""The Challenge's answer file: one line a sample, a probability as %.3f."""

import codecs
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.errors import SnoozeError
from snooze.system.files import atomic_file
from snooze.system.threads import thread_map

_LINE_BYTES = 6
_BLOCK = 1 << 16
_LINES_PER_TASK = 1 << 20
_NOT_A_DIGIT = 2000


def _levels_of(probabilities: Array) -> Array:
    if len(probabilities) and not (probabilities.min() >= 0 and probabilities.max() <= 1):
        raise SnoozeError("the model gave a value that is not a probability from 0 to 1")
    thousandths = np.multiply(probabilities, 1000, dtype=np.float64)
    return np.rint(thousandths, out=thousandths).astype(np.int32)


def to_levels(probabilities: Array) -> Array:
    """Thousandths, rounded as printf rounds them."""
    levels = np.empty(len(probabilities), np.uint16)
    for block in slices(len(levels), _BLOCK):
        levels[block] = _levels_of(probabilities[block])
    return levels


def write_vec(path: Path, probabilities: Array) -> None:
    lines = np.array([b"%.3f\n" % (level / 1000) for level in range(1001)]).view(np.uint16).reshape(-1, 3)

    def write(part: slice) -> None:
        with temporary.open("r+b") as file:
            file.seek(part.start * _LINE_BYTES)
            for block in slices(part.stop - part.start, _BLOCK):
                file.write(lines.take(_levels_of(probabilities[part][block]), axis=0).data)

    with atomic_file(path) as temporary:
        temporary.write_bytes(b"")
        thread_map(write, slices(len(probabilities), _LINES_PER_TASK))


@cache
def _pair_tables() -> Array:
    """For each two-byte third of a line "d.ddd\\n", the thousandths that it adds."""
    tables = np.full((3, 1 << 16), _NOT_A_DIGIT, np.uint16)
    pairs = [
        {b"0.": 0, b"1.": 1000},
        {b"%02d" % number: 10 * number for number in range(100)},
        {b"%d\n" % number: number for number in range(10)},
    ]
    for table, meanings in zip(tables, pairs, strict=True):
        table[np.frombuffer(b"".join(meanings), np.uint16)] = list(meanings.values())
    return tables


def read_levels(path: Path) -> Array | None:
    """Thousandths, if every line is a probability written as %.3f; otherwise None."""
    size = path.stat().st_size
    if size % _LINE_BYTES or not path.is_file():
        return None
    units, hundredths, thousandths = _pair_tables()
    levels = np.empty(size // _LINE_BYTES, np.uint16)
    with path.open("rb") as file:
        for block in slices(len(levels), _BLOCK):
            lines = np.frombuffer(file.read(_BLOCK * _LINE_BYTES), np.uint16).reshape(-1, 3)
            levels[block] = (
                units.take(lines[:, 0]) + hundredths.take(lines[:, 1]) + thousandths.take(lines[:, 2])
            )
    return levels if levels.max(initial=0) <= 1000 else None


def read_numbers(path: Path) -> Array:
    """Any file of one number a line, as float32. As strict as the organisers' scorer."""
    return np.concatenate([np.empty(0, np.float32), *_number_blocks(path)])


def _number_blocks(path: Path) -> Iterator[Array]:
    lines_read = 0
    with path.open("rb") as file:
        while lines := file.readlines(1 << 20):
            try:
                numbers = np.fromiter(map(float, lines), np.float64, len(lines))
            except ValueError:
                index = next(index for index, line in enumerate(lines) if not _is_number(line))
                raise SnoozeError(f"{path}: line {lines_read + index + 1} {_fault(lines[index])}") from None
            yield numbers.clip(-1e30, 1e30).astype(np.float32)
            lines_read += len(lines)


def _is_number(line: bytes) -> bool:
    try:
        float(line)
    except ValueError:
        return False
    return True


def _fault(line: bytes) -> str:
    if line.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in line:
        return "has a byte-order mark or is UTF-16; save the file as plain ASCII"
    if not line.strip():
        return "is empty; a .vec holds one number on every line"
    return f"is {line.strip()[:30].decode(errors='replace')!r}; a .vec holds one number a line, such as 0.125"


def read_checked(path: Path, sample_count: int | None = None) -> Array:
    """The thousandths of a .vec that is fit to submit."""
    levels = read_levels(path)
    if levels is None:
        numbers = read_numbers(path)
        if not (is_probability := (numbers >= 0) & (numbers <= 1)).all():
            line = int(np.argmin(is_probability))
            fault = "NaN" if np.isnan(numbers[line]) else f"{numbers[line]:g}"
            raise SnoozeError(f"{path}: line {line + 1} is {fault}, not a probability from 0 to 1")
        levels = to_levels(numbers)
    if sample_count is not None and len(levels) != sample_count:
        raise SnoozeError(f"{path}: has {len(levels)} lines, but the record has {sample_count} samples")
    if not len(levels):
        raise SnoozeError(f"{path}: is empty; predict this record again")
    return levels


def levels_by_organisers_rule(values: Array) -> Array:
    """Put float32 values into the organisers' 1,001 bins, which are centred on the thousandths."""
    edges = np.histogram_bin_edges(values[:0], bins=1001, range=(-0.0005, 1.0005))
    is_inside = (values >= edges[0]) & (values <= edges[-1])
    if not is_inside.all():
        index = int(np.argmin(is_inside))
        raise SnoozeError(
            f"invalid values in 'predictions': number {index + 1} is {values[index]:g}, not a "
            "probability from 0 to 1"
        )
    return (np.searchsorted(edges, values, "right") - 1).clip(max=1000).astype(np.uint16)


def read_as_organisers_do(path: Path, sample_count: int) -> tuple[Array, bool]:
    """Return a .vec's thousandths, and whether its length was right.

    A short one is filled, and a long one cut.
    """
    levels = read_levels(path)
    values = read_numbers(path) if levels is None else levels
    has_right_length = len(values) == sample_count
    if not has_right_length:
        values = np.pad(values[:sample_count], (0, max(0, sample_count - len(values))))
    try:
        return levels_by_organisers_rule(values) if levels is None else values, has_right_length
    except SnoozeError as error:
        raise SnoozeError(f"{path}: {error}") from None


def count_lines(path: Path) -> int:
    count = 0
    block = b""
    with path.open("rb") as file:
        while data := file.read(1 << 20):
            block = data
            count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    return count if block[-1:] in (b"", b"\n") else count + 1
