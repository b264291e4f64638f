"""What "the same" means: for a file and for a night.

Whatever is skipped as up to date, taken from a cache or resumed is keyed on these.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from snooze.common.tasks import Labels
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import EDF_SUFFIXES
from snooze.records.recording import Recording
from snooze.system.files import digest, sha256

_LARGEST_FILE_HASHED = 20_000_000


def of_large_file(path: Path) -> tuple[str, int, int, int]:
    """Identify a file without reading it. The change time catches a rewrite that kept its date."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def of_files(paths: Iterable[Path]) -> str:
    """Identify files such as scoring and reviews by their names and their content."""

    def of_file(path: Path) -> object:
        if not path.exists():
            return str(path)  # reading it will say what is wrong
        with suppress(PermissionError):
            if path.stat().st_size <= _LARGEST_FILE_HASHED:
                return str(path.resolve()), sha256(path)
        return of_large_file(path)

    return digest([of_file(path) for path in paths])


def of_output(key: str, path: Path) -> str:
    """Identify this very file, made from what `key` stands for. It keeps that identity when it is renamed."""
    status = path.stat()
    return digest(key, status.st_size, status.st_mtime_ns, status.st_ino)


def of_samples(stored: StoredRecord) -> str:
    """Identify a night by its samples, so that a copy is known under any name and with any header.

    Evenly spaced blocks are enough to tell two nights apart, and take no time to read.
    """
    checksum = hashlib.sha256()
    is_edf = stored.path.suffix.lower() in EDF_SUFFIXES
    for path in stored.files if is_edf else stored.files[1:]:
        size = path.stat().st_size
        with path.open("rb") as file:
            first = 256 * (1 + int(float(file.read(256)[252:].strip(b" \0")))) if is_edf else 0
            for position in range(first, size, max((size - first) // 64, 4096)):
                file.seek(position)
                checksum.update(file.read(4096))
    return checksum.hexdigest()[:20]


def of_signals(stored: StoredRecord) -> str:
    """Identify a night as `of_samples` does, but also after an EDF file was saved with other annotations.

    Reviews state this. Cards and earlier reviews state `of_samples`, which takes an EDF file's bytes.
    """
    if not stored.edf:
        return of_samples(stored)
    signals = set(range(len(stored.edf.labels))) - set(stored.edf.annotation_signals)
    return digest(
        sorted(hashlib.sha256(stored.edf.excerpts(signal, 32, 32)).hexdigest() for signal in signals)
    )


def of_what_was_read(recording: Recording, labels: Labels) -> str:
    """Identify the signals and the labels that were read from a night, whatever files they came from."""
    signals = recording.signals
    layout = [(name, float(signal.scale), float(signal.offset)) for name, signal in signals.items()]
    checksum = hashlib.sha256(repr([layout, recording.sample_count, recording.sampling_frequency]).encode())
    arrays = []
    for signal in signals.values():
        arrays += [signal.stored, signal.gaps, signal.off, signal.drift]
    arrays += [recording.without_signal, labels.arousals, labels.stages, labels.apneas]
    for array in arrays:
        checksum.update(b"none" if array is None else f"{array.dtype}{array.shape}".encode())
        if array is not None and array.size:
            checksum.update(np.ascontiguousarray(array).data)
    return checksum.hexdigest()
