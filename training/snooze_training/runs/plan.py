"""What a run will cost, told before it starts."""

import math
import resource
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from snooze.errors import SnoozeError, WriteError
from snooze.system.console import say
from snooze.system.files import size_in_words
from snooze_training.data.cache import CachedRecord, Example
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Records, Split
from snooze_training.frameworks import uses_gpu
from snooze_training.runs.backend import has_nvidia_device
from snooze_training.runs.job import Job
from snooze_training.runs.run_folders import code_of
from snooze_training.runs.tasks import trainer_for

_MOST_RECORDS_TRIED = 8


def placeholders(sources: Sequence[TrainingRecord]) -> list[CachedRecord]:
    """Enough of each record to split them, before any is prepared."""
    return [
        CachedRecord(source, Example(source.name, source.path, 0, 1, (), kind=source.kind), ())
        for source in sources
    ]


def epochs(job: Job, train: Sequence[TrainingRecord]) -> float:
    """How many times one network's steps cover its training records."""
    seconds = [source.seconds for source in train]
    return job.settings.steps * job.recipe.seconds_in_a_batch(job.settings, seconds) / max(sum(seconds), 1e-9)


def total_steps(job: Job, network_count: int) -> int:
    indices = (index % job.settings.networks for index in range(network_count))
    return sum(job.recipe.settings_of(index, job.settings).steps for index in indices)


@dataclass(frozen=True)
class Trial:
    """A few steps of a job, to be timed. With `keeps_cache` false they leave nothing on the disk."""

    job: Job
    sources: Sequence[TrainingRecord]
    keeps_cache: bool


@dataclass(frozen=True)
class Speed:
    """In seconds: for a training step, and for each second of a record."""

    step: float = math.nan
    validation: float = 0.0
    preparation: float = 0.0
    peak_bytes: int = 0
    checkpoint_bytes: int = 0
    is_gpu_unused: bool = False


def measure(trial: Trial) -> Speed:
    with tempfile.TemporaryDirectory(prefix="snooze-plan-") as scratch:
        return _measure(trial.job if trial.keeps_cache else replace(trial.job, work=Path(scratch)), trial)


def _measure(job: Job, trial: Trial) -> Speed:
    """On as few records as give a batch, those of middling length first."""
    usual, examples = float(np.median([source.seconds for source in trial.sources])), list[Example]()
    trainer, is_gpu_unused = (
        trainer_for(job, job.settings, code_of(job)),
        not uses_gpu() and has_nvidia_device(),
    )
    for source in sorted(trial.sources, key=lambda one: abs(one.seconds - usual))[:_MOST_RECORDS_TRIED]:
        started = time.perf_counter()
        try:
            record = job.preparer(source)
        except WriteError:
            raise
        except (SnoozeError, OSError):
            continue  # it is named when the records are prepared
        preparation, examples = time.perf_counter() - started, [*examples, *record.augmented_copies]
        with suppress(SnoozeError):
            step = trainer.seconds_a_step(examples)
            # Only a plan is worth the time that it takes to measure validation.
            validation = 0.0 if trial.keeps_cache else trainer.seconds_to_validate(record.plain)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
                1 if sys.platform == "darwin" else 1024
            )
            return Speed(
                step,
                validation / source.seconds,
                preparation / source.seconds,
                peak,
                trainer.checkpoint_bytes,
                is_gpu_unused,
            )
    return Speed(is_gpu_unused=is_gpu_unused)


@dataclass(frozen=True)
class Cost:
    """In seconds, for one worker."""

    training: float
    validation: float
    preparation: float


def cost(
    job: Job, splits: Sequence[Split], sources: Sequence[TrainingRecord], speeds: Mapping[str, Speed]
) -> Cost:
    """`splits` has one for each of the main networks that will be trained, over all folds."""
    settings, speed = job.settings, speeds[job.recipe.method.name]
    training = total_steps(job, len(splits)) * speed.step
    for part in job.parts[1:]:
        step = speeds[part.recipe.method.name].step
        models = max(len(splits) // settings.networks, 1)
        training += 0 if math.isnan(step) else models * total_steps(part, part.settings.networks) * step
    runs = min(settings.validation_runs, settings.steps)
    during = sum(hours(split.validation[: settings.validation_records or None]) for split in splits)
    at_end = sum(hours(split.validation) for split in splits)
    # A second stage is trained on what the networks predict for these records.
    training += 3600 * sum(hours(split.stacking) for split in splits) * speed.validation
    waiting = sum(source.seconds for source in sources if not job.preparer.is_cached(source))
    return Cost(training, 3600 * (runs * during + at_end) * speed.validation, waiting * speed.preparation)


def hours(records: Records) -> float:
    return sum(record.source.seconds for record in records) / 3600


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "unknown"
    return (
        f"{seconds / 3600:.1f} h"
        if seconds >= 5400
        else f"{seconds / 60:.0f} min"
        if seconds >= 90
        else f"{seconds:.0f} s"
    )


def check_device(job: Job, seconds: float, speeds: Sequence[Speed], *, is_plan: bool) -> None:
    if job.device != "cpu" and seconds > 86_400 and any(speed.is_gpu_unused for speed in speeds):
        message = (
            f"this would take about {duration(seconds)} on the CPU, while there is an NVIDIA GPU that "
            "TensorFlow "
            "cannot use. Run ./setup.sh --gpu or install the 'gpu' extra, or add --device cpu to go on anyway"
        )
        if not is_plan:
            raise SnoozeError(message)
        say(f"warning: {message}")


def describe_data(
    job: Job, sources: Sequence[TrainingRecord], train: Sequence[TrainingRecord], cache: tuple[int, int]
) -> list[str]:
    covered, steps = epochs(job, train), job.settings.steps
    lines = [
        f"records: {len(sources)}, {sum(source.seconds for source in sources) / 3600:.1f} h; "
        f"a network trains on {len(train)} of them",
        f"epochs: {covered:.2f} for each of {job.settings.networks} network(s), in {steps} steps",
        f"cache: up to {size_in_words(cache[0])} in {job.work}, of which {size_in_words(cache[1])} is still "
        "to write",
    ]
    if 0 < covered < 1:
        lines.append(
            f"warning: that is under one epoch, so part of the data is never seen; "
            f"--set steps={math.ceil(steps / covered)} covers it once"
        )
    return lines


def describe_cost(cost: Cost, speed: Speed) -> list[str]:
    if math.isnan(speed.step):
        return ["time: unknown, since the records that were tried gave no batch"]
    others = (
        f"{duration(cost.preparation)} of preparation and up to {duration(cost.validation)} of validation"
        if speed.validation
        else "preparation and validation"
    )
    return [f"time: about {duration(cost.training)} at a measured {speed.step:.3g} s a step, plus {others}"]
