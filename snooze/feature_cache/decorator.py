"""`snooze.cached`."""

import inspect
import pickle
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from snooze.errors import SnoozeWarning, UsageError, WriteError, describe
from snooze.feature_cache import store
from snooze.feature_cache.value_digests import Digests, NoDigestError
from snooze.feature_cache.watching import WatchedNight, count_as_read, watching_files
from snooze.records import identity
from snooze.records.recording import Recording
from snooze.system.files import digest, locked
from snooze.version import __version__

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# A night's other attributes count only if the function reads them. So features that were computed from a
# labelled night in training are found for the same night when it is predicted, and labels never are.
_ATTRIBUTES_IN_KEY = ("signals", "sample_count", "sampling_frequency")
_ABSENT = object()
# What a function read in its first call, it may keep and not open for the next night. These files go by the
# function with its code's digest, and by each lru_cache, which one cached function may fill for another.
_files_held: dict[object, dict[str, str]] = {}


def cached(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Keep a function's results on disk, so that epochs, folds, settings and runs compute each only once.

    ```python
    @snooze.cached
    def features(recording, seconds=30): ...
    ```

    A result is computed again after a change to the night's signals, the arguments, the function's code,
    the helpers and constants that it uses in any of your modules, or a library that they use. The night's
    labels and name count only if the function reads them, and so do the files that it opens and the folders
    that it lists through Python. Environment variables, random numbers, a test such as `path.exists()` and
    files that only compiled code or another process opens, as joblib's workers do, are not seen, so pass
    what you take from them as arguments.

    The folder is `SNOOZE_CACHE`, or else lies in `SNOOZE_HOME` or your user cache folder. `snooze cache`
    lists and clears it. `SNOOZE_CACHE=off` goes without, as an entry does. Results are pickles, so share
    the folder only with people whose code you would run.

    Args:
        function: Takes a `Recording` and plain values, such as numbers, text, lists, arrays and
            dataclasses. It returns anything that can be pickled.

    Warns:
        SnoozeWarning: A result cannot be kept, as in a folder that cannot be written. It is still returned.
    """
    if not callable(function) or isinstance(function, type):
        raise UsageError("snooze.cached takes only a function; write @snooze.cached on the line above it")

    @wraps(function)
    def with_cache(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        return _result_of(function, arguments, keywords)

    return with_cache


def _result_of(function: Callable[..., Result], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    cache_folder = store.cache_folder()
    if cache_folder is None:
        return function(*arguments, **keywords)
    try:
        call = _Call(function, arguments, keywords, cache_folder)
    except NoDigestError as error:
        _warn_once(_not_cached(function, f"there is no telling whether {error} has changed"))
    else:
        return call.result()
    return function(*arguments, **keywords)


class _Call:
    """One call of a cached function."""

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any], cache: Path
    ) -> None:
        self._function = function
        self._cache = cache
        self._bound = inspect.signature(function).bind(*arguments, **keywords)
        self._bound.apply_defaults()
        given = self._bound.arguments
        self._nights = {name: value for name, value in given.items() if isinstance(value, Recording)}
        self._plain = {name: value for name, value in given.items() if name not in self._nights}
        self._code_digests = Digests(self._function)
        self._code = self._code_digests.named(_name(function), function)
        self._arguments = self._of_arguments()
        signals = [self._of_attributes(parameter, _ATTRIBUTES_IN_KEY) for parameter in self._nights]
        key = digest(__version__, sys.version_info[:2], self._code, self._arguments, signals)
        self._folder = cache / store.folder_name(_name(function)) / key

    def result(self) -> object:
        if (result := self._stored_result()) is not _ABSENT:
            return result
        with ExitStack() as lock:
            # If there is no lock to be had, writing fails too, and says why.
            with suppress(WriteError):
                lock.enter_context(locked(self._folder, says_it_waits=False))
            # Another job may have computed it while we waited.
            if (result := self._stored_result()) is not _ABSENT:
                return result
            return self._computed_result()

    def _stored_result(self) -> object:
        # A function that calls this one depends on its inputs, but not on the cache's files.
        with watching_files():
            result, inputs = self._look_up()
        count_as_read(inputs)
        return result

    def _look_up(self) -> tuple[object, Collection[str]]:
        for path, inputs in store.stored_results(self._folder):
            # A result that is damaged, or whose class cannot be imported here, is computed again.
            with suppress(Exception):
                if inputs == self._inputs(inputs.attributes, inputs.files):
                    return store.read_result(path), inputs.files
        return _ABSENT, ()

    def _computed_result(self) -> object:
        watched = {parameter: WatchedNight(night) for parameter, night in self._nights.items()}
        self._bound.arguments.update({parameter: night.recording for parameter, night in watched.items()})
        try:
            with watching_files() as opened:
                result = self._function(*self._bound.args, **self._bound.kwargs)
        finally:
            self._code_digests.disregard_changes()
        files = {path for path in opened.inputs if not Path(path).is_relative_to(self._cache)}
        try:
            # Pickling a result that holds the night reads all of its attributes.
            pickled = pickle.dumps(result, protocol=5)
            attributes = {parameter: night.attributes_read for parameter, night in watched.items()}
            self._keep(pickled, self._inputs(attributes, files))
        except (WriteError, OSError) as error:
            cause = getattr(error.__cause__ or error, "strerror", error)
            _warn_once(
                f"results cannot be kept in {self._cache} ({cause}); set SNOOZE_CACHE to another folder"
            )
        except Exception as error:  # pickling can raise any type of error
            _warn_once(_not_cached(self._function, f"its result cannot be kept ({describe(error)})"))
        return result

    def _keep(self, pickled: bytes, inputs: store.Inputs) -> None:
        inputs = store.Inputs(inputs.attributes, self._files_remembered(inputs.files) | inputs.files)
        count_as_read(inputs.files)
        if self._of_arguments() == self._arguments:
            store.write_result(self._folder, inputs, pickled)
        else:
            _warn_once(_not_cached(self._function, "it changes one of its arguments"))

    def _files_remembered(self, just_read: Mapping[str, str]) -> dict[str, str]:
        """Return the files of earlier calls whose contents the function may still hold, as they were then."""
        is_first_call = (self._function, self._code) not in _files_held
        remembered: dict[str, str] = {}
        for holder in [(self._function, self._code), *self._code_digests.lru_caches]:
            held = _files_held.setdefault(holder, {})
            held.update({path: state for path, state in just_read.items() if is_first_call or path in held})
            remembered |= held
        return remembered

    def _of_arguments(self) -> dict[str, str]:
        digests = Digests(self._function)
        return {name: digests.named(f"its argument {name}", value) for name, value in self._plain.items()}

    def _of_attributes(self, parameter: str, names: Iterable[str]) -> dict[str, str]:
        digests = Digests()
        return {name: digests.named(name, getattr(self._nights[parameter], name)) for name in names}

    def _inputs(self, attributes: Mapping[str, Iterable[str]], files: Iterable[str]) -> store.Inputs:
        """Digest these attributes of each night, and these files, as they are now."""
        of_nights = {
            parameter: self._of_attributes(parameter, set(names) - set(_ATTRIBUTES_IN_KEY))
            for parameter, names in attributes.items()
        }
        return store.Inputs(of_nights, {path: _of_file(Path(path)) for path in files})


def _of_file(path: Path) -> str:
    if path.is_dir():
        return digest(sorted(inside.name for inside in path.iterdir() if inside.name != "__pycache__"))
    return identity.of_files([path]) if path.is_file() else "absent"


def _name(function: Callable[..., Any]) -> str:
    return getattr(function, "__qualname__", type(function).__name__)


def _not_cached(function: Callable[..., Any], reason: str) -> str:
    return f"{_name(function)}() is computed anew each time, because {reason}"


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, SnoozeWarning, stacklevel=1)
