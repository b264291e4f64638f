"""Observing what a user's code imports and opens, so that nothing has to be guessed from its text."""

import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, TypeVar

from snooze.feature_cache.store import cache_folder
from snooze.inference.model_names import MODEL_NAMED
from snooze.inference.own_code.libraries import is_library
from snooze.system.files import sha256

Result = TypeVar("Result")

LARGE_FILE_BYTES = 32_000_000
WRITTEN = "written"
_SYSTEM_FOLDERS = ("/bin/", "/dev/", "/etc/", "/lib", "/proc/", "/run/", "/sys/", "/usr/", "/System/")
_NOT_INPUTS = (".git", ".egg-info", ".dist-info")
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
_observers: list["Observer"] = []
_paused = threading.local()


@dataclass
class Observed:
    """What a user's code was seen to use. All paths are absolute.

    Attributes:
        sources: Its modules' files, as they were when they were imported.
        module_names: The name under which each of those was imported, where it has one.
        libraries: The file of each installed module in the process, by the module's name.
        new_libraries: Those of them that came in while it was observed.
        files: The other files that it read and did not write.
        by_relative_path: Those of them that it opened from the folder in which it started.
        listed: The folders whose contents it listed.
        models: The folders of the models that it loaded by name.
    """

    sources: dict[Path, bytes] = field(default_factory=dict)
    module_names: dict[Path, str] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)
    new_libraries: set[str] = field(default_factory=set)
    files: set[Path] = field(default_factory=set)
    by_relative_path: set[Path] = field(default_factory=set)
    listed: set[Path] = field(default_factory=set)
    models: dict[str, Path] = field(default_factory=dict)


def stamp_of(path: Path) -> str:
    """Identify a file's contents, or a large one by its size and time. An absent file has no stamp."""
    with suppress(OSError):
        status = path.stat()
        is_large = status.st_size > LARGE_FILE_BYTES
        return f"{status.st_size} {status.st_mtime_ns}" if is_large else sha256(path)
    return ""


def stamp_of_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def add_to_journal(journal: Path, path: Path, stamp: str) -> None:
    """Append a line at once, so that a process that is killed has still told what it read."""
    with journal.open("a", encoding="utf-8") as lines:
        lines.write(json.dumps([str(path), stamp]) + "\n")


class Observer:
    """Hears of the files that Python opens. What a compiled library opens by itself is not heard."""

    def __init__(self, project: Path, journal: Path | None = None) -> None:
        self._project = f"{project}{os.sep}"
        self._journal = journal
        self._first_folder = Path.cwd()
        self._modules_before = set(sys.modules)
        self._seen = Observed()
        self._written: set[Path] = set()
        self._settings_in_home = f"{Path.home()}{os.sep}."
        self._ignored = [folder for folder in (cache_folder(), journal and journal.parent) if folder]
        if not project.is_relative_to(sys.prefix):
            self._ignored.append(Path(sys.prefix))
        is_library(project)  # which notes the installed folders, before the project's code changes the path
        _listen()
        _observers.append(self)

    def stop(self) -> None:
        _observers.remove(self)

    def observed(self) -> Observed:
        seen = self._seen
        for name, file in _modules_with_files():
            if is_library(file):
                seen.libraries[name] = file
            elif name not in self._modules_before and (path := _absolute(file)).is_file():
                unobserved(self._note_source, path)
                seen.module_names.setdefault(path, name)
        seen.new_libraries = set(seen.libraries) - self._modules_before
        of_models = {path for path in seen.files if any(map(path.is_relative_to, seen.models.values()))}
        seen.files -= {*self._written, *seen.sources, *of_models}
        return seen

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        first = arguments[0]
        if event == MODEL_NAMED:
            self._seen.models[first] = arguments[1].absolute()
        elif event == "open" and arguments[2] & _WRITING:
            self._note_written(first)
        elif event == "os.rename":
            self._note_written(arguments[1])
        elif event in ("os.listdir", "os.scandir"):
            self._note_listed(first or ".")
        elif event == "subprocess.Popen":
            for word in arguments[1]:
                if os.path.isfile(word):  # noqa: PTH113 - Path.is_file raises on an overlong word
                    self._note_read(word)
        else:
            self._note_read(first)

    def _relevant(self, given: Any) -> Path | None:
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        path = _absolute(os.fsdecode(given))
        text = f"{path}{os.sep}"
        if is_library(path) or any(map(path.is_relative_to, self._ignored)):
            return None
        if any(folder.name.endswith(_NOT_INPUTS) for folder in path.parents):
            return None
        is_of_the_machine = text.startswith((*_SYSTEM_FOLDERS, self._settings_in_home))
        return None if is_of_the_machine and not text.startswith(self._project) else path

    def _note_read(self, given: Any) -> None:
        path = self._relevant(given)
        if path and path.parent.name == "__pycache__":
            path = Path(source_from_cache(str(path)))
        if not path or path in self._seen.files or path in self._written:
            return
        if not path.is_file():
            # An optional file matters too, once it is there.
            if self._journal and not path.exists():
                add_to_journal(self._journal, path, "")
            return
        if path.suffix == ".py":
            self._note_source(path)
            return
        self._seen.files.add(path)
        if not Path(os.fsdecode(given)).is_absolute() and Path.cwd() == self._first_folder:
            self._seen.by_relative_path.add(path)
        if self._journal:
            add_to_journal(self._journal, path, stamp_of(path))

    def _note_source(self, path: Path) -> None:
        if path not in self._seen.sources:
            self._seen.sources[path] = path.read_bytes()
            if self._journal:
                add_to_journal(self._journal, path, stamp_of(path))

    def _note_written(self, given: Any) -> None:
        if (path := self._relevant(given)) and path not in self._written:
            self._written.add(path)
            if self._journal:
                add_to_journal(self._journal, path, WRITTEN)

    def _note_listed(self, given: Any) -> None:
        if path := self._relevant(given):
            self._seen.listed.add(path)


def _absolute(path: str) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - a link must keep its place in the project


def _modules_with_files() -> Iterator[tuple[str, str]]:
    for name, module in list(sys.modules.items()):
        # Asking a lazy module for an attribute would import it.
        with suppress(AttributeError):
            file = object.__getattribute__(module, "__dict__").get("__file__")
            if isinstance(file, str) and Path(file).is_absolute() and not name.startswith("__"):
                yield name, file


@contextmanager
def _pausing() -> Iterator[None]:
    before = getattr(_paused, "is_on", False)
    _paused.is_on = True
    try:
        yield
    finally:
        _paused.is_on = before


def unobserved(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function whose reading is Snooze's doing, such as that of a night."""
    with _pausing():
        return function(*arguments)


@cache
def _listen() -> None:
    reading = {"open", "sqlite3.connect", "ctypes.dlopen", "subprocess.Popen"}
    events = {*reading, "os.rename", "os.listdir", "os.scandir", MODEL_NAMED}

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event in events and _observers and not getattr(_paused, "is_on", False):
            # An error here would surface in the user's own call.
            with _pausing(), suppress(OSError, ValueError):
                for observer in _observers:
                    observer.hear(event, arguments)

    sys.addaudithook(hear)
