"""From a training command's options to its jobs."""

import argparse
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from snooze.api import record_reader
from snooze.cli import common
from snooze.cohort.splits import GivenSplits
from snooze.errors import UsageError
from snooze.inference import model_identity
from snooze.inference.model import FrozenModel, open_model
from snooze.inference.model_folder import ModelFolder, check_replaceable
from snooze.inference.model_names import is_model
from snooze.records.paths import find_records
from snooze.system.files import digest
from snooze.system.threads import thread_count
from snooze.system.workers import Workers
from snooze.system.writer import Writer
from snooze_training import code_identity
from snooze_training.augmentation.wake_splices import stretches_of
from snooze_training.cli import setting_options
from snooze_training.cli.applicable_options import check_options
from snooze_training.cli.setting_options import Definition
from snooze_training.data.cache import Teacher
from snooze_training.data.records import RecordIdentifier
from snooze_training.projects import Project, is_imported_here, looks_like_a_recipe
from snooze_training.recipe import Recipe
from snooze_training.registry import RECIPES, get_recipe, own_file, own_recipe
from snooze_training.runs.backend import check_installed
from snooze_training.runs.job import BaseJob, Job
from snooze_training.runs.own_job import OwnFunctions, OwnJob
from snooze_training.runs.starting_model import StartingModel


def make_jobs(
    options: argparse.Namespace, methods: Sequence[str], work: Path, implied: Mapping[str, Any]
) -> list[BaseJob]:
    """Make a job for each method, swept setting and seed.

    `implied` are changes that the other options make to fine-tuning.
    """
    found = {method: _look_up(method, options) for method in methods}
    definitions = {method: definition for method, (definition, _) in found.items()}
    check_options(options, list(definitions.values()))
    recipe_projects = [project for one, project in found.values() if project and isinstance(one, Recipe)]
    shared = _shared_fields(options, work, recipe_projects)
    overrides = setting_options.overrides_by_method(options.set, definitions)
    jobs: list[BaseJob] = []
    for method, (definition, project) in found.items():
        for suffix, swept in setting_options.sweep(options.sweep, overrides[method]).items():
            fields = shared | {"project": project, "suffix": suffix, "swept": swept}
            jobs.append(_job(options, method, definition, {**overrides[method], **swept}, implied, fields))
    if len({job.name + job.suffix for job in jobs}) < len(jobs):
        raise UsageError("two of these methods have the same name; rename your file")
    return _for_each_seed(_with_recipe_options(jobs, options), options.seeds)


def _look_up(method: str, options: argparse.Namespace) -> tuple[Definition, Project | None]:
    if method in RECIPES:
        return get_recipe(method), None
    file = own_file(method)
    results = [folder.resolve() for folder in (options.models, options.work) if folder]
    if not looks_like_a_recipe(file) and (functions := OwnFunctions.in_file(file)):
        return functions, functions.project.including(options.include, results)
    recipe, project = own_recipe(file)
    return recipe, project.including(options.include, results)


def _shared_fields(
    options: argparse.Namespace, work: Path, recipe_projects: Sequence[Project]
) -> dict[str, Any]:
    if not all(map(is_imported_here, recipe_projects)):
        raise UsageError("two of these Keras recipes have modules of the same name; train each by itself")
    names = {path.stem for path in find_records(options.data)}
    imports = [project.import_on_worker for project in recipe_projects]
    return {
        "work": options.work or work,
        "seed": options.seed,
        "command": options.command_line,
        "reader": common.reader(options, find_records([*options.data, *options.score_on])),
        "workers": Workers(options.jobs, options.scheduler, imports),
        "given": GivenSplits.read(options.splits, names) if options.splits else None,
        "restart": options.restart,
        "credits": dict(options.credit),
        "given_split_seed": options.split_seed,
        "device": options.device or "auto",
        "threads": thread_count() if os.environ.get("SNOOZE_THREADS") else 0,
    }


def _job(
    options: argparse.Namespace,
    method: str,
    definition: Definition,
    texts: Mapping[str, str],
    implied: Mapping[str, Any],
    fields: Mapping[str, Any],
) -> BaseJob:
    if isinstance(definition, OwnFunctions):
        return OwnJob(
            definition,
            setting_options.settings_of_functions(options, definition, texts),
            keeps_trained=options.keep_trained,
            is_device_stated=bool(options.device),
            **fields,
        )
    if options.command != "prepare" and not options.scheduler:
        check_installed()
    start = StartingModel.open(options.init, definition.method.name, options.models) if options.init else None
    settings = setting_options.settings_of_recipe(options, definition, method, texts, start, implied)
    return Job(definition, settings, start=start, resume_from=options.resume_from, **fields)


def _with_recipe_options(jobs: Sequence[BaseJob], options: argparse.Namespace) -> list[BaseJob]:
    """Give the Keras recipes their teacher, and their records to splice."""
    teacher = _teacher(options.teacher) if options.teacher else None
    can_splice = {job.name for job in jobs if isinstance(job, Job) and "wake" in job.auxiliaries}
    completed: list[BaseJob] = []
    for job in jobs:
        if isinstance(job, Job):
            job = replace(job, teacher=teacher)
            if options.splice and (job.name in can_splice or not can_splice):
                job = _with_splice_records(job, options.splice)
        completed.append(job)
    return completed


def _for_each_seed(jobs: list[BaseJob], seeds: Sequence[int] | None) -> list[BaseJob]:
    if not seeds:
        return jobs
    return [
        replace(job, seed=seed, given_split_seed=job.split_seed, suffix=f"{job.suffix}-seed{seed}")
        for job in jobs
        for seed in dict.fromkeys(seeds)
    ]


def check_targets(options: argparse.Namespace, job: BaseJob, targets: Iterable[Path]) -> None:
    """Refuse now a folder that a model may not replace, above all one that holds what the command reads."""

    def inputs() -> Iterable[Path]:
        yield from common.named_inputs(options)
        yield from job.project.inputs if job.project else ()
        yield from job.start.member.files if job.start else ()
        if isinstance(job, Job) and job.teacher:
            yield from (path for member in job.teacher.model.load().members for path in member.files)
        yield from job.reader.inputs(find_records([*options.data, *options.score_on, *options.splice]))

    writer = Writer(inputs())
    for target in targets:
        if job.start and job.start.member.folder.resolve() == target.resolve():
            raise UsageError(f"{target} is the starting model; give the new one another --name or --models")
        for folder in (job.work, *options.weights):
            if folder.resolve().is_relative_to(target.resolve()):
                raise UsageError(f"{target} holds {folder}, and would be replaced; choose another --name")
        writer.check_folder(target)
        # reproduce gives such a method a row that says so, and goes on with the others.
        if options.command != "reproduce":
            check_replaceable(target)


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
