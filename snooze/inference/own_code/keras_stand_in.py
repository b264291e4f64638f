"""A stand-in for Keras, so that a file with a Keras recipe can prepare inputs where there is no Keras."""

import builtins
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from snooze.errors import ModelError
from snooze.inference.own_code.libraries import is_library

TRAINING_ONLY = ("keras", "tensorflow", "snooze_training")
REALLY_USED = (
    "it uses Keras, TensorFlow or snooze_training in order to predict, and a model runs without them; "
    "use NumPy in prepare and infer, and in whatever they depend on"
)
_is_importing = False
_uses: list[str] = []


def _used() -> None:
    """A file may define its network and recipe with the stand-in. Any later use is a real one."""
    if not _is_importing:
        _uses.append(REALLY_USED)
        raise ModelError(REALLY_USED)


class _StandsIn(type):
    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return cls()

    def __call__(cls, *_: Any, **__: Any) -> Any:
        _used()
        return _Anything

    def __iter__(cls) -> Iterator[Any]:
        _used()
        return iter(())

    def __bool__(cls) -> bool:
        _used()
        return True

    __getitem__ = __call__


class _Anything(metaclass=_StandsIn):
    pass


@contextmanager
def importing_without_keras() -> Iterator[None]:
    """From now on, the user's modules in this process get the stand-in. Libraries get the real thing."""
    global _is_importing
    usual_import = builtins.__import__

    def stand_in_import(name: str, globals: Any = None, *arguments: Any, **options: Any) -> Any:
        importer = (globals or {}).get("__file__")
        if name.partition(".")[0] in TRAINING_ONLY and importer and not is_library(importer):
            return _Anything
        return usual_import(name, globals, *arguments, **options)

    builtins.__import__ = stand_in_import
    _is_importing = True
    try:
        yield
    finally:
        _is_importing = False


def check_unused() -> None:
    """Raise the error again, in case the user's code has swallowed it."""
    if _uses:
        raise ModelError(REALLY_USED)
