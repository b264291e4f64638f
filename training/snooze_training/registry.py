"""The Keras recipes: Snooze's by their method's name, and a user's own by its file."""

import inspect
from importlib import import_module
from pathlib import Path
from types import ModuleType

from snooze.errors import USERS_MODULE, ModelError, SnoozeError, UsageError
from snooze.inference.own_code.importing import OwnFile
from snooze_training.frameworks import stderr_unless_it_fails
from snooze_training.projects import Project, import_here
from snooze_training.recipe import Recipe

RECIPES = {
    "compact": "snooze_training.methods.compact",
    "drcnn": "snooze_training.methods.drcnn",
    "resnet-lstm": "snooze_training.methods.resnet_lstm",
    "wavelet-ann": "snooze_training.methods.wavelet_ann",
    "distance-cnn": "snooze_training.methods.distance_cnn",
    "lstm-qda": "snooze_training.methods.lstm_qda",
}


def get_recipe(name: str) -> Recipe:
    """Return the recipe of a built-in method, or of the Python file at this path."""
    if name in RECIPES:
        recipe: Recipe = import_module(RECIPES[name]).RECIPE
        return recipe
    return own_recipe(own_file(name))[0]


def own_file(name: str) -> OwnFile:
    path = Path(name)
    if path.suffix != ".py":
        raise UsageError(
            f"unknown method {name!r}; give a Python file of your own, or one of {', '.join(RECIPES)}"
        )
    if not path.is_file():
        raise SnoozeError(f"{path}: not found; check the path")
    return OwnFile.read(path)


def own_recipe(file: OwnFile) -> tuple[Recipe, Project]:
    with stderr_unless_it_fails():
        module, project = import_here(file)
    recipe = getattr(module, "RECIPE", None) or _only_recipe(module)
    if not isinstance(recipe, Recipe):
        raise ModelError(f"{file.path}: needs the functions train and load, or else a Method and one Recipe")
    recipe.own_file = file
    return recipe, project


def _only_recipe(module: ModuleType) -> Recipe | None:
    """Take the one that the file defines, or else the one that it imports from its project."""
    kinds = [value for value in vars(module).values() if inspect.isclass(value) and issubclass(value, Recipe)]
    defined = [kind for kind in kinds if kind.__module__ == module.__name__]
    found = defined or [kind for kind in kinds if hasattr(inspect.getmodule(kind), USERS_MODULE)]
    return found[0]() if len(found) == 1 else None
