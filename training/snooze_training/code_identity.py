"""A digest of each function and constant that training depends on.

Following what a function uses, rather than taking whole files, lets a run outlive edits to comments,
other presets and unrelated code.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from snooze.system.files import digest

_OURS = ("snooze", "snooze_training")
# These read, write and report. What they read is identified by its content.
_PLUMBING = ("snooze.system", "snooze.errors", "snooze.cli", "snooze.records", "snooze.labels")


def code_digests(*roots: Any, owner: Any = None) -> dict[str, str]:
    """By name. Where a root calls `self.something`, that is looked up on `owner`."""
    walker = _Walker(type(owner))
    for root in roots:
        walker.describe(root)
    return dict(sorted(walker.found.items()))


def _is_followed(module: str | None) -> bool:
    name = module or ""
    if name.partition(".")[0] in _OURS:
        return not name.startswith(_PLUMBING)
    file = getattr(sys.modules.get(name), "__file__", None) or "site-packages"
    return name.partition(".")[0] not in sys.stdlib_module_names and "-packages" not in file


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


@cache
def _essence(code: CodeType) -> str:
    """The source without comments, docstrings, annotations or layout."""
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
    except (OSError, SyntaxError):
        return repr(
            [code.co_code, [one for one in code.co_consts if not isinstance(one, CodeType)], code.co_names]
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            node.body, node.returns = node.body[ast.get_docstring(node) is not None :], None
        elif isinstance(node, ast.arg):
            node.annotation = None
    return ast.unparse(tree)


class _Walker:
    def __init__(self, owner: type) -> None:
        self._owner, self.found = owner, dict[str, str]()
        self._seen: set[int] = set()

    def describe(self, value: Any) -> Any:
        """Something that JSON can hold. Functions and classes go into `found`, and give only their name."""
        value = getattr(value, "__func__", None) or getattr(value, "fget", None) or value
        value = inspect.unwrap(value) if callable(value) else value
        if isinstance(value, FunctionType | type):
            if _is_followed(value.__module__) and id(value) not in self._seen:
                self._seen.add(id(value))
                self._add_class(value) if isinstance(value, type) else self._add_function(value)
            return value.__qualname__
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, np.ndarray):
            return np.round(value.astype(float), 5).tolist()
        if isinstance(value, Mapping):
            return [[str(key), self.describe(item)] for key, item in value.items()]
        if isinstance(value, list | tuple):
            return [self.describe(item) for item in value]
        if is_dataclass(value):
            plain = [getattr(value, one.name) for one in fields(value)]
            return [repr(item) for item in plain if isinstance(item, int | float | str)]
        return repr(value) if isinstance(value, int | float | str | slice | np.number) else None

    def _add_class(self, kind: type) -> None:
        for name, member in vars(kind).items():
            is_written = isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"
            if (is_written and name != "__repr__") or isinstance(
                member, property | classmethod | staticmethod
            ):
                self.describe(member)

    def _add_function(self, function: FunctionType) -> None:
        names = sorted(set(_names(function.__code__)))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for module in [
            one for one in used.values() if isinstance(one, ModuleType) and _is_followed(one.__name__)
        ]:
            used |= {name: vars(module)[name] for name in names if name in vars(module)}
        if "self" in function.__code__.co_varnames[:1]:
            used |= {
                name: one
                for name in names
                if isinstance(one := getattr(self._owner, name, None), FunctionType)
            }
        used |= {"defaults": function.__defaults__}
        key = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self.found[key] = digest(self.found.get(key), _essence(function.__code__), self.describe(used))
