"""A method of a user's own, in one Python file: importing it, and running its `load` as a model."""

import builtins
import linecache
import re
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import USERS_MODULE, ModelError
from snooze.inference.card import Card
from snooze.inference.member import Member, fault_in, spread_evenly
from snooze.methods.base import Method
from snooze.records.recording import Recording
from snooze.system.files import digest

TRAINING_ONLY = ("keras", "tensorflow", "snooze_training")
# A user's code need not be safe to run on several threads at once.
_RUNNING = threading.RLock()


class _Unused(type):
    """Stands for whatever a file takes from Keras, so that prediction needs no Keras."""

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _Anything

    def __call__(cls, *_: Any, **__: Any) -> Any:
        return _Anything

    def __getitem__(cls, _: Any) -> Any:
        return _Anything


class _Anything(metaclass=_Unused):
    pass


def _import_without_training(name: str, *arguments: Any, **options: Any) -> Any:
    if name.partition(".")[0] in TRAINING_ONLY:
        return _Anything
    return builtins.__import__(name, *arguments, **options)


@dataclass(frozen=True)
class OwnFile:
    """A user's file as it was when it was read. Workers get this very text, and need not see the file."""

    path: Path
    source: bytes

    @property
    def module_name(self) -> str:
        """A name that follows the content, so that pickled classes are found in a copy and in no namesake."""
        return re.sub(r"\W", "_", f"{self.path.stem}_{digest(self.source.hex())}")

    def module(self, *, for_prediction: bool = False) -> ModuleType:
        """Run the file, once in each process. `for_prediction` leaves its imports of Keras out."""
        name = f"{self.module_name}_for_prediction" if for_prediction else self.module_name
        with _RUNNING:
            if name not in sys.modules:
                sys.modules[name] = module = ModuleType(name)
                try:
                    self._run_in(module, for_prediction)
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def _run_in(self, module: ModuleType, for_prediction: bool) -> None:
        file_name = str(self.path)
        vars(module).update({"__file__": file_name, USERS_MODULE: self.path.name})
        if for_prediction:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import_without_training}
        try:
            code = compile(self.source, file_name, "exec", dont_inherit=True)
        except SyntaxError as error:
            raise ModelError("".join(traceback.format_exception_only(error)).strip()) from None
        lines = decode_source(self.source).splitlines(keepends=True)
        linecache.cache[file_name] = (len(self.source), None, lines, file_name)
        with users_code(self.path):
            exec(code, vars(module))

    def method(self, name: str) -> Method:
        """Find the Method of this name, at the file's top level or in its recipe."""
        defined = list(vars(self.module(for_prediction=True)).values())
        in_classes = [vars(value).get("method") for value in defined if isinstance(value, type)]
        for value in (*in_classes, *defined):
            if isinstance(value, Method) and value.name == name:
                return value
        raise ModelError(f"{self.path}: has no Method called {name!r}; define it in this file, as METHOD")


@contextmanager
def users_code(path: Path) -> Iterator[None]:
    """Keep a user's sys.exit() from passing for success."""
    try:
        yield
    except SystemExit as error:
        # Snooze itself exits with 143 when it is told to stop.
        if error.code == 143:
            raise
        raise ModelError(f"{path}: called sys.exit({error.code!r}), and gave no result") from None


@contextmanager
def _known_by_its_own_name(file: OwnFile) -> Iterator[None]:
    """Let weights that were pickled elsewhere find their classes, under the file's name or as a script's."""
    module = file.module()
    main = sys.modules["__main__"]
    is_free = (
        file.path.stem.isidentifier() and file.path.stem not in sys.modules and not find_spec(file.path.stem)
    )
    classes = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and not hasattr(main, name)
    }
    vars(main).update(classes)
    if is_free:
        sys.modules[file.path.stem] = module
    try:
        yield
    finally:
        for name in classes:
            delattr(main, name)
        if is_free:
            del sys.modules[file.path.stem]


class OwnModel(Member):
    """A model whose file has a function `load`. None of its code runs until it is opened."""

    def __init__(self, folder: Path, name: str, card: Card) -> None:
        super().__init__(folder, name, card)
        for file, checksum in card.files.items():
            self.read_checked(file, checksum)
        self._file = OwnFile(folder / card.code, self.read_checked(card.code, card.files[card.code]))
        self._function: Callable[[Recording], Any] | None = None

    def open(self) -> None:
        with _RUNNING:
            self._function = self._function or self._load()

    def _load(self) -> Callable[[Recording], Any]:
        try:
            with _known_by_its_own_name(self._file), users_code(self._file.path):
                function: Callable[[Recording], Any] = self._file.module().load(self.folder.absolute())
        except ModuleNotFoundError as error:
            if self.card.requirements:
                error.add_note(f"{self.name} needs: pip install {' '.join(self.card.requirements)}")
            raise
        if not callable(function):
            raise ModelError(
                f"{self._file.path}: load() returned {type(function).__name__}; it must return a "
                "function from a "
                "Recording to probabilities"
            )
        return function

    def predict(
        self,
        recording: Recording,
        outputs: Sequence[str],
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        # No model may see the answers that it is scored against.
        unlabelled = self.without_denied(recording).without_labels()
        with _RUNNING, users_code(self._file.path):
            self._function = self._function or self._load()
            result = self._function(unlabelled)
        try:
            values = np.asarray(result)
            fault = fault_in(values, recording.sample_count)
        except (TypeError, ValueError, RuntimeError) as error:
            fault = f"is no array ({error})"
        if fault:
            raise ModelError(f"{recording.name}: the result of {self.name} {fault}")
        return {"arousal": spread_evenly(values, recording.sample_count)}
