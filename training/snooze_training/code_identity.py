"""What "the same" means for the code that trains a model. The cache and the runs are keyed on it."""

import ast
import sys
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import snooze
from snooze.errors import USERS_MODULE
from snooze.system.files import digest, sha256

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
_READING_CODE = (
    "records",
    "labels",
    "lab/scoring",
    "lab/review",
    "lab/reading.py",
    "cohort/reading.py",
    "common",
)
Code = dict[str, int | str]  # by module: a version for Snooze's own, and a digest for a user's


@cache
def of_reading_code() -> str:
    """Digest the code that reads nights. When it changes, they are read again to see whether they did."""
    places = [Path(snooze.__file__).parent / name for name in _READING_CODE]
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
