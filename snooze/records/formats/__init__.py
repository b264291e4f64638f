"""Signal files in, one StoredRecord out."""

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
