"""EDF+ annotations, in a recording or in a scoring file of their own.

Parsed here because edfio drops a list that holds a line feed, and takes any first list for the clock's.
"""

import re
from pathlib import Path

from snooze.annotations.scored_events import ScoredEvent
from snooze.errors import SnoozeError
from snooze.records.formats.edf import EdfFile
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.start_time import DAY_SECONDS, Start
from snooze.system.files import decode

_NUMBER = rb"(?:\d{1,9}(?:[.,]\d*)?|[.,]\d+)(?:[eE]-\d+)?"
_TIMES = re.compile(rb"\s*([+-]%s)(?:\x15\+?(%s)?)?" % (_NUMBER, _NUMBER))
_CLOCK_ALONE = re.compile(rb"[+-][\d.]+\x14\x14\0")
_NEAR_MIDNIGHT_SECONDS = 600


def read_edf_notes(path: Path, record: StoredRecord, notes: list[str]) -> list[ScoredEvent]:
    file = EdfFile(path)
    if not file.annotation_signals or not file.record_count:
        return []
    shift = -file.first_stamp() if path == record.path else _head_start(file, record, notes)
    events = []
    for rows in file.read_bytes(file.annotation_signals):
        # NULs end each list and pad each data record, and some exporters pad each text with them too.
        content = _CLOCK_ALONE.sub(b"", re.sub(rb"\0+", b"\0", rows.tobytes())).replace(b"\0\x14", b"\x14")
        for listed in filter(bytes.strip, content.split(b"\0")):
            events += _parse_list(listed, shift, path)
    return events


def _parse_list(listed: bytes, shift: float, path: Path) -> list[ScoredEvent]:
    events, times = [], None
    parts = listed.split(b"\x14")
    for before, part in zip([b"", *parts], parts, strict=False):
        # A list that fills its data record runs straight into the next.
        if (found := _TIMES.fullmatch(part)) and (not before or b"\x15" in part or part[:1] == b"+"):
            times = [float((number or b"0").replace(b",", b".")) for number in found.groups()]
        elif times is None:
            raise SnoozeError(f"{path}: an EDF+ annotation has no readable onset; export the file again")
        elif text := " ".join(decode(part).split()):
            events.append(ScoredEvent(times[0] + shift, times[1], text))
    return events


def _head_start(file: EdfFile, record: StoredRecord, notes: list[str]) -> float:
    """Seconds from the recording's start to the moment from which the file's onsets count."""
    shift = _difference(file.header_start, record.start)
    if shift is None:
        if file.header_start.may_be_unset != record.start.may_be_unset:
            notes.append(
                f"{file.path.name} or {record.path.name} has no start time, "
                "so the two were taken to start together"
            )
        return 0
    if abs(shift) >= 1:
        notes.append(
            f"{file.path.name} starts {shift:+g} s from {record.path.name}; its events were moved to match"
        )
    return shift


def _difference(scoring: Start, recording: Start) -> float | None:
    """By time of day alone, since dates are often anonymised."""
    if scoring.second is None or recording.second is None:
        return None
    half = DAY_SECONDS // 2
    shift = (scoring.second - recording.second + half) % DAY_SECONDS - half
    if not (scoring.may_be_unset or recording.may_be_unset) or abs(shift) <= _NEAR_MIDNIGHT_SECONDS:
        return shift
    if scoring.date and recording.date and scoring.has_real_date and recording.has_real_date:
        by_date = (scoring.date - recording.date).days * DAY_SECONDS + scoring.second - recording.second
        return shift if abs(by_date - shift) < 1 else None
    return None
