"""Knowing the files that any release of Snooze wrote for a night, by their content."""

import codecs
import os
import re
import zipfile
from pathlib import Path

_EVENT_HEADINGS = re.compile(rb"onset,duration,peak_probability(,kind(,eeg_arousal)?)?\r?\n")
_EVENT_TEXT = rb"(target_arousal|apnea|wake) p=\d\.\d{3}( eeg_arousal=(yes|no))?"
_WFDB_NOTE = re.compile(rb"## time resolution: [\d.]+|\(%s|(target_arousal|apnea|wake)\)" % _EVENT_TEXT)
_LARGEST_EVENT_FILE = 20_000_000
_EXPORT_NAME = re.compile(r".+\.rera( ?\(\d+\)|[- ]+copy[ \d()]*)?\.(csv|edf|annot|xml)", re.IGNORECASE)
_RESULT_HEADINGS = (
    b"onset,duration,peak_probability",
    b"record,hours_recorded",
    b"model,night,kind,event,onset,",
    b"group,nights,model,minus,",
)
EXPORT_EQUIPMENT = "Snooze-export"


def _opening(path: Path, size: int = 1000) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def is_event_table(path: Path) -> bool:
    """Say whether it is our CSV of events. One that was given further columns is somebody's work."""
    return bool(_EVENT_HEADINGS.match(_opening(path)))


def is_event_edf(path: Path) -> bool:
    content = _opening(path, _LARGEST_EVENT_FILE)
    if content[252:271] != b"1   EDF Annotations":
        return False
    texts = re.findall(rb"(?<=\x14)[^\x14\0]+(?=\x14)", content[512:])
    return all(re.fullmatch(_EVENT_TEXT, text) for text in texts)


def is_event_wfdb(path: Path) -> bool:
    content = _opening(path, _LARGEST_EVENT_FILE)
    has_other_words = re.search(rb"[A-Za-z]{4}", _WFDB_NOTE.sub(b"", content))
    return content == b"\0\0" or bool(b" p=" in content and not has_other_words)


def is_page(path: Path) -> bool:
    return b" - Snooze</title>" in _opening(path, 4000)


def is_probabilities(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return set(archive.namelist()) == {"rate.npy", "arousal.npy", "wake.npy", "apnea.npy"}


def is_summary(path: Path) -> bool:
    return b"hours_recorded" in _opening(path, 64)


def is_result_table(path: Path) -> bool:
    """Say whether it began as one of our files of results, and so is no lab's scoring."""
    opening = _opening(path).removeprefix(codecs.BOM_UTF8)
    is_scores = opening.startswith(b"{") and b'"record_count":' in opening
    return is_scores or opening.startswith(_RESULT_HEADINGS)


def is_export(path: Path) -> bool:
    """Say whether `snooze export` wrote it: by its name, or by the mark that EDF+ and XML have room for."""
    if _EXPORT_NAME.fullmatch(path.name):
        return True
    if path.suffix.lower() not in (".edf", ".xml") or not os.access(path, os.R_OK):
        return False
    opening = _opening(path, 256)
    return b"<SoftwareVersion>Snooze" in opening or EXPORT_EQUIPMENT.encode() in opening[88:168]
