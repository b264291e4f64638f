"""Calling a user's `train` in a fresh process, and making a model of what it saves."""

import os
import shlex
from dataclasses import replace
from functools import partial

from snooze.cohort.nights import Nights
from snooze.common.notes import Note, private, some_of
from snooze.errors import ModelError, SnoozeError, note_of
from snooze.inference.own_code.observation import Observed, stamp_of, stamp_of_bytes, unobserved
from snooze.inference.own_code.process import Launch, blamed_on
from snooze.system.console import say
from snooze.system.files import digest, locked, write_json
from snooze.system.writer import Writer
from snooze_training.data.splits import Records, Split
from snooze_training.export import card as card_fields
from snooze_training.export.ending import write_finished_model
from snooze_training.export.model_contents import ModelContents
from snooze_training.export.proof import NotIncluded
from snooze_training.own_methods.functions_model import FunctionsModel, prove
from snooze_training.plan.models import PlannedModel
from snooze_training.projects import files_at, is_hidden
from snooze_training.runs.own_job import OwnJob
from snooze_training.runs.own_runs import OwnRun, open_own_run

_VALIDATION = "validation split, which train() was given"


def train_own(model: PlannedModel[OwnJob]) -> OwnRun:
    """Write the model. Its run still holds what `train` saved, until the whole command has succeeded."""
    job = model.job
    assert job.project
    (split,) = model.splits
    job.project.check_unchanged()
    contents = ModelContents.of(job.project)
    write_json(job.work / "runs" / f"splits-{digest(model.partition.names())}.json", model.partition.names())
    request = job.request_folder(split)
    with locked(request):
        run = open_own_run(request, job.project, restart=job.restart, keeps_trained=job.keeps_trained)
        if run.is_trained:
            say(f"{model.target.name}: train() has finished before, so what it saved is taken")
            observed = _modules_of(run)
        else:
            observed = _train(job, model.target.name, split, run)
        try:
            _write(model, run, contents.with_modules(observed))
        except SnoozeError as error:
            raise ModelError(Note.of(note_of(error), private(_how_to_keep(job, run, error)))) from None
    return run


def _train(job: OwnJob, title: str, split: Split, run: OwnRun) -> Observed:
    assert job.project
    unincluded = job.project.imported.files - set(job.project.included)
    if paths := [
        os.path.relpath(path) for path in sorted(unincluded) if not is_hidden(path, job.file.folder)
    ]:
        say(
            f"warning: importing {job.file.path.name} reads {some_of(paths)}; without --include "
            f"{shlex.join(paths)} the training is kept, but may give no model"
        )
    again = ", and the folder that it had before" if any(run.saved.iterdir()) else ""
    say(
        f"{title}: calling train() with {len(split.train)} training nights and "
        f"{len(split.validation)} more for validation{again}"
    )
    hidden_gpus = {"CUDA_VISIBLE_DEVICES": ""} if job.device == "cpu" else {}
    launch = Launch(job.file, (), job.first_folder, hidden_gpus)
    arguments = (_nights(job, split.train), _nights(job, split.validation), run.saved, job.seed)
    with launch.start() as process, blamed_on(f"train() of {job.file.path.name} failed"):
        process.call("observe", job.file.folder, run.journal)
        launch.import_in(process)
        process.call("train", arguments, job.keyword_arguments)
        observed: Observed = process.call("observed")
        run.mark_trained(observed.module_names)
    # A script that it ran, such as one that prepares data, is no part of the model.
    sources = {path: observed.sources[path] for path in observed.module_names}
    return Observed(sources, observed.module_names)


def _modules_of(run: OwnRun) -> Observed:
    names = {path: name for path, name in run.module_names().items() if path.is_file()}
    return Observed({path: path.read_bytes() for path in names}, names)


def _nights(job: OwnJob, records: Records) -> Nights:
    paths = [record.source.path for record in records]
    return Nights(paths, partial(unobserved, job.reader.labelled_recording))


def _write(model: PlannedModel[OwnJob], run: OwnRun, contents: ModelContents) -> None:
    job = model.job
    (split,) = model.splits
    Writer(run.stamps()).check_folder(model.target)
    for path, content in contents.files.items():
        if content is not None and stamp_of(path) != stamp_of_bytes(content):
            say(f"warning: {path.name} has been edited meanwhile; the model holds it as it was trained")
    weights = {path.relative_to(run.saved): path for path in files_at(run.saved)}
    probe = job.reader.open((split.validation or split.train)[0].source.path).read_unlabelled()
    proven = prove(job, replace(contents, weights=weights), probe)
    run.note(proven.contents.files)
    fitted = model.partition.fitted
    fields = card_fields.origin_fields(job, [record.source for record in fitted], model.skipped) | {
        "finds_reras": card_fields.finds_reras(job, fitted),
        "settings": job.recorded_settings,
        "run": run.name,
        "notes": [f"Trained by train() in {job.file.path.name}."],
    }
    validation = [record.source.path for record in split.validation]
    trained = FunctionsModel(job, model.target, proven, fields, validation, "held-out records")
    write_finished_model(job, trained, model.target, {_VALIDATION: validation, **model.card_sets})


def _how_to_keep(job: OwnJob, run: OwnRun, error: SnoozeError) -> str:
    words = [word for word in shlex.split(job.command) if word not in ("--restart", "--keep-trained")]
    included = ["--include", *error.paths] if isinstance(error, NotIncluded) else []
    command = shlex.join([*words, *included, "--keep-trained"])
    when = "To" if included else "Once that is mended, to"
    kept = f"What train() saved is kept in {run.saved}."
    return f"\n{kept} {when} make the model without training again, run:\n{command}"
