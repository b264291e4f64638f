"""What "the same" means: for a file, a night, a model and the code that trains one.

Whatever is skipped as up to date, taken from a cache or resumed is keyed on these.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from snooze.errors import USERS_MODULE
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import EDF_SUFFIXES
from snooze.records.recording import Recording
from snooze.system.files import digest, sha256
from snooze.tasks import Labels

# Snooze's own training code goes by these versions, so that rewording or moving it costs nobody a run.
# Raise one when its module, or any code that it calls, gives other inputs, batches or weights.
CODE_VERSIONS = {
    "snooze.methods.compact": 1,
    "snooze.methods.distance_cnn": 1,
    "snooze.methods.drcnn": 1,
    "snooze.methods.lstm_qda": 1,
    "snooze.methods.resnet_lstm": 1,
    "snooze.methods.wavelet_ann": 1,
    "snooze_training.augmentation": 1,
    "snooze_training.data.label_rows": 1,
    "snooze_training.methods.compact": 1,
    "snooze_training.methods.distance_cnn": 1,
    "snooze_training.methods.drcnn": 1,
    "snooze_training.methods.lstm_qda": 1,
    "snooze_training.methods.resnet_lstm": 1,
    "snooze_training.methods.wavelet_ann": 1,
    "snooze_training.runs.trainer": 1,
}
# A fork adds methods of its own to these packages, beside the modules that all methods share.
_METHOD_PACKAGES = ("snooze.methods.", "snooze_training.methods.")
_SHARED_BY_METHODS = ("snooze.methods.base", "snooze.methods.registry", "snooze.methods.stand_ins")
_READING_CODE = ("annotations", "records", "review", "reading.py", "scoring.py", "spans.py", "tasks.py")
_LARGEST_FILE_HASHED = 20_000_000

Code = dict[str, int | str]  # by module: a version for Snooze's own, and a digest for a user's


def of_large_file(path: Path) -> tuple[str, int, int, int]:
    """Identify a file without reading it. The change time catches a rewrite that kept its date."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def of_files(paths: Iterable[Path]) -> str:
    """Identify files such as scoring and reviews by their names and their content."""

    def of_file(path: Path) -> object:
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


def of_model(cards: Iterable[Any]) -> str:
    """Identify a model by all that its cards say, since thresholds and checks shape its events."""
    return digest([asdict(card) for card in cards])


def of_outputs(cards: Iterable[Any]) -> str:
    """Identify the probabilities that a model gives, whatever else its cards say."""
    return digest([(card.files, card.input_options) for card in cards])


def of_training_weights(card: Any) -> str:
    return digest(card.training_files)


@cache
def of_reading_code() -> str:
    """Digest the code that reads nights. When it changes, they are read again to see whether they did."""
    places = [Path(__file__).with_name(name) for name in _READING_CODE]
    files = [file for place in places for file in ([place] if place.is_file() else place.rglob("*.py"))]
    return digest(sorted(map(sha256, files)))


def of_code(*definitions: Any) -> Code:
    """Identify the modules that define these functions or classes, and whatever a user's modules import."""
    waiting = [getattr(definition, "func", definition).__module__ for definition in definitions]
    code: Code = {}
    while waiting:
        module = waiting.pop()
        # A method in one file goes by that file's name, since its module's name changes with any edit.
        name = getattr(sys.modules.get(module), USERS_MODULE, module)
        if versioned := _versioned_part(module):
            code[versioned] = CODE_VERSIONS[versioned]
        elif name not in code and (file := _users_file(module)):
            code[name], imported = _examine(file.read_bytes())
            waiting += imported
    return dict(sorted(code.items()))


def with_stated_versions(code: Mapping[str, Any]) -> Code:
    """Translate a record of code from release 0.4.0, which digested its own modules. They are version 1."""
    translated: Code = {}
    for module, stamp in code.items():
        if versioned := _versioned_part(module):
            translated[versioned] = stamp if isinstance(stamp, int) else 1
        elif _is_users(module):
            translated[module] = stamp
    return translated


def is_outdated(code: Mapping[str, Any]) -> bool:
    """Say whether Snooze's own code has changed since. A user's may not be importable here."""
    stated = with_stated_versions(code)
    return any(stated[module] != version for module, version in CODE_VERSIONS.items() if module in stated)


def _versioned_part(module: str) -> str | None:
    return next((name for name in CODE_VERSIONS if f"{module}.".startswith(f"{name}.")), None)


def _is_users(module: str) -> bool:
    if module.partition(".")[0] not in ("snooze", "snooze_training"):
        return True
    return module.startswith(_METHOD_PACKAGES) and module not in _SHARED_BY_METHODS


def _users_file(module: str) -> Path | None:
    """Return the source of a user's own module. Snooze's and installed libraries' are not followed."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_library = module.partition(".")[0] in sys.stdlib_module_names or "-packages" in file
    return Path(file) if file.endswith(".py") and _is_users(module) and not is_library else None


@lru_cache(maxsize=256)
def _examine(source: bytes) -> tuple[str, tuple[str, ...]]:
    """Return a digest of what the source does, and the modules that it imports."""
    tree = ast.parse(source)
    imported = tuple(imported_modules(tree))
    return digest(_without_remarks(tree)), imported


def imported_modules(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _without_remarks(tree: ast.Module) -> str:
    """Return the source without comments, docstrings, layout or presets, which a run lists itself."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            body = node.body[1:] if ast.get_docstring(node) else node.body
            node.body = [line for line in body if not ast.unparse(line).startswith("presets = ")]
    return ast.unparse(tree)
