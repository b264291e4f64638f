"""A model from a user's `train` and `load`, or from `load` and weights that were trained elsewhere."""

import ast
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from snooze.cohort.batch import Batch
from snooze.cohort.nights import Nights
from snooze.common.notes import Note
from snooze.errors import ModelError
from snooze.inference.card import CARD_NAME, FUNCTIONS, Card
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import check_replaceable
from snooze.inference.own_code import OwnFile, OwnModel, users_code
from snooze.records.channels import CHANNELS
from snooze.records.provenance import describe_provenance
from snooze.records.recording import Recording
from snooze.system.console import say
from snooze.system.files import digest, sha256, write_json
from snooze_training.data.splits import Records
from snooze_training.evaluation.held_out_scores import ScoredSets
from snooze_training.evaluation.thresholds import NightReader, count_targets
from snooze_training.export import card as card_fields
from snooze_training.export.ending import ThresholdCounts, write_finished_model
from snooze_training.export.requirements import modules_unpickled, requirements_of
from snooze_training.export.versions import made_with
from snooze_training.plan.models import PlannedModel
from snooze_training.runs.job import Job

_VALIDATION = "validation split, which train() was given"


def train_own(model: PlannedModel) -> Path:
    """Call the file's `train` on the model's split, and make a model of what it saves."""
    job = model.job
    file = _file_of(job)
    requirements_of(file)
    check_replaceable(model.target)
    (split,) = model.splits
    # Not a temporary folder, so that nothing that was trained is lost if a later step fails.
    weights = job.work.absolute() / "own" / f"{job.name}-{digest(model.target, job.seed, os.getpid())}"
    shutil.rmtree(weights, ignore_errors=True)
    weights.mkdir(parents=True)
    write_json(job.work / "runs" / f"splits-{digest(model.partition.names())}.json", model.partition.names())
    say(
        f"{job.name}: calling train() with {len(split.train)} nights, and {len(split.validation)} "
        "for validation"
    )
    with _importable(file), users_code(file.path):
        file.module().train(_nights(job, split.train), _nights(job, split.validation), weights, job.seed)
    validation = [record.source.path for record in split.validation]
    fitted = model.partition.fitted
    try:
        _write(
            job,
            model.target,
            sorted(weights.iterdir()),
            job.reader.open((split.validation or split.train)[0].source.path).read_unlabelled(),
            validation,
            ({_VALIDATION: validation} if validation else {}) | dict(model.card_sets),
            **card_fields.origin_fields(job, [record.source for record in fitted], model.skipped),
            finds_reras=card_fields.finds_reras(job, fitted),
            notes=[f"Trained by train() in {file.path.name}."],
        )
    except Exception:
        say(f"what train() saved is kept in {weights}; once load() is mended, add --weights with that folder")
        raise
    shutil.rmtree(weights)
    return model.target


def adopt_weights(
    job: Job, target: Path, weights: Sequence[Path], records: Sequence[Path], sets: ScoredSets
) -> None:
    """Make a model of weights that were trained elsewhere.

    `records` choose its threshold, if there are any.
    """
    file = _file_of(job)
    requirements_of(file)
    check_replaceable(target)
    if len(weights) == 1 and weights[0].is_dir():
        files = [path for path in sorted(weights[0].iterdir()) if path.name != CARD_NAME]
    else:
        files = list(weights) or _named_in(file, target)
    say(f"{job.name}: its weights are {', '.join(path.name for path in files) or 'no files'}; see --weights")
    if records:
        probe = job.reader.open(records[0]).read_unlabelled()
        sets = {"the records that its threshold was chosen on": records, **sets}
    else:
        from snooze.simulation.night import simulate_night

        probe = simulate_night(seed=0, number=1, hours=1)[0]
    notes = ["These weights were trained elsewhere, so Snooze cannot warn you of nights that they have seen."]
    _write(
        job,
        target,
        files,
        probe,
        records,
        sets,
        command=job.command,
        denied_channels=job.denied_channels,
        notes=notes,
    )


def _file_of(job: Job) -> OwnFile:
    assert job.recipe.own_file
    return job.recipe.own_file


def _nights(job: Job, records: Records) -> Nights:
    return Nights([record.source.path for record in records], job.reader.labelled_recording)


@contextmanager
def _importable(file: OwnFile) -> Iterator[None]:
    """Let the processes that `train` starts, such as a DataLoader's, import the file's classes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"{file.module_name}.py").write_bytes(file.source)
        sys.path.append(folder)
        try:
            yield
        finally:
            sys.path.remove(folder)


def _named_in(file: OwnFile, target: Path) -> list[Path]:
    """Find the files beside a method that its text names.

    Nothing else there is taken, since it may be private.
    """
    patterns = set()
    for node in ast.walk(ast.parse(file.source)):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            patterns.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            patterns.add(
                "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values)
            )
    names = {pattern.partition("/")[0] for pattern in patterns}
    names = {name for name in names if re.search(r"\w", name)}
    beside = [
        path
        for path in sorted(file.path.parent.iterdir())
        if not target.resolve().is_relative_to(path.resolve())
    ]
    return [
        path for path in beside if path != file.path and any(fnmatchcase(path.name, name) for name in names)
    ]


def _write(
    job: Job,
    target: Path,
    weights: Sequence[Path],
    probe: Recording,
    threshold_records: Sequence[Path],
    sets: ScoredSets,
    /,
    **fields: Any,
) -> None:
    """Hand the weights to the ending that every training has."""
    write_finished_model(
        job, _Saved(job, target.name, weights, probe, threshold_records, fields), target, sets
    )


@dataclass(frozen=True)
class _Saved:
    job: Job
    name: str
    weights: Sequence[Path]
    probe: Recording
    threshold_records: Sequence[Path]
    fields: dict[str, Any]

    def write(self, folder: Path) -> Card:
        job = self.job
        file = _file_of(job)
        for path in self.weights:
            if path.name == CARD_NAME:
                raise ModelError(f"{path}: has the name of the model's card; call it something else")
            if path.is_dir():
                shutil.copytree(path, folder / path.name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copyfile(path, folder / path.name)
        (folder / file.path.name).write_bytes(file.source)
        files = {
            path.relative_to(folder).as_posix(): sha256(path)
            for path in sorted(folder.rglob("*"))
            if path.is_file()
        }
        channels = [name for name in CHANNELS if name not in job.denied_channels]
        made = made_with(job.threads, by_tensorflow=False)
        card = Card(
            job.name,
            1,
            channels,
            files,
            code=file.path.name,
            code_kind=FUNCTIONS,
            made_with=made,
            **self.fields,
        )
        with modules_unpickled() as unpickled:
            FrozenModel([OwnModel(folder, self.name, card)]).predict(self.probe)
        return replace(card, requirements=requirements_of(file, unpickled))

    def count_events(self, folder: Path) -> ThresholdCounts:
        batch = Batch(self.threshold_records, self.job.workers)
        reader = NightReader(FrozenModel.in_folders([folder]).source, self.job.reader)
        nights = list(batch.results(reader, "choosing the threshold"))
        if batch.failures:
            record, why = min(batch.failures.items())
            raise ModelError(Note.of(f"{record.stem}: ", why))
        data = describe_provenance(night.provenance for night in nights)
        counts = count_targets(nights)
        return ThresholdCounts(f"{len(nights)} records ({data})", {data: sum(counts)} if counts else {})
