"""Digests of Python values that are the same in every process.

A user's function is digested with the helpers and constants that it uses, in whichever module they are.
joblib.Memory looks at a function's text alone, and so goes stale when a helper changes.
"""

import copyreg
import gc
import hashlib
import io
import os
import sys
import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CellType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from snooze.feature_cache.bytecode import Import, outline_of
from snooze.feature_cache.libraries import installation_of
from snooze.system.files import sha256

_SHOWN_BY_REPR = (type(None), type(...), bool, int, float, complex, str)
# What these hold has no bearing on a result.
_KNOWN_BY_TYPE = (type(threading.Lock()), type(threading.RLock()), io.TextIOWrapper, type(os.environ))
# Python fills these in for a class, some of them only when they are first asked for.
_CLASS_BOOKKEEPING = {
    *("__dict__", "__doc__", "__firstlineno__", "__module__", "__slotnames__", "__weakref__", "_abc_impl"),
    *("__annotate_func__", "__annotations__", "__annotations_cache__"),
}
# With these, or with sys.modules, code can reach any name of its module.
_LOOKUPS_BY_TEXT = ("globals", "eval", "exec")
_LRU_CACHE = type(cache(print))
_NO_DIGEST = "no digest"

# For a variable and its digest after a cached function changed it, the digest that it had before.
_digests_before: dict[tuple[Hashable, str], str] = {}


class NoDigestError(Exception):
    """A value cannot be told from others of its type. The message names it."""


class Digests:
    """One look at some values. What is reached twice is digested once.

    Args:
        function: The cached function that they are for. Its package is followed even if it is installed.
    """

    def __init__(self, function: object = None) -> None:
        self._function = function
        self._package = str(getattr(function, "__module__", "")).partition(".")[0]
        self._seen: dict[int, tuple[object, str]] = {}  # with the value, so that its id is not used again
        self.lru_caches: list[object] = []  # the helpers met that remember their results
        self._variables: dict[Hashable, str] = {}
        self._earlier: Mapping[Hashable, str] = {}  # what they were before a call, if this look follows one

    def of(self, value: object) -> str:
        if type(value) in _SHOWN_BY_REPR:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a value that encloses this one"
            parts = [type(value).__qualname__, *self._parts(value)]
            self._seen[id(value)] = value, hashlib.sha256(ascii(parts).encode()).hexdigest()
        return self._seen[id(value)][1]

    def named(self, name: str, value: object) -> str:
        """Digest a value, or name it in a NoDigestError."""
        try:
            return self.of(value)
        except NoDigestError:
            raise
        except Exception as error:  # pickling can raise any type of error
            raise NoDigestError(f"{name} ({type(value).__name__})") from error

    def disregard_changes(self) -> None:
        """Take what the function has done to its variables since this look for no change.

        Otherwise one that counts its calls, or keeps a filter for the next night, would never find a result.
        """
        now = Digests(self._function)
        now._earlier = self._variables
        with suppress(NoDigestError):
            now.named("", self._function)

    def _parts(self, value: Any) -> list[str]:
        if isinstance(value, FunctionType):
            return list(self._function_parts(value))
        if isinstance(value, type):
            return self._class_parts(value)
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, _LRU_CACHE):
            self.lru_caches.append(value)
            name = f"what {getattr(value, '__name__', 'a helper')}() remembers"
            return [self.of(value.__wrapped__), self._variable(id(value), name, _remembered_by(value))]
        if type(value) in (bytes, bytearray):
            return [hashlib.sha256(value).hexdigest()]
        if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            samples = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            return [str(value.dtype), str(value.shape), hashlib.sha256(samples.data).hexdigest()]
        if type(value) in (set, frozenset):
            return sorted(map(self.of, value))
        return [self.of(part) for part in _contents(value)]

    def _installation(self, module: str) -> str | None:
        return None if module.partition(".")[0] == self._package else installation_of(module)

    def _function_parts(self, function: FunctionType) -> Iterator[str]:
        # A decorator changes `__module__`, but not the globals.
        module = function.__globals__.get("__name__", "")
        code = function.__code__
        if installation := self._installation(module):
            yield from (module, code.co_qualname, installation)
            if hasattr(function, "__wrapped__"):
                # functools.singledispatch keeps its other implementations in `registry`.
                yield self.of((function.__wrapped__, getattr(function, "registry", None)))
                return
        else:
            outline = outline_of(code)
            yield self.of((outline.steps, function.__defaults__, function.__kwdefaults__))
            yield self._variable(id(function), f"an attribute of {function.__name__}", vars(function))
            yield from (self._dotted(function.__globals__, *names) for names in outline.dotted_names)
            yield from (self._imported(function.__globals__, statement) for statement in outline.imports)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            yield self._variable(id(cell), name, _held_by(cell))

    def _class_parts(self, kind: type) -> list[str]:
        if installation := self._installation(kind.__module__):
            return [kind.__module__, kind.__qualname__, installation]
        members = {name: member for name, member in vars(kind).items() if name not in _CLASS_BOOKKEEPING}
        return [kind.__qualname__, self.of((type(kind), kind.__bases__, members))]

    def _module_parts(self, module: ModuleType) -> list[str]:
        if installation := self._installation(module.__name__):
            return [module.__name__, installation]
        if _is_compiled(module):
            return [sha256(Path(str(module.__file__)))]
        return [self._whole(vars(module))]

    def _whole(self, namespace: Mapping[str, Any]) -> str:
        names = [name for name in sorted(namespace) if not name.startswith("__")]
        return self.of({name: self._global(namespace, name) for name in names})

    def _dotted(self, namespace: Mapping[str, Any], name: str, *attributes: str) -> str:
        """Digest what a dotted name stands for, so that the rest of a user's module may change."""
        if name not in namespace:
            return self._whole(namespace) if name in _LOOKUPS_BY_TEXT else "built in"
        value = namespace[name]
        if value is sys and attributes[:1] == ("modules",):
            return self._whole(namespace)
        is_followed = isinstance(value, ModuleType) and not self._installation(value.__name__)
        if is_followed and attributes and attributes[0] in vars(value):
            return self._dotted(vars(value), *attributes)
        return self._global(namespace, name)

    def _imported(self, namespace: dict[str, Any], statement: Import) -> str:
        if not statement.level and (installation := self._installation(statement.module)):
            return installation
        try:
            module = __import__(statement.module, namespace, None, statement.names, statement.level)
        except ImportError:
            return "absent"
        if not statement.names:
            return self.of(module)
        return self.of([self._dotted(vars(module), name) for name in statement.names])

    def _global(self, namespace: Mapping[str, Any], name: str) -> str:
        return self._variable((id(namespace), name), name, namespace[name])

    def _variable(self, variable: Hashable, name: str, value: object) -> str:
        # To other cached functions, what this one changes is a change, unless it is a list that they
        # share: a log, or what an lru_cache remembers.
        if type(value) is not list:
            variable = (id(self._function), variable)
        try:
            found = self.named(name, value)
        except NoDigestError:
            self._seen.pop(id(value), None)
            if variable not in self._earlier and (variable, _NO_DIGEST) not in _digests_before:
                raise
            found = _NO_DIGEST
        if self._earlier.get(variable, found) != found:
            _digests_before[variable, found] = self._earlier[variable]
        self._variables[variable] = _digests_before.get((variable, found), found)
        return self._variables[variable]


def _held_by(cell: CellType) -> object:
    with suppress(ValueError):  # it has no value yet
        return cell.cell_contents
    return None


def _remembered_by(helper: Any) -> list[object]:
    """List an lru_cache's arguments and results, such as a configuration that was read before the call.

    Only the garbage collector can reach them.
    """
    machinery = (helper.__wrapped__, vars(helper))
    held = [part for part in gc.get_referents(helper) if not any(part is other for other in machinery)]
    if helper.cache_parameters()["maxsize"] is None:
        return [part for part in held if type(part) is dict]
    # With a limit, each argument and result is held directly, and the dictionary holds only links to them.
    return [part for part in held if not _is_dictionary_of_links(part)]


def _is_dictionary_of_links(part: object) -> bool:
    return type(part) is dict and any(type(link).__name__ == "_lru_list_elem" for link in part.values())


def _is_compiled(module: ModuleType) -> bool:
    return str(vars(module).get("__file__")).endswith((".so", ".pyd"))


def _contents(value: Any) -> list[object]:
    """List what a value is made of. For most types, that is what pickle would save."""
    if type(value) in (tuple, list):
        return list(value)
    if type(value) in (dict, MappingProxyType):
        return list(value.items())
    if isinstance(value, _KNOWN_BY_TYPE):
        return []
    if hasattr(type(value), "_snooze_identity"):
        return [value._snooze_identity()]  # a loaded model, whose sessions cannot be pickled
    if isinstance(value, Enum):
        return [type(value), value.name, value.value]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, cached_property):
        return [value.func]
    if "__wrapped__" in getattr(value, "__dict__", ()) and installation_of(type(value).__module__):
        return [type(value), value.__wrapped__]  # as Numba leaves a function
    if "torch" in sys.modules and sys.modules["torch"].is_tensor(value):
        return [value.detach().cpu().numpy()]  # its pickle holds an address in memory
    return _as_pickled(value)


def _as_pickled(value: Any) -> list[object]:
    reduce = copyreg.dispatch_table.get(type(value))
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced, sys.modules.get(getattr(value, "__module__", ""))]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
