"""The side of a user's process: it imports the file, and calls the functions in it."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import ModelError
from snooze.inference.graph_runner import open_graph
from snooze.inference.own_code import keras_stand_in
from snooze.inference.own_code.importing import OwnFile, import_file, let_pickles_find
from snooze.methods.base import Graphs, Grid, Method, Options, mean_of_graphs
from snooze.records.recording import Recording

_PLAIN_FIELDS = ("name", "channels", "input_version", "rows_per_step", "outputs", "options")


class Server:
    """Whatever a method returns is made of Snooze's and NumPy's types, since the parent has no others."""

    _module: ModuleType
    _predict: Callable[[Recording], Any]
    _method: Method
    _graphs: Graphs

    def observe(self, project: Path, journal: Path | None) -> None:
        from snooze.inference.own_code.observation import Observer

        self._observer = Observer(project, journal)

    def observed(self) -> Any:
        return self._observer.observed()

    def import_file(self, file: OwnFile, import_paths: Sequence[Path], without_keras: bool) -> None:
        sys.argv[:] = [str(file.path)]
        with keras_stand_in.importing_without_keras() if without_keras else nullcontext():
            self._module = import_file(file, import_paths)
        let_pickles_find(file, self._module)

    def examine(self, function: Callable[[ModuleType], Any]) -> Any:
        return function(self._module)

    def train(self, arguments: Sequence[Any], settings: Mapping[str, Any]) -> None:
        self._module.train(*arguments, **settings)

    def load(self, folder: Path) -> None:
        self._predict = self._module.load(folder)
        if not callable(self._predict):
            raise ModelError(
                f"load() returned {type(self._predict).__name__}; it must return a function from a "
                "Recording to probabilities"
            )

    def predict(self, recording: Recording) -> tuple[Array, float | str | None]:
        """Return the values, and their rate if the function states it."""
        result = self._predict(recording)
        states_rate = isinstance(result, tuple | list) and len(result) == 2 and not np.isscalar(result[0])
        values, rate = result if states_rate else (result, None)
        try:
            values = np.asarray(values)
        except (TypeError, ValueError, RuntimeError) as error:
            raise ModelError(f"the result is no array ({error})") from None
        if values.dtype.hasobject:
            raise ModelError(f"the result holds {type(result).__name__}, and not an array of numbers")
        if rate is None or isinstance(rate, bool):
            return values, rate
        return values, float(rate) if isinstance(rate, Real) else str(rate)

    def load_method(self, name: str, input_version: int) -> dict[str, Any]:
        """Find the Method of a Keras recipe, and describe it. `infer` is left out if it is the usual one."""
        defined = list(vars(self._module).values())
        in_classes = [vars(value).get("method") for value in defined if isinstance(value, type)]
        found = [one for one in (*in_classes, *defined) if isinstance(one, Method) and one.name == name]
        if not found:
            raise ModelError(f"it has no Method called {name!r}; define or import it there, as METHOD")
        method = next((one for one in found[0].earlier if one.input_version == input_version), found[0])
        self._method = method
        self._graphs = {}
        grid = Grid(method.grid.window, method.grid.hop, method.grid.interpolate)
        fields = {field: getattr(method, field) for field in _PLAIN_FIELDS}
        return fields | {"grid": grid, "has_own_infer": method.infer is not mean_of_graphs}

    def prepare(self, recording: Recording, options: Options) -> Array:
        return _checked_array(self._method.prepare(recording, options))

    def infer(self, inputs: Array, graphs: Mapping[str, bytes]) -> Array:
        if not self._graphs:
            self._graphs = {name: open_graph(content) for name, content in graphs.items()}
        return _checked_array(self._method.infer(inputs, self._graphs))


def _checked_array(result: Any) -> Array:
    keras_stand_in.check_unused()
    values = np.asarray(result)
    if values.dtype.hasobject:
        raise ModelError(f"its result is no array of numbers; perhaps {keras_stand_in.REALLY_USED}")
    return values
