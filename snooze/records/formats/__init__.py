"""Signal files in, one StoredRecord out."""

import hashlib
from collections.abc import Collection
from pathlib import Path

from snooze.records.formats.stored_record import StoredRecord
from snooze.records.formats.wfdb import open_wfdb
from snooze.records.paths import EDF_SUFFIXES, locate
from snooze.system.files import StrPath


def open_record(record: StrPath) -> StoredRecord:
    path = locate(record)
    if path.suffix.lower() in EDF_SUFFIXES:
        from snooze.records.formats.edf import open_edf

        return open_edf(path)
    return open_wfdb(path)


def fingerprint(files: Collection[Path]) -> list[tuple[str, int, int]]:
    """Changes when any of the files is rewritten, without reading them."""
    return [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def samples_digest(record: StrPath) -> str:
    """Identify a night by its samples, so that a copy is known under any name and with any header.

    Evenly spaced blocks are enough to tell two nights apart, and take no time to read.
    """
    stored, checksum = open_record(record), hashlib.sha256()
    is_edf = stored.path.suffix.lower() in EDF_SUFFIXES
    for path in stored.files if is_edf else stored.files[1:]:
        with path.open("rb") as file:
            first = 256 * (1 + int(float(file.read(256)[252:].strip(b" \0")))) if is_edf else 0
            for position in range(first, size := path.stat().st_size, max((size - first) // 64, 4096)):
                file.seek(position)
                checksum.update(file.read(4096))
    return checksum.hexdigest()[:20]
