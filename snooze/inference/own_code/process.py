"""Starting the process for a user's file, and keeping a loaded model's for all the nights of a run."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snooze.common.notes import Note
from snooze.errors import ModelError, note_of
from snooze.inference.card import NETWORKS, Card
from snooze.inference.own_code.importing import OwnFile
from snooze.inference.own_code.server import Server
from snooze.system import cluster
from snooze.system.child_process import ChildProcess
from snooze.system.threads import library_thread_limits

USED_MODELS = "snooze-models"  # in a model, the folder of those that its code loads by name
_FOLDER_VARIABLES = ("SNOOZE_CACHE", "SNOOZE_HOME", "SNOOZE_MODELS")


@dataclass(frozen=True)
class Launch:
    """How a user's file is run. Without a `working_folder`, it starts in the current one."""

    file: OwnFile
    import_paths: Sequence[Path] = ()
    working_folder: Path | None = None
    environment: Mapping[str, str] = field(default_factory=dict)
    without_keras: bool = False

    @classmethod
    def of_model(cls, folder: Path, card: Card, source: bytes) -> "Launch":
        """A card of release 0.5.0 has no `project`: its one file runs in the current folder."""
        folder = folder.resolve()
        used_models = folder / USED_MODELS
        return cls(
            OwnFile(folder / card.code, source),
            [folder / path for path in card.project.get("import_paths", ())],
            folder / card.project["working_folder"] if card.project else None,
            {"SNOOZE_MODELS": str(used_models)} if used_models.is_dir() else {},
            without_keras=card.code_kind == NETWORKS,
        )

    def start(self) -> ChildProcess:
        """Start a process that has not imported the file yet."""
        return ChildProcess(Server, self.working_folder, _environment() | dict(self.environment))

    def import_in(self, process: ChildProcess) -> None:
        process.call("import_file", self.file, self.import_paths, self.without_keras)


def _environment() -> dict[str, str]:
    environment = dict(os.environ)
    # It names this very model, which a load_model() in the user's code must not load again.
    environment.pop("SNOOZE_METHOD", None)
    for name in _FOLDER_VARIABLES:
        if environment.get(name, "") not in ("", "off"):
            environment[name] = str(Path(environment[name]).expanduser().absolute())
    # snooze-train sets the backend for Snooze's recipes, and keeps the user's choice here.
    if (backend := environment.pop("SNOOZE_USERS_KERAS_BACKEND", None)) is not None:
        environment.pop("KERAS_BACKEND", None)
        environment |= {"KERAS_BACKEND": backend} if backend else {}
    # A model's folder holds only what its card lists.
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    limits = library_thread_limits()
    # Dask sets these to 1 on its workers, whatever their jobs were given.
    return environment | limits if cluster.is_on_worker() else limits | environment


@contextmanager
def blamed_on(subject: str) -> Iterator[None]:
    """Say whose failure it is, since a process does not know what it was called for."""
    try:
        yield
    except ModelError as error:
        raise ModelError(Note.of(f"{subject}: ", note_of(error))) from None


class LoadedCode:
    """A model's process. It starts when it is first needed, and again if it has died.

    Args:
        loading: The method of `Server` that loads the model, and its arguments.
        requirements: The packages to name if one is absent.
    """

    def __init__(self, launch: Launch, loading: Sequence[Any], requirements: Sequence[str] = ()) -> None:
        self._launch = launch
        self._loading = loading
        self._requirements = requirements
        self._process: ChildProcess | None = None
        self._loaded: Any = None
        # A user's code need not be safe to run on several threads at once.
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedCode, (self._launch, self._loading, self._requirements)

    def open(self) -> Any:
        """Load the model unless that has been done, and return what loading it gave."""
        with self._lock:
            if not (self._process and self._process.is_open):
                with blamed_on(f"{self._launch.file.path} could not be loaded"):
                    self._process = self._load()
            cluster.when_command_ends(self.close)
            return self._loaded

    def _load(self) -> ChildProcess:
        process = self._launch.start()
        try:
            self._launch.import_in(process)
            self._loaded = process.call(*self._loading)
        except ModelError as error:
            process.close()
            if self._requirements and str(error).startswith("ModuleNotFoundError"):
                advice = f"\nthe model needs: pip install {' '.join(self._requirements)}"
                raise ModelError(Note.of(note_of(error), advice)) from None
            raise
        return process

    def call(self, method: str, *arguments: Any) -> Any:
        with self._lock:
            self.open()
            assert self._process
            return self._process.call(method, *arguments)

    def close(self) -> None:
        with self._lock:
            if self._process:
                self._process.close()
