"""The options that the training commands share, turned into a job."""

import argparse
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from snooze.api import record_reader
from snooze.cli import common
from snooze.cohort.splits import GivenSplits
from snooze.errors import UsageError
from snooze.inference import model_identity
from snooze.inference.model import FrozenModel, open_model
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import is_model
from snooze.records.paths import find_records
from snooze.system.console import say
from snooze.system.files import digest
from snooze.system.threads import thread_count
from snooze.system.workers import Workers
from snooze_training import code_identity
from snooze_training.augmentation.wake_splices import stretches_of
from snooze_training.data.cache import Teacher
from snooze_training.data.records import RecordIdentifier
from snooze_training.recipe import Recipe
from snooze_training.registry import RECIPES, OwnFunctions, get_recipe
from snooze_training.runs.backend import check_installed
from snooze_training.runs.earlier_releases import settings_to_resume
from snooze_training.runs.job import Job
from snooze_training.runs.starting_model import StartingModel
from snooze_training.settings import FINE_TUNE, PRESETS, with_current_names

WORK = ".snooze-work"

METHOD_HELP = f"a Python file of your own, or one of {', '.join(RECIPES)}"
FOLDERS: dict[str, Any] = {"metavar": "DIR", "type": Path, "nargs": "+", "action": "extend"}


def _credit(text: str) -> tuple[Path, str]:
    folder, _, credit = text.partition("=")
    if not credit.strip() or not Path(folder).is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not DIR=TEXT with a folder that exists")
    return Path(folder).resolve(), credit.strip()


def add_options(parser: argparse.ArgumentParser) -> None:
    """For a command that trains one method."""
    add = parser.add_argument
    add("method", metavar="METHOD", help=METHOD_HELP)
    add_data_options(parser, "shipped, which made the bundled models; with --init, fine-tune")
    add_training_options(parser)
    add("--init", metavar="MODEL", help="start from this model's weights: a name such as winner, or a folder")


def add_data_options(parser: argparse.ArgumentParser, default_preset: str) -> None:
    """Those that decide what the cache holds."""
    add = parser.add_argument
    parser.set_defaults(
        init=None,
        splits=None,
        group_by=None,
        restart=False,
        credit=[],
        device="auto",
        plan=False,
        split_seed=None,
        seeds=None,
        models=None,
    )
    add("--data", **FOLDERS, default=[], help="folders of scored records to train on")
    add("--preset", choices=PRESETS, help=f"the settings to train with (default: {default_preset})")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="override a preset's setting; METHOD:NAME=VALUE does so for one of several methods",
    )
    add(
        "--seed",
        metavar="S",
        type=common.number(int, 0),
        default=0,
        help="the random seed; the same seed gives the same result (default: 0)",
    )
    add(
        "--teacher",
        metavar="MODEL",
        help="also learn from this model's outputs; give a name such as winner, or a folder of models with "
        "a drcnn",
    )
    add(
        "--work",
        metavar="DIR",
        type=Path,
        help=f"the folder for the cache and checkpoints (default: {WORK} beside OUT, or here)",
    )
    add(
        "--splice",
        **FOLDERS,
        default=[],
        help="for compact, records whose wake and deep sleep are joined to the clips' EEG",
    )
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser, "records, or networks,")


def add_training_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    common.add_split_options(parser)
    add(
        "--split-seed",
        metavar="S",
        type=common.number(int, 0),
        help="the random seed that chooses the held-out records (default: that of --seed)",
    )
    add(
        "--plan",
        action="store_true",
        help="print the epochs, disk, memory and time that it needs, and do not train",
    )
    add(
        "--credit",
        metavar="DIR=TEXT",
        type=_credit,
        action="append",
        default=[],
        help="whom the card credits for the records in DIR",
    )
    add("--restart", action="store_true", help="train from the start even if there are checkpoints")
    add(
        "--device",
        choices=("auto", "cpu", "gpu"),
        default="auto",
        help="what to train on (default: auto, which is a GPU if TensorFlow finds one)",
    )


def _teacher(request: str) -> Teacher:
    is_folder_of_models = Path(request).is_dir() and not is_model(Path(request))
    model = FrozenModel.named("drcnn", request) if is_folder_of_models else open_model(request, None)
    if not {"wake", "apnea"} <= set(model.outputs) or not all(
        member.needs_signals for member in model.members
    ):
        raise UsageError(
            f"{request}: {model.name} cannot teach; a teacher gives wake and apnea too, as drcnn does"
        )
    return Teacher(
        model.source,
        model_identity.of_outputs(member.card for member in model.members),
        digest(
            code_identity.of_code(
                *(member.method.prepare for member in model.members if isinstance(member, ModelFolder))
            )
        ),
    )


def _overrides(texts: Sequence[str], method: str, methods: Sequence[str]) -> dict[str, str]:
    """Pick out one method's --set.

    Among several, a setting without a method's name goes to those that have it.
    """
    overrides: dict[str, str] = {}
    for target, _, value in sorted(
        (text.partition("=") for text in texts), key=lambda parts: ":" in parts[0]
    ):
        owner, _, name = target.rpartition(":")
        owners = [other for other in methods if owner in (other, Path(other).stem)]
        if owner and not owners:
            raise UsageError(
                f"--set {target}: {owner!r} is not among the methods, which are {', '.join(methods)}"
            )
        if not owner:
            owners = [other for other in methods if _has_setting(get_recipe(other), name)]
        if method in (owners or methods):
            overrides |= with_current_names({name: value})
    return overrides


def _has_setting(recipe: Recipe, name: str) -> bool:
    return (
        name in recipe.settable
        if isinstance(recipe, OwnFunctions)
        else hasattr(recipe.preset(FINE_TUNE), name)
    )


def _own_settings(options: argparse.Namespace, recipe: OwnFunctions, overrides: Mapping[str, str]) -> Any:
    """Return the settings of a file with its own `train`, which only say how to split."""
    name = recipe.own_file.path.name
    if unknown := [setting for setting in overrides if setting not in recipe.settable]:
        raise UsageError(
            f"unknown setting {unknown[0]!r}: {name} would ignore it. It has {', '.join(recipe.settable)}"
        )
    for flag in ("init", "teacher", "splice", "resume_from") if options.command != "reproduce" else ():
        if getattr(options, flag, None):
            raise UsageError(f"{name} trains by itself, so it would ignore --{flag.replace('_', '-')}")
    if options.preset and options.command != "reproduce":
        say(f"warning: {name} trains by itself, so --preset has no effect")
    if options.command != "fit" and not recipe.can_train:
        raise UsageError(f"{name} has no train(), so it cannot be trained; make a model of it with fit")
    return recipe.presets["shipped"].overridden(overrides, name)


def _settings(
    options: argparse.Namespace,
    methods: Sequence[str],
    method: str,
    start: StartingModel | None,
    implied: Mapping[str, Any],
) -> Any:
    recipe = get_recipe(method)
    name = options.preset or (FINE_TUNE if start else "shipped")
    if isinstance(recipe, OwnFunctions):
        return _own_settings(options, recipe, _overrides(options.set, method, methods))
    if recipe.own_file and options.command == "reproduce" and name not in recipe.presets:
        name = "shipped"
    if (preset := recipe.preset(name)) is None:
        raise UsageError(f"{method} has no preset {name!r}; it has {', '.join(recipe.presets)}")
    if name == FINE_TUNE and not start and options.command != "prepare":
        raise UsageError(f"the preset {FINE_TUNE} needs a model to start from; add --init MODEL")
    preset = preset.inheriting(start.inherited_settings() if start else {})
    if (run := getattr(options, "resume_from", None)) and (earlier := settings_to_resume(run, preset)):
        say(f"an earlier release began that run, so it goes on with {earlier}")
        preset = replace(preset, **earlier)
    overrides = _overrides(options.set, method, methods)
    settings = replace(preset, **implied if name == FINE_TUNE else {}).overridden(overrides, method)
    idle = settings.idle() | ({} if options.teacher else {"teacher_share": "there is no --teacher"})
    if options.splits or options.command == "reproduce":
        idle["test_share"] = (
            "--splits gives the records" if options.splits else "all methods share one test split"
        )
    for key in overrides:
        if key in idle and getattr(settings, key) not in (0, getattr(preset, key)):
            raise UsageError(f"{method} would ignore {key}, since {idle[key]}")
    return settings


def make_jobs(
    options: argparse.Namespace, methods: Sequence[str], work: Path, implied: Mapping[str, Any]
) -> list[Job]:
    """Make a job for each method and seed.

    `implied` are changes that the other options make to fine-tuning.
    """
    recipes = [get_recipe(method) for method in methods]
    is_trained = any(recipe.can_train if isinstance(recipe, OwnFunctions) else True for recipe in recipes)
    if not options.data and is_trained and not getattr(options, "weights", None):
        raise UsageError("give the folders of scored records with --data DIR")
    if (
        options.command != "prepare"
        and not options.scheduler
        and any(recipe.has_networks for recipe in recipes)
    ):
        check_installed()
    teacher = _teacher(options.teacher) if options.teacher else None
    start = None
    if options.init and recipes[0].has_networks:
        start = StartingModel.open(options.init, recipes[0].method.name, options.models)
    names = {path.stem for path in find_records(options.data)}
    given = GivenSplits.read(options.splits, names) if options.splits else None
    reader = common.reader(options, find_records([*options.data, *getattr(options, "score_on", [])]))
    imports = [recipe.own_file.module for recipe in recipes if recipe.own_file]
    jobs = [
        Job(
            recipe,
            _settings(options, methods, method, start, implied),
            options.work or work,
            options.seed,
            options.command_line,
            teacher,
            reader,
            Workers(options.jobs, options.scheduler, imports),
            start,
            given,
            restart=options.restart,
            credits=dict(options.credit),
            given_split_seed=options.split_seed,
            device=options.device,
            threads=thread_count() if os.environ.get("SNOOZE_THREADS") else 0,
        )
        for method, recipe in zip(methods, recipes, strict=True)
    ]
    if len({job.name for job in jobs}) < len(jobs):
        raise UsageError("two of these methods have the same name; rename your file")
    if options.splice:
        spliced = [job.name for job in jobs if "wake" in job.auxiliaries] or [job.name for job in jobs]
        jobs = [_with_splice_records(job, options.splice) if job.name in spliced else job for job in jobs]
    if not options.seeds:
        return jobs
    return [
        replace(job, seed=seed, given_split_seed=job.split_seed, suffix=f"-seed{seed}")
        for job in jobs
        for seed in dict.fromkeys(options.seeds)
    ]


def _with_splice_records(job: Job, folders: Sequence[Path]) -> Job:
    wake = job.auxiliaries.get("wake")
    if not (wake and wake.settings.steps and wake.settings.clip_copies):
        raise UsageError(
            "--splice would be ignored: it needs compact, with wake_steps and clip_copies above 0"
        )
    with tempfile.TemporaryDirectory() as scratch:
        splice_records = list(
            map(
                RecordIdentifier(Path(scratch), record_reader()),
                find_records(folder.absolute() for folder in folders),
            )
        )
    for splice_record in splice_records:
        stretches_of(splice_record)
    return replace(job, splice_records=sorted(splice_records, key=lambda splice_record: splice_record.name))


def add_seeds_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seeds",
        metavar="S",
        type=common.number(int, 0),
        nargs="+",
        help="train a model with each of these seeds on one split, as NAME-seedS, and give their "
        "mean and spread",
    )
