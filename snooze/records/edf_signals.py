"""EDF, EDF+ and BDF signals."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.edf_file import EdfFile
from snooze.records.recording import RATE, length_at_200_hz
from snooze.records.stored import RATES, StoredRecord, StoredSignal, check_duration

_IN_A_GAP, _MOST_SAMPLES_IN_GAPS = -(2**31), 50_000_000
_CLOCK_TOLERANCE_SECONDS = 1 / RATE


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
            f"{' and part of another' * bool(file.spare_bytes)}; the {seconds:g} s that are whole were read"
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
    )


def _describe(file: EdfFile, index: int, *, has_gaps: bool) -> StoredSignal:
    label, rate, unit = file.labels[index], file.samples[index] / file.record_seconds, file.units[index]
    try:
        (signal,) = file.parse([index]).signals
        scale = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        offset = signal.physical_min - scale * signal.digital_min
    except (ValueError, ZeroDivisionError):
        scale = offset = math.nan
    if not (1e-30 < abs(scale) < 1e20 and RATES[0] <= rate <= RATES[1] and abs(offset) < 1e30):
        return StoredSignal(label, rate, unit, defect="its ranges or rate in the header are broken")
    return StoredSignal(label, round(rate, 9), unit, scale, offset, _IN_A_GAP if has_gaps else None)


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
        f"the recording has {len(gaps)} gap(s), "
        f"the first from {onsets[gaps[0]] + file.record_seconds:g} s to "
        f"{onsets[gaps[0] + 1]:g} s; times are kept true, and the output within a gap means nothing"
    )
    return onsets


def _load(file: EdfFile, indices: Sequence[int], onsets: Array | None, wanted: Sequence[int]) -> list[Array]:
    chosen = [indices[position] for position in wanted]
    parts, signals = file.read_bytes(chosen), []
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
