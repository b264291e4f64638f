"""A digest of each source file that training depends on, so that an edited recipe starts a new run."""

import ast
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from snooze.system.files import digest

# The rest of Snooze reads, writes and reports, and what it reads is identified by its content.
_TRAINING_CODE = (
    "snooze.dsp",
    "snooze.methods",
    "snooze.simulation",
    "snooze_training.augmentation",
    "snooze_training.data.sampling",
    "snooze_training.data.tracks",
    "snooze_training.methods",
    "snooze_training.recipe",
    "snooze_training.runs.trainer",
)


def code_digests(*definitions: Any) -> dict[str, str]:
    """Digest the modules that define these functions or classes, and every module that those import."""
    waiting, found = [getattr(one, "func", one).__module__ for one in definitions], {}
    while waiting:
        name = waiting.pop()
        if name not in found and _is_training_code(name):
            tree = ast.parse(Path(inspect.getfile(sys.modules[name])).read_bytes())
            waiting += _imported(tree)
            found[name] = digest(_without_remarks(tree))
    return dict(sorted(found.items()))


def _is_training_code(name: str) -> bool:
    """True for Snooze's own training code and for the user's, and false for installed libraries."""
    package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None) or ""
    if not file.endswith(".py") or package in sys.stdlib_module_names:
        return False
    return (
        name.startswith(_TRAINING_CODE)
        if package in ("snooze", "snooze_training")
        else "-packages" not in file
    )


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
