"""What a run will cost, told before it starts."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

from snooze.errors import SnoozeError, WriteError
from snooze.system.files import size_in_words
from snooze_training.data.cache import CachedRecord, Example
from snooze_training.data.records import TrainingRecord
from snooze_training.runs.job import Job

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


def seconds_a_step(job: Job, sources: Sequence[TrainingRecord]) -> float:
    """Measured on as few records as give a batch, those of middling length first. NaN if none do."""
    usual, examples = sorted(source.seconds for source in sources)[len(sources) // 2], list[Example]()
    for source in sorted(sources, key=lambda one: abs(one.seconds - usual))[:_MOST_RECORDS_TRIED]:
        try:
            examples += job.preparer(source).views
        except WriteError:
            raise
        except (SnoozeError, OSError):
            continue  # it is named when the records are prepared
        with suppress(SnoozeError):
            return job.trainer.seconds_a_step(examples)
    return math.nan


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


def describe_time(parts: Sequence[tuple[int, float]]) -> str:
    """`parts` are counts of steps and the seconds of one, the main networks' first."""
    if math.isnan(parts[0][1]):
        return "time: unknown, since the records that were tried gave no batch"
    total = timedelta(
        seconds=round(sum(steps * seconds for steps, seconds in parts if not math.isnan(seconds)))
    )
    return f"time: about {total} at a measured {parts[0][1]:.3g} s a step, plus preparation and validation"
