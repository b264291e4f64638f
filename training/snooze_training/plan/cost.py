"""What a plan will cost in epochs, disk and time, in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from snooze.system.files import size_in_words
from snooze_training.data.cache import placeholders
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Records
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.trial import TrialResult
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import cache_sizes


@dataclass(frozen=True)
class Cost:
    """In seconds, for one worker."""

    training: float
    validation: float
    preparation: float

    @property
    def total(self) -> float:
        return self.training + self.validation + self.preparation


def _steps(job: Job, train: Sequence[TrainingRecord]) -> int:
    return job.recipe.steps_on(placeholders(train), job.settings)


def epochs(job: Job, train: Sequence[TrainingRecord]) -> float:
    """Count how many times one network's steps cover its training records."""
    seconds = [source.seconds for source in train]
    return _steps(job, train) * job.recipe.seconds_in_a_batch(job.settings, seconds) / max(sum(seconds), 1e-9)


def total_steps(models: Sequence[PlannedModel]) -> int:
    return sum(
        model.job.recipe.steps_on(split.train, model.job.recipe.settings_of(index, model.job.settings))
        for model in models
        for index, split in zip(model.indices, model.splits, strict=True)
    )


def _seconds(records: Records) -> float:
    return sum(record.source.seconds for record in records)


def cost(
    job: Job, models: Sequence[PlannedModel], sources: Sequence[TrainingRecord], trial: TrialResult
) -> Cost:
    """Work out the time that one method's models will take."""
    settings = job.settings
    speed = trial.speeds[job.name]
    splits = [split for model in models for split in model.splits]
    training = total_steps(models) * speed.step
    for part in job.parts[1:]:
        if part.name in trial.speeds:
            training += (
                len(models) * part.settings.networks * part.settings.steps * trial.speeds[part.name].step
            )
    # A second stage is trained on what the networks predict for these records.
    training += sum(_seconds(split.stacking) for split in splits) * speed.validation
    validation_runs = min(settings.validation_runs, settings.steps)
    during = sum(_seconds(split.validation[: settings.validation_records or None]) for split in splits)
    at_end = sum(_seconds(split.validation) for split in splits)
    unprepared = sum(source.seconds for source in sources if not job.preparer.is_cached(source))
    return Cost(
        training, (validation_runs * during + at_end) * speed.validation, unprepared * speed.preparation
    )


def duration(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{seconds:.0f} s"


def describe_data(job: Job, sources: Sequence[TrainingRecord], train: Sequence[TrainingRecord]) -> list[str]:
    hours = sum(source.seconds for source in sources) / 3600
    in_all, unwritten = map(size_in_words, cache_sizes([job], sources))
    return [
        f"records: {len(sources)}, {hours:.1f} h; a network trains on {len(train)} of them",
        f"epochs: {epochs(job, train):.2f} for each of {job.settings.networks} network(s), in "
        f"{_steps(job, train)} steps",
        f"cache: up to {in_all} in {job.work}, of which {unwritten} is still to write",
    ]


def warn_of_unseen_data(job: Job, train: Sequence[TrainingRecord]) -> str:
    """Return a warning if the steps do not cover the training records once, and otherwise nothing."""
    covered = epochs(job, train)
    if not 0 < covered < 1:
        return ""
    return (
        "warning: that is under one epoch, so part of the data is never seen; "
        f"--set steps={math.ceil(job.settings.steps / covered)} covers it once"
    )


def describe_cost(cost: Cost, step_seconds: float) -> str:
    others = "preparation and validation"
    if cost.validation:
        others = (
            f"{duration(cost.preparation)} of preparation and up to {duration(cost.validation)} of validation"
        )
    return f"time: about {duration(cost.training)} at a measured {step_seconds:.3g} s a step, plus {others}"
