"""The training recipes: Snooze's by their method's name, and a user's own by its file."""

import inspect
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from snooze.errors import ModelError, SnoozeError, UsageError
from snooze.inference.own_code import OwnFile
from snooze.methods.base import Grid, Method
from snooze.records.channels import CHANNELS, RATE
from snooze_training.frameworks import stderr_unless_it_fails
from snooze_training.recipe import Recipe
from snooze_training.settings import CommonSettings

RECIPES = {
    "compact": "snooze_training.methods.compact",
    "drcnn": "snooze_training.methods.drcnn",
    "resnet-lstm": "snooze_training.methods.resnet_lstm",
    "wavelet-ann": "snooze_training.methods.wavelet_ann",
    "distance-cnn": "snooze_training.methods.distance_cnn",
    "lstm-qda": "snooze_training.methods.lstm_qda",
}
_PARAMETERS = {"train": ("training", "validation", "folder", "seed"), "load": ("folder",)}


class OwnFunctions(Recipe):
    """A file with `train` and `load`.

    It reads the nights itself, so Snooze only splits them and has no networks.
    """

    presets = {"shipped": CommonSettings(steps=0, batch_size=0, learning_rate=0)}
    settable = ("validation_share", "test_share")
    has_networks = False
    own_file: OwnFile

    def __init__(self, file: OwnFile) -> None:
        self.own_file = file
        self.method = Method(file.path.stem, CHANNELS, Grid(RATE, RATE), _no_input)  # type: ignore[misc]

    def network(self, settings: Any) -> Any:
        raise UsageError(f"{self.own_file.path}: has no Keras network")

    @property
    def can_train(self) -> bool:
        return hasattr(self.own_file.module(), "train")


def _no_input(*_: Any) -> Any:
    raise UsageError("a method with train() and load() has no input for Snooze to prepare")


def get_recipe(name: str) -> Recipe:
    """Return the recipe of a built-in method, or of the Python file at this path."""
    if name in RECIPES:
        recipe: Recipe = import_module(RECIPES[name]).RECIPE
        return recipe
    path = Path(name)
    if path.suffix != ".py":
        raise UsageError(
            f"unknown method {name!r}; give a Python file of your own, or one of {', '.join(RECIPES)}"
        )
    if not path.is_file():
        raise SnoozeError(f"{path}: not found; check the path")
    return _own_recipe(OwnFile(path.absolute(), path.read_bytes()))


@cache
def _own_recipe(file: OwnFile) -> Recipe:
    with stderr_unless_it_fails():
        module = file.module()
    if hasattr(module, "load"):
        _check_functions(file)
        return OwnFunctions(file)
    defined = [
        value
        for value in vars(module).values()
        if inspect.isclass(value) and value.__module__ == module.__name__
    ]
    recipes = [kind for kind in defined if issubclass(kind, Recipe)]
    recipe = getattr(module, "RECIPE", None) or (recipes[0]() if len(recipes) == 1 else None)
    if not isinstance(recipe, Recipe):
        raise ModelError(f"{file.path}: needs the functions train and load, or else a Method and one Recipe")
    recipe.own_file = file
    return recipe


def _check_functions(file: OwnFile) -> None:
    for name, parameters in _PARAMETERS.items():
        try:
            if hasattr(file.module(), name):
                inspect.signature(getattr(file.module(), name)).bind(*parameters)
        except TypeError:
            raise ModelError(
                f"{file.path}: {name} must be a function {name}({', '.join(parameters)})"
            ) from None
