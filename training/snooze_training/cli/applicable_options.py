"""Which flags apply to which kind of method. None that cannot apply is ignored in silence."""

import argparse
from collections.abc import Sequence

from snooze.errors import UsageError
from snooze.system.console import say
from snooze_training.recipe import Recipe
from snooze_training.runs.own_job import DEVICE, OwnFunctions

_FOR_RECIPES = ("init", "teacher", "splice", "resume_from")
_FOR_TRAINING = ("plan", "seeds", "splits", "sweep", "keep_trained")
# Earlier releases took these, so they only warn.
_IDLE_WITHOUT_TRAINING = ("seed", "split_seed", "set", "restart", "credit", "group_by", "device")


def _given(options: argparse.Namespace, names: Sequence[str]) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(options, name)]


def trains_nothing(options: argparse.Namespace, definition: Recipe | OwnFunctions) -> bool:
    return isinstance(definition, OwnFunctions) and bool(options.weights or not definition.can_train)


def check_options(options: argparse.Namespace, definitions: Sequence[Recipe | OwnFunctions]) -> None:
    recipes = [one for one in definitions if isinstance(one, Recipe)]
    functions = [one for one in definitions if isinstance(one, OwnFunctions)]
    if not options.data and not all(trains_nothing(options, one) for one in definitions):
        raise UsageError("give the folders of scored records with --data DIR")
    if options.keep_trained and options.restart:
        raise UsageError("--restart would delete what --keep-trained keeps; give only one")
    if not functions:
        _check_for_recipes(options, recipes)
    for one in functions:
        _check_for_functions(options, one, is_among_recipes=bool(recipes))


def _check_for_recipes(options: argparse.Namespace, recipes: Sequence[Recipe]) -> None:
    if options.weights:
        raise UsageError("--weights is for a file with its own load(); to start from a model, use --init")
    if options.keep_trained:
        raise UsageError("--keep-trained is for a file with its own train(); a recipe has --resume-from")
    if options.include and not any(recipe.own_file for recipe in recipes):
        raise UsageError("--include adds files to a method of your own, and a built-in one would ignore them")


def _check_for_functions(
    options: argparse.Namespace, functions: OwnFunctions, *, is_among_recipes: bool
) -> None:
    name = functions.project.file.path.name
    if options.command != "fit" and not functions.can_train:
        raise UsageError(f"{name} has no train(), so it cannot be trained; make a model of it with fit")
    if flags := _given(options, _FOR_RECIPES):
        if options.command != "reproduce":
            raise UsageError(f"{name} trains by itself, so it would ignore {flags[0]}")
        say(f"warning: {name} trains by itself, so {flags[0]} has no effect on it")
    is_reproduces_default = options.command == "reproduce" and options.preset == "paper"
    if options.preset and not (is_reproduces_default or is_among_recipes):
        say(f"warning: {name} trains by itself, so --preset has no effect; its settings are given with --set")
    if trains_nothing(options, functions):
        _check_without_training(options)
    elif options.device == "gpu" and DEVICE not in functions.parameters:
        say(f"warning: --device gpu has no effect, since train() in {name} lacks the keyword {DEVICE}")


def _check_without_training(options: argparse.Namespace) -> None:
    if flags := _given(options, _FOR_TRAINING):
        raise UsageError(f"nothing is trained here, so {flags[0]} does not apply")
    for flag in _given(options, _IDLE_WITHOUT_TRAINING):
        say(f"warning: nothing is trained here, so {flag} has no effect")
