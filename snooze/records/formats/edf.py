"""EDF, EDF+ and BDF signals.

A file is cut down to single signals before edfio parses it, since edfio decodes all of them and exports
carry up to 90.
"""

import math
import re
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from snooze.common.arrays import Array, slices
from snooze.common.words import counted
from snooze.errors import SnoozeError, reading
from snooze.records.channels import RATE, length_at_200_hz
from snooze.records.formats.stored_record import RATES, StoredRecord, StoredSignal, check_duration
from snooze.records.start_time import parse_start
from snooze.system.files import decode
from snooze.system.pointers import refuse_pointer
from snooze.system.threads import thread_map

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_LABEL = 0
_TRANSDUCER = 1
_UNIT = 2
_SAMPLES = 8
_BYTES_PER_READ = 1 << 19
_BYTES_PER_TASK = 1 << 24
_MOST_SIGNALS = 9999

_IN_A_GAP = -(2**31)
_MOST_SAMPLES_IN_GAPS = 50_000_000
_CLOCK_TOLERANCE_SECONDS = 1 / RATE


class EdfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        refuse_pointer(path)
        with path.open("rb") as file:
            self._head = file.read(256)
            self._is_bdf = self._head.startswith(b"\xffBIOSEMI")
            # A header whose version is damaged is still known by its own stated size.
            sizes = (
                re.fullmatch(rb" *(\d+) *", self._head[184:192]),
                re.fullmatch(rb" *(\d+) *", self._head[252:256]),
            )
            is_consistent = sizes[0] and sizes[1] and int(sizes[0][1]) == 256 * (int(sizes[1][1]) + 1)
            if not (self._is_bdf or self._head[:8].strip(b" \0") == b"0" or is_consistent):
                raise SnoozeError(f"{path}: not an EDF or BDF file; export it again as EDF")
            self._is_bdf |= self._head[1:8] == b"BIOSEMI"
            count = int(self._number(self._head[252:256], "number of signals"))
            table = file.read(256 * min(count, _MOST_SIGNALS))
        if not count or len(table) < 256 * count:
            raise SnoozeError(f"{path}: the header is cut short or lists no signals; copy it again")
        starts = [count * offset for offset in accumulate(_FIELD_WIDTHS[:-1], initial=0)]
        self._fields = [
            [
                table[start + index * width :][:width].replace(b"\0", b" ")
                for start, width in zip(starts, _FIELD_WIDTHS, strict=True)
            ]
            for index in range(count)
        ]
        self.labels = [decode(fields[_LABEL]).strip() for fields in self._fields]
        self.transducers = [decode(fields[_TRANSDUCER]).strip() for fields in self._fields]
        self.units = [decode(fields[_UNIT]).strip() for fields in self._fields]
        self.samples = [
            int(self._number(fields[_SAMPLES], "samples in a data record")) for fields in self._fields
        ]
        self.annotation_signals = [
            index for index, label in enumerate(self.labels) if label[1:] == "DF Annotations"
        ]
        self.record_seconds = self._number(self._head[244:252], "length of a data record")
        self.claimed_records = self._head[236:244].decode("latin-1").strip()
        self.is_discontinuous = self._head[195:197] == b"+D"
        self.header_start = parse_start(
            self._head[168:176].decode("latin-1"), self._head[176:184].decode("latin-1")
        )
        self._offsets = list(
            accumulate(((3 if self._is_bdf else 2) * samples for samples in self.samples), initial=0)
        )
        data_bytes = path.stat().st_size - 256 * (count + 1)
        self.record_count, self.spare_bytes = divmod(data_bytes, self._offsets[-1] or data_bytes + 1)

    def _number(self, field: bytes, name: str) -> float:
        try:
            value = float(field.replace(b",", b".").strip(b" \0"))
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise SnoozeError(
                f"{self.path}: the header's {name} is {decode(field).strip()!r}; export the file again"
            )
        return value

    def first_stamp(self) -> float:
        """In EDF+, the seconds from the header's start time to the first sample."""
        if not self.annotation_signals or not self.record_count:
            return 0.0
        with self.path.open("rb") as file:
            file.seek(256 * (len(self._fields) + 1) + self._offsets[self.annotation_signals[0]])
            stamp = re.match(rb"([+-]\d{1,9}(?:\.\d*)?)\x14\x14", file.read(64))
        return float(stamp[1]) if stamp else 0.0

    def read_bytes(self, signals: Sequence[int]) -> list[Array]:
        """(data records, bytes) for each signal, in one pass over the file."""
        width = self._offsets[-1]
        columns = [slice(self._offsets[index], self._offsets[index + 1]) for index in signals]
        parts = [np.empty((self.record_count, column.stop - column.start), np.uint8) for column in columns]

        def read(rows: slice) -> None:
            buffer = np.empty((max(1, _BYTES_PER_READ // width), width), np.uint8)
            with self.path.open("rb", buffering=0) as file:
                file.seek(256 * (len(self._fields) + 1) + rows.start * width)
                for start in range(rows.start, rows.stop, len(buffer)):
                    block = buffer[: rows.stop - start]
                    if file.readinto(block.data) != block.nbytes:
                        raise SnoozeError(f"{self.path}: shrank while it was being read")
                    for part, column in zip(parts, columns, strict=True):
                        part[start : start + len(block)] = block[:, column]

        thread_map(read, slices(self.record_count, max(1, _BYTES_PER_TASK // max(width, 1))))
        return parts

    def excerpts(self, signal: int, count: int, length: int) -> bytes:
        """Read evenly spaced runs of one signal's samples, whatever the size of a data record."""
        sample_bytes = 3 if self._is_bdf else 2
        width = self.samples[signal]
        total = width * self.record_count
        content = bytearray()
        with self.path.open("rb", buffering=0) as file:
            for position in range(0, total, max(total // count, length)):
                stop = min(position + length, total)
                while position < stop:
                    record, within = divmod(position, width)
                    taken = min(width - within, stop - position)
                    start = 256 * (len(self._fields) + 1) + record * self._offsets[-1] + self._offsets[signal]
                    file.seek(start + within * sample_bytes)
                    content += file.read(taken * sample_bytes)
                    position += taken
        return bytes(content)

    def digital(self, signal: int, data: Array) -> Array:
        """One signal's bytes as integers. EDF's need no decoding, and so no copy."""
        return self.parse([signal], data).signals[0].digital if self._is_bdf else data.ravel().view("<i2")

    def parse(self, signals: Sequence[int], data: Array | None = None) -> Any:
        """An edfio file of just these signals; without `data`, of their headers alone."""
        numbers = b"%-8d%-8.8s%-4d" % (
            0 if data is None else len(data),
            b"%f" % self.record_seconds,
            len(signals),
        )
        version = b"\xffBIOSEMI" if self._is_bdf else b"0".ljust(8)
        head = (
            version + self._head[8:184] + b"%-8d" % (256 * (len(signals) + 1)) + self._head[192:236] + numbers
        )
        fields = [
            self._fields[index][field] if field < 3 else self._fields[index][field].replace(b",", b".")
            for field in range(len(_FIELD_WIDTHS))
            for index in signals
        ]
        content = b"".join([head, *fields, b"" if data is None else data.tobytes()])
        with reading(self.path, "EDF"), warnings.catch_warnings(action="ignore"):
            return (edfio.read_bdf if self._is_bdf else edfio.read_edf)(content, header_encoding="latin-1")


def open_edf(path: Path) -> StoredRecord:
    file = EdfFile(path)
    indices = [index for index in range(len(file.labels)) if index not in file.annotation_signals]
    if not indices:
        raise SnoozeError(
            f"{path}: holds annotations only, and no signals; give the recording that it belongs to"
        )
    seconds = file.record_count * file.record_seconds
    check_duration(path, seconds)
    notes = []
    if file.claimed_records != str(file.record_count) or file.spare_bytes:
        notes.append(
            f"the header's count of data records is {file.claimed_records} and the file holds "
            f"{file.record_count}"
            f"{' and part of another' if file.spare_bytes else ''}; "
            f"the {seconds:g} s that are whole were read"
        )
    onsets = _onsets_around_gaps(file, notes)
    if onsets is not None:
        seconds = onsets[-1] + file.record_seconds
        check_duration(path, seconds)
        if max(file.samples) * (seconds / file.record_seconds - file.record_count) > _MOST_SAMPLES_IN_GAPS:
            raise SnoozeError(
                f"{path}: its gaps are too long to fill at its rate; export each part on its own"
            )
    signals = [_describe(file, index, has_gaps=onsets is not None) for index in indices]
    load = partial(_load, file, indices, onsets)
    return StoredRecord(
        path,
        signals,
        length_at_200_hz(1, 1 / seconds),
        RATE,
        load,
        [path],
        notes,
        file.header_start.later(file.first_stamp()),
        () if onsets is None else _gaps(onsets, file.record_seconds),
        file,
    )


def _gaps(onsets: Array, record_seconds: float) -> list[tuple[float, float]]:
    spans = np.column_stack([onsets[:-1] + record_seconds, onsets[1:]])
    return [
        (start, stop) for start, stop in spans[spans[:, 1] - spans[:, 0] > _CLOCK_TOLERANCE_SECONDS].tolist()
    ]


def _describe(file: EdfFile, index: int, *, has_gaps: bool) -> StoredSignal:
    label = file.labels[index]
    rate = file.samples[index] / file.record_seconds
    unit = file.units[index]
    try:
        (signal,) = file.parse([index]).signals
        scale = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        offset = signal.physical_min - scale * signal.digital_min
    except (ValueError, ZeroDivisionError):
        scale = offset = math.nan
    if not RATES[0] <= rate <= RATES[1]:
        defect = f"its rate of {rate:g} Hz is not from {RATES[0]:g} to {RATES[1]:g} Hz"
        return StoredSignal(label, rate, unit, defect=defect)
    if not (1e-30 < abs(scale) < 1e20 and abs(offset) < 1e30):
        return StoredSignal(label, rate, unit, defect="its ranges in the header are broken")
    return StoredSignal(
        label,
        round(rate, 9),
        unit,
        scale,
        offset,
        _IN_A_GAP if has_gaps else None,
        transducer=file.transducers[index],
    )


def _onsets_around_gaps(file: EdfFile, notes: list[str]) -> Array | None:
    """Each data record's second, if they do not simply follow one another."""
    if not file.is_discontinuous:
        return None
    rows = file.read_bytes(file.annotation_signals[:1])
    stamps = [re.match(rb"[+-]\d+(\.\d*)?", row.tobytes()) for row in rows[0]] if rows else [None]
    if not all(stamps):
        raise SnoozeError(
            f"{file.path}: is EDF+D, but not every data record has a time; export it as continuous EDF"
        )
    onsets = np.array([float(stamp[0]) for stamp in stamps if stamp])
    onsets -= onsets[0]
    if np.abs(onsets - np.arange(len(onsets)) * file.record_seconds).max() <= _CLOCK_TOLERANCE_SECONDS:
        return None
    pauses = np.diff(onsets) - file.record_seconds
    if pauses.min() < -_CLOCK_TOLERANCE_SECONDS:
        raise SnoozeError(
            f"{file.path}: its data records overlap at {onsets[pauses.argmin() + 1]:g} s; export it again"
        )
    gaps = np.flatnonzero(pauses > min(_CLOCK_TOLERANCE_SECONDS, pauses.max() / 2))
    notes.append(
        f"the recording has {counted(len(gaps), 'gap')}, "
        f"the first from {onsets[gaps[0]] + file.record_seconds:g} s to "
        f"{onsets[gaps[0] + 1]:g} s; times are kept true, and the output within a gap means nothing"
    )
    return onsets


def _load(file: EdfFile, indices: Sequence[int], onsets: Array | None, wanted: Sequence[int]) -> list[Array]:
    chosen = [indices[position] for position in wanted]
    parts = file.read_bytes(chosen)
    signals = []
    for index in chosen:
        digital = file.digital(index, parts.pop(0))
        if onsets is not None:
            width = file.samples[index]
            starts = np.rint(onsets * width / file.record_seconds).astype(int)
            placed = np.full(starts[-1] + width, _IN_A_GAP, np.int32)
            placed[starts[:, None] + np.arange(width)] = digital.reshape(-1, width)
            digital = placed
        signals.append(digital)
    return signals
