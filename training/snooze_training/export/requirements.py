"""The packages that a user's own method needs in order to predict."""

import ast
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from importlib.util import find_spec

from snooze.errors import ModelError
from snooze.inference.own_code import TRAINING_ONLY, OwnFile
from snooze.submission.requirements import with_dependencies
from snooze_training.code_identity import imported_modules

_listeners: list[set[str]] = []


@cache
def _listen_to_pickle() -> None:
    def hear(event: str, arguments: tuple[str, ...]) -> None:
        if event == "pickle.find_class":
            for modules in _listeners:
                modules.add(arguments[0])

    sys.addaudithook(hear)


@contextmanager
def modules_unpickled() -> Iterator[set[str]]:
    """Gather the modules whose classes are unpickled meanwhile, which a file need not import by name."""
    _listen_to_pickle()
    _listeners.append(set())
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


def requirements_of(file: OwnFile, unpickled: Iterable[str] = ()) -> list[str]:
    """Pin the packages that the file imports outside `train`, and those that its weights refer to."""
    tree = ast.parse(file.source)
    tree.body = [node for node in tree.body if getattr(node, "name", None) != "train"]
    modules = {module.partition(".")[0] for module in (*imported_modules(tree), *unpickled)}
    modules -= {
        *sys.stdlib_module_names,
        "snooze",
        "snooze_training",
        "__main__",
        file.module_name,
        file.path.stem,
    }
    if not hasattr(file.module(), "load"):
        modules -= set(TRAINING_ONLY)
    packages = []
    for module in sorted(modules):
        if module in _distributions():
            packages += _distributions()[module]
        elif find_spec(module):
            raise ModelError(
                f"{file.path}: needs {module}, which is no installed package, so the model could not "
                "stand alone; "
                "move that code into this file"
            )
    return with_dependencies(packages)
