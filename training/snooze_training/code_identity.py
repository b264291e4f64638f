"""What "the same" means for the code that trains a model. The cache and the runs are keyed on it."""

import ast
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeGuard

import snooze
from snooze.errors import USERS_MODULE
from snooze.inference.own_code.libraries import is_library
from snooze.system.files import digest, sha256

# Our training code goes by these versions, so that rewording or moving it costs nobody a run.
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
Code = dict[str, int | str]  # by module: a version for ours, and a digest for a user's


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
        # A project's module goes by its file's place in the project.
        name = getattr(sys.modules.get(module), USERS_MODULE, module)
        if versioned := _versioned_part(module):
            code[versioned] = CODE_VERSIONS[versioned]
        elif name not in code and (file := _users_file(module)):
            source = file.read_bytes()
            code[name] = of_source(source)
            waiting += imported_modules(source)
    return dict(sorted(code.items()))


def with_stated_versions(code: Mapping[str, Any]) -> Code:
    """Translate a record of code from release 0.4.0, which digested our modules. They are version 1."""
    translated: Code = {}
    for module, stamp in code.items():
        if versioned := _versioned_part(module):
            translated[versioned] = stamp if isinstance(stamp, int) else 1
        elif _is_users(module):
            translated[module] = stamp
    return translated


def is_outdated(code: Mapping[str, Any]) -> bool:
    """Say whether our code has changed since. A user's may not be importable here."""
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
    is_in_a_fork = module.startswith(_METHOD_PACKAGES)
    is_followed = file.endswith(".py") and _is_users(module) and (is_in_a_fork or not is_library(file))
    return Path(file) if is_followed else None


@lru_cache(maxsize=256)
def of_source(source: bytes) -> str:
    """Digest what the source does, without its comments, docstrings and layout.

    A run lists its settings itself, so a recipe's presets are left out too, unless the code reads them.
    """
    tree = ast.parse(source)
    mentions = [node for node in ast.walk(tree) if "presets" in _words_of(node)]
    tables = [
        line for node in ast.walk(tree) if _is_subclass(node) for line in node.body if _is_presets(line)
    ]
    unread = tables if len(mentions) == len(tables) else []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            body = node.body[1:] if ast.get_docstring(node) else node.body
            node.body = [line for line in body if line not in unread]
    return digest(ast.unparse(tree))


def _words_of(node: ast.AST) -> list[object]:
    return [getattr(node, name, None) for name in ("id", "attr", "value")]


def _is_subclass(node: ast.AST) -> TypeGuard[ast.ClassDef]:
    return isinstance(node, ast.ClassDef) and bool(node.bases)


def _is_presets(line: ast.stmt) -> bool:
    return ast.unparse(line).startswith("presets = ")


@lru_cache(maxsize=256)
def imported_modules(source: bytes) -> tuple[str, ...]:
    """List the modules that the source names in its imports. What is no Python names none."""
    names = []
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return tuple(names)
