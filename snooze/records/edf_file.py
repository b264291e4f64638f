"""An EDF or BDF file cut down to single signals, which edfio then parses.

edfio maps or decodes every signal of a file, and exports carry up to 90 of them.
"""

import math
import re
import warnings
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.records.start import parse_start
from snooze.system.files import decode
from snooze.system.threads import spans, thread_map

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_LABEL, _UNIT, _SAMPLES = 0, 2, 8
_BYTES_PER_READ, _BYTES_PER_TASK = 1 << 19, 1 << 24
_MOST_SIGNALS = 9999


class EdfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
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

        thread_map(read, spans(self.record_count, max(1, _BYTES_PER_TASK // max(width, 1))))
        return parts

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
