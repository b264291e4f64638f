"""Seeing what a function reads besides a night's signals: the night's other attributes, and files."""

import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any

from snooze.feature_cache.libraries import installation_of, is_installed
from snooze.records.recording import Recording

# Code is digested as it runs, and the rest describe the machine.
_CODE_SUFFIXES = (".py", ".pyc")
_SYSTEM_FOLDERS = ("/dev/", "/etc/", "/proc/", "/sys/")


class _Watched:
    """Mixed into a Recording's class, to note which of its attributes are asked for."""

    _asked_for: set[str] | None = None  # a copy has none, since making it asked for them all
    _plain_class: type[Recording]

    def __getattribute__(self, name: str) -> Any:
        asked_for = object.__getattribute__(self, "_asked_for")
        if asked_for is not None:
            asked_for.add(name)
        return object.__getattribute__(self, name)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        attributes = {one.name: getattr(self, one.name) for one in fields(self._plain_class)}
        return _made, (self._plain_class, attributes)

    def without_labels(self) -> Recording:
        names = [one.name for one in fields(Recording) if one.name != "labels"]
        return Recording(**{name: getattr(self, name) for name in names})


@cache
def _watched_class(plain: type[Recording]) -> type[Recording]:
    return type(plain.__name__, (_Watched, plain), {"_plain_class": plain, "__module__": __name__})


def _made(kind: type[Recording], attributes: dict[str, Any]) -> Recording:
    recording = object.__new__(kind)
    object.__getattribute__(recording, "__dict__").update(attributes)
    return recording


class WatchedNight:
    """Its `recording` is a copy of the night that notes what is asked of it. The two share their arrays."""

    def __init__(self, night: Recording) -> None:
        self._asked_for: set[str] = set()
        self._names = [one.name for one in fields(type(night))]
        # The night may be watched already, by a cached function that calls this one.
        attributes = object.__getattribute__(night, "__dict__")
        plain: type = night._plain_class if isinstance(night, _Watched) else type(night)
        self.recording = _made(_watched_class(plain), attributes | {"_asked_for": self._asked_for})

    @property
    def attributes_read(self) -> list[str]:
        if "__dict__" in self._asked_for:
            return self._names
        return [name for name in self._names if name in self._asked_for]


@dataclass(eq=False)
class OpenedFiles:
    """Paths are kept as they were given, so that a relative one follows the current folder."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)

    @property
    def inputs(self) -> set[str]:
        """Leave out what the function also wrote, such as its log, and the files of libraries."""
        paths = (path for path in self.read - self.written if not path.startswith(_SYSTEM_FOLDERS))
        return {path for path in paths if not is_installed(Path(path))}


_opened: ContextVar[OpenedFiles | None] = ContextVar("opened", default=None)
_in_any_thread: set[OpenedFiles] = set()


@contextmanager
def watching_files() -> Iterator[OpenedFiles]:
    """Note the files that are opened, the folders that are listed, and a user's modules that are imported."""
    _listen()
    opened = OpenedFiles()
    modules_before = set(sys.modules)
    token = _opened.set(opened)
    _in_any_thread.add(opened)
    try:
        yield opened
    finally:
        _in_any_thread.remove(opened)
        _opened.reset(token)
    for name in set(sys.modules) - modules_before:
        if not installation_of(name) and (file := getattr(sys.modules[name], "__file__", None)):
            opened.read.add(file)


def _watchers() -> list[OpenedFiles]:
    """Nothing tells whom a pool's thread works for, so what it opens counts for all that are running."""
    if opened := _opened.get():
        return [opened]
    return [] if threading.current_thread() is threading.main_thread() else list(_in_any_thread)


def count_as_read(paths: Collection[str]) -> None:
    """Pass a cached function's files on to the one that called it, if any did."""
    for opened in _watchers():
        opened.read.update(paths)


@cache
def _listen() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.listdir", "os.scandir") or not _in_any_thread:
        return
    if isinstance(arguments[0], int):
        return
    path = os.fsdecode(arguments[0] or ".")
    if event == "open":
        is_import = path.endswith(_CODE_SUFFIXES)
    else:
        is_import = sys._getframe(1).f_code.co_filename.startswith("<frozen importlib")
    if is_import:
        return
    is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    for opened in _watchers():
        (opened.written if is_written else opened.read).add(path)
