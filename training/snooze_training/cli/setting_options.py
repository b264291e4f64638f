"""--preset, --set and --sweep, turned into each method's settings."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from snooze.errors import UsageError
from snooze.system.console import say
from snooze_training.recipe import Recipe
from snooze_training.runs.earlier_releases import settings_to_resume
from snooze_training.runs.own_job import DEVICE, SPLIT_SETTINGS, OwnFunctions, OwnSettings
from snooze_training.runs.starting_model import StartingModel
from snooze_training.settings import FINE_TUNE, CommonSettings, with_current_names

Definition = Recipe | OwnFunctions
Texts = Mapping[str, str]  # values as they were typed, by setting

_LONGEST_SUFFIX = 60


def _name_and_value(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise UsageError(f"{flag} {text}: give a setting's name, = and its value")
    return name, value


def overrides_by_method(texts: Sequence[str], definitions: Mapping[str, Definition]) -> dict[str, Texts]:
    """Share out --set. A setting without a method's name goes to those that have it."""
    overrides: dict[str, dict[str, str]] = {method: {} for method in definitions}
    pairs = [_name_and_value("--set", text) for text in texts]
    for target, value in sorted(pairs, key=lambda pair: ":" in pair[0]):
        for method in _methods_meant(target, definitions):
            overrides[method][target.rpartition(":")[2]] = value
    return dict(overrides)


def _methods_meant(target: str, definitions: Mapping[str, Definition]) -> list[str]:
    owner, _, name = target.rpartition(":")
    if not owner:
        # If none has it, each is left to say what it has.
        return [method for method in definitions if _has_setting(definitions[method], name)] or [*definitions]
    meant = [method for method in definitions if owner in (method, Path(method).stem)]
    if not meant:
        raise UsageError(
            f"--set {target}: {owner!r} is not among the methods, which are {', '.join(definitions)}"
        )
    return meant


def _has_setting(definition: Definition, name: str) -> bool:
    if isinstance(definition, OwnFunctions):
        return name in definition.setting_names
    return hasattr(definition.preset(FINE_TUNE), name)


def sweep(texts: Sequence[str], overrides: Texts) -> dict[str, Texts]:
    """Give each combination of --sweep's values, by the suffix of its model's name."""
    values: dict[str, list[str]] = {}
    for name, listed in (_name_and_value("--sweep", text) for text in texts):
        if name in values or name in overrides:
            raise UsageError(f"{name} is given twice; give all its values to one --sweep")
        if name in SPLIT_SETTINGS:
            raise UsageError(f"{name} cannot be swept, since its models would be scored on different nights")
        values[name] = list(dict.fromkeys(_split_at_commas(listed)))
    combinations = [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]
    suffixes = [_suffix(combination) for combination in combinations]
    are_distinct = len({suffix.lower() for suffix in suffixes}) == len(suffixes)
    if not are_distinct or max(map(len, suffixes)) > _LONGEST_SUFFIX:
        suffixes = [f"-sweep{number}" for number in range(1, len(combinations) + 1)]
    return dict(zip(suffixes, combinations, strict=True))


def _suffix(combination: Texts) -> str:
    words = (re.sub(r"[^\w.-]+", "_", word).strip("_") for pair in combination.items() for word in pair)
    return "".join(f"-{word}" for word in words)


def _split_at_commas(text: str) -> list[str]:
    """A comma within brackets belongs to its value, as in (8,16),(16,32)."""
    values = [""]
    depth = 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and depth == 0:
            values.append("")
        else:
            values[-1] += letter
    return values


def settings_of_functions(options: argparse.Namespace, functions: OwnFunctions, texts: Texts) -> OwnSettings:
    settings = functions.settings(texts)
    required = [name for name, one in functions.parameters.items() if one.is_required and name != DEVICE]
    absent = [name for name in required if name not in texts]
    if absent and not options.weights:
        raise UsageError(f"{absent[0]} has no default in train(); give it with --set {absent[0]}=VALUE")
    if settings.test_share and (why := _why_no_test_share(options)):
        say(f"warning: test_share has no effect, since {why}")
    return settings


def settings_of_recipe(
    options: argparse.Namespace,
    recipe: Recipe,
    method: str,
    texts: Texts,
    start: StartingModel | None,
    implied: Mapping[str, Any],
) -> CommonSettings:
    """`implied` are changes that the other options make to fine-tuning."""
    name = _preset_name(options, recipe, start)
    if (preset := recipe.preset(name)) is None:
        raise UsageError(f"{method} has no preset {name!r}; it has {', '.join(recipe.presets)}")
    preset = preset.inheriting(start.inherited_settings() if start else {})
    if options.resume_from and (earlier := settings_to_resume(options.resume_from, preset)):
        say(f"an earlier release began that run, so it goes on with {earlier}")
        preset = replace(preset, **earlier)
    settings = replace(preset, **implied if name == FINE_TUNE else {}).overridden(texts, method)
    idle = _idle_settings(options, settings)
    for key in with_current_names(texts):
        if key in idle and getattr(settings, key) not in (0, getattr(preset, key)):
            raise UsageError(f"{method} would ignore {key}, since {idle[key]}")
    return settings


def _preset_name(options: argparse.Namespace, recipe: Recipe, start: StartingModel | None) -> str:
    name = options.preset or (FINE_TUNE if start else "shipped")
    if recipe.own_file and options.command == "reproduce" and name not in recipe.presets:
        return "shipped"
    if name == FINE_TUNE and not start and options.command != "prepare":
        raise UsageError(f"the preset {FINE_TUNE} needs a model to start from; add --init MODEL")
    return name


def _idle_settings(options: argparse.Namespace, settings: CommonSettings) -> dict[str, str]:
    """Say why each setting that would have no effect would have none."""
    idle = dict(settings.idle())
    if not options.teacher:
        idle["teacher_share"] = "there is no --teacher"
    if why := _why_no_test_share(options):
        idle["test_share"] = why
    return idle


def _why_no_test_share(options: argparse.Namespace) -> str:
    if options.splits:
        return "--splits gives the records"
    return "all methods share one test split" if options.command == "reproduce" else ""
