"""A rehearsal of one method, from a step to a written model, so that it fails now and not at the end."""

import math
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.errors import ModelError
from snooze.inference.card import read_card, write_card
from snooze.inference.model import FrozenModel
from snooze.methods.base import prepare_inputs
from snooze_training.data.cache import placeholders
from snooze_training.data.example import Example
from snooze_training.data.records import TrainingRecord
from snooze_training.data.sampling import NothingToDraw
from snooze_training.export.graphs import freeze, probe_recording
from snooze_training.export.own_recipes import with_own_code
from snooze_training.export.versions import made_with
from snooze_training.frameworks import uses_gpu
from snooze_training.runs.backend import has_nvidia_device
from snooze_training.runs.job import Job
from snooze_training.runs.run_folders import code_of
from snooze_training.runs.tasks import trainer_for
from snooze_training.runs.trainer import new_network

_MOST_RECORDS_TRIED = 32


@dataclass(frozen=True)
class Trial:
    """What to try. For --plan, validation is timed too, and nothing is left on the disk."""

    job: Job
    sources: Sequence[TrainingRecord]
    is_timed: bool
    is_for_plan: bool
    network_count: int = 1  # of all its models together


@dataclass(frozen=True)
class Speed:
    """In seconds: for a training step, and for each second of a record."""

    step: float = math.nan
    validation: float = 0.0
    preparation: float = 0.0
    checkpoint_bytes: int = 0


@dataclass(frozen=True)
class TrialResult:
    speeds: dict[str, Speed] = field(default_factory=dict)  # of the method and of each auxiliary, by name
    peak_bytes: int = 0
    is_gpu_unused: bool = False


def try_out(trial: Trial) -> TrialResult:
    """Export a model with random weights, and take a step of each network that it has."""
    with tempfile.TemporaryDirectory(prefix="snooze-plan-") as scratch:
        job = replace(trial.job, work=Path(scratch)) if trial.is_for_plan else trial.job
        _try_export(job, trial.sources[0], Path(scratch) / "model")
        if job.project and trial.network_count > 1:
            _check_networks_are_new(job)
        speeds = {}
        for part in job.parts:
            if sources := _to_learn_from(part, trial.sources):
                speeds[part.name] = _try_steps(part, sources, trial)
    return TrialResult(speeds, _peak_bytes(), not uses_gpu() and has_nvidia_device())


def _try_export(job: Job, source: TrainingRecord, folder: Path) -> None:
    network = new_network(job.recipe, job.settings, (job.seed, 1))
    if job.start:
        job.recipe.load_weights(network, job.start.networks(job.recipe.weights_prefix)[0])
    auxiliaries = {
        output: [new_network(part.recipe, part.settings, (job.seed, 1))]
        for output, part in job.auxiliaries.items()
        if part.settings.steps
    }
    method, ensemble = job.recipe.with_auxiliaries(job.recipe.ensemble([network]), auxiliaries)
    recording = probe_recording(job, source)
    options = job.recipe.input_options(job.settings)
    freeze(
        method,
        ensemble,
        prepare_inputs(method, recording, options),
        folder,
        weights={"network1": job.recipe.weights_of(network)},
        input_options=options,
        made_with=made_with(job.threads),
    )
    write_card(folder, with_own_code(job, read_card(folder), folder, recording))
    FrozenModel.named(folder).predict(recording)


def _check_networks_are_new(job: Job) -> None:
    """One process trains them all, so a layer that they shared would carry one fold's nights to the next."""
    first, second = (new_network(job.recipe, job.settings, (job.seed, number)) for number in (1, 2))
    if set(map(id, first.trainable_weights)) & set(map(id, second.trainable_weights)):
        raise ModelError(
            f"network() of {job.name} gives the same trainable layers each time, so its folds, seeds and "
            "networks would share what they learn; make the layers inside network()"
        )


def _to_learn_from(job: Job, sources: Sequence[TrainingRecord]) -> list[TrainingRecord]:
    """Choose a few records that have labels for the job's task, those of middling length first."""
    suitable = [
        record.source
        for record in job.usable(placeholders(sources))
        if job.recipe.can_learn_from(record, job.settings, job.splice_records)
    ]
    usual = statistics.median(source.seconds for source in sources)
    return sorted(suitable, key=lambda source: abs(source.seconds - usual))[:_MOST_RECORDS_TRIED]


def _try_steps(job: Job, sources: Sequence[TrainingRecord], trial: Trial) -> Speed:
    """Take steps on as few records as give a batch."""
    trainer = trainer_for(job, job.settings, code_of(job))
    examples: list[Example] = []
    for source in sources:
        started = time.perf_counter()
        try:
            record = job.preparer(source)
            preparation = time.perf_counter() - started
            examples += record.augmented_copies
            step = trainer.seconds_a_step(examples, is_timed=trial.is_timed)
        except NothingToDraw:
            if source is sources[-1]:
                raise
            continue
        validation = trainer.seconds_to_validate(record.plain) if trial.is_for_plan else 0.0
        break
    return Speed(step, validation / source.seconds, preparation / source.seconds, trainer.checkpoint_bytes)


def _peak_bytes() -> int:
    """Return the most memory that this process has held, or 0 on a system that does not say."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    with suppress(ImportError):
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak
    return 0
