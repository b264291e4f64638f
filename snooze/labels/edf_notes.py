"""EDF+ annotations, in a recording or in a scoring file of their own."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from snooze.errors import reading
from snooze.labels.names import ScoredEvent
from snooze.records.edf_file import EdfFile
from snooze.records.locate import EDF_SUFFIXES
from snooze.system.files import decode

_DAY_SECONDS = 24 * 3600


def read_edf_annotations(path: Path, recording: Path, notes: list[str]) -> list[ScoredEvent]:
    """Onsets count from the start of `recording`."""
    file = EdfFile(path)
    if not file.annotation_signals or not file.record_count:
        return []
    data = _as_utf_8(np.hstack(file.read_bytes(file.annotation_signals)))
    with reading(path, "EDF+ annotations"):
        annotations = file.parse(file.annotation_signals, data).annotations
    shift = _head_start(file, EdfFile(recording)) if recording.suffix.lower() in EDF_SUFFIXES else 0
    if shift:
        notes.append(f"{path.name} starts {shift:+d} s from {recording.name}; its events were moved to match")
    return [
        ScoredEvent(one.onset + shift, one.duration or 0, one.text) for one in annotations if one.text.strip()
    ]


def _as_utf_8(data: np.ndarray) -> np.ndarray:
    """Some exporters write a Windows code page; its accents are dropped so that the text still parses."""
    try:
        data.tobytes().decode()
    except UnicodeDecodeError:
        letters = [unicodedata.normalize("NFKD", decode(bytes([code])))[:1] for code in range(256)]
        return np.frombuffer("".join(letters).encode("ascii", "replace"), np.uint8)[data]
    return data


def _head_start(scoring: EdfFile, recording: EdfFile) -> int:
    """By time of day alone, since dates are often anonymised. Midnight sharp means "not set"."""
    clocks = [re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)", file.start_time) for file in (scoring, recording)]
    seconds = [3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) if clock else 0 for clock in clocks]
    return (
        (seconds[0] - seconds[1] + _DAY_SECONDS // 2) % _DAY_SECONDS - _DAY_SECONDS // 2
        if all(seconds)
        else 0
    )
