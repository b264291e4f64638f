"""A digest of each source file that training depends on, so that an edited recipe starts a new run."""

import ast
import sys
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import snooze
import snooze_training
from snooze.system.files import digest, sha256

# Code that reads records and their scoring is not listed: a record is identified by what was read from it.
_TRAINING_CODE = (
    "snooze.arrays",
    "snooze.dsp",
    "snooze.methods",
    "snooze.records.channels",
    "snooze.simulation",
    "snooze_training.augmentation",
    "snooze_training.data.clips",
    "snooze_training.data.label_rows",
    "snooze_training.data.sampling",
    "snooze_training.methods",
    "snooze_training.recipe",
    "snooze_training.runs.trainer",
    "snooze_training.validation",
)
_PACKAGES = {package.__name__: Path(package.__path__[0]) for package in (snooze, snooze_training)}


@cache
def reading_code_digest() -> str:
    """When this changes, each night is read once more to see whether anything in it has."""
    root = _PACKAGES["snooze"]
    folders = (root / name for name in ("records", "annotations", "review"))
    files = [
        root / "arrays.py",
        root / "tasks.py",
        *(one for folder in folders for one in folder.rglob("*.py")),
    ]
    return digest(sorted(map(sha256, files)))


def code_digests(*definitions: Any) -> dict[str, str]:
    """Digest the modules that define these functions or classes, and every module that those import."""
    waiting, found = [getattr(one, "func", one).__module__ for one in definitions], dict[str, str]()
    while waiting:
        name = waiting.pop()
        if name not in found and (file := _source_file(name)):
            found[name], imported = _examine(file.read_bytes())
            waiting += imported
    return dict(sorted(found.items()))


def has_changed(name: str, earlier_digest: str) -> bool:
    """Whether one of Snooze's modules differs from what it was. A user's own may not be importable here."""
    file = _source_file(name)
    return _examine(file.read_bytes())[0] != earlier_digest if file else name.partition(".")[0] in _PACKAGES


def _source_file(name: str) -> Path | None:
    """For Snooze's own training code and for the user's, but not for installed libraries."""
    package, *parts = name.split(".")
    if package in _PACKAGES:
        # Found on the disk, since some modules are imported only once TensorFlow is.
        place = _PACKAGES[package].joinpath(*parts)
        choices = (place.with_suffix(".py"), place / "__init__.py") if name.startswith(_TRAINING_CODE) else ()
        return next((file for file in choices if file.is_file()), None)
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    is_library = package in sys.stdlib_module_names or "-packages" in file
    return Path(file) if file.endswith(".py") and not is_library else None


@lru_cache(maxsize=256)
def _examine(source: bytes) -> tuple[str, tuple[str, ...]]:
    tree = ast.parse(source)
    imported = tuple(_imported(tree))
    return digest(_without_remarks(tree)), imported


def _imported(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def _without_remarks(tree: ast.Module) -> str:
    """The source without comments, docstrings and layout. Presets go too, since a run lists its settings."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            body = node.body[1:] if ast.get_docstring(node) else node.body
            node.body = [line for line in body if not ast.unparse(line).startswith("presets = ")]
    return ast.unparse(tree)
