"""What the training commands do first: read the records, tell the plan, and fill the cache."""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.system.console import say
from snooze.system.files import size_in_words
from snooze.system.workers import Workers
from snooze_training.data.cache_upkeep import claimed
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Records, Split
from snooze_training.runs import plan, preparation
from snooze_training.runs.backend import has_nvidia_device
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.tasks import run_tasks

_STEPS_WORTH_TIMING = 200
# Given a job and all the records, the split of each network that the command will train for it.
Splitter = Callable[[Job, Records], Sequence[Split]]


@dataclass(frozen=True)
class Prepared:
    """`all_records` are only placeholders. `by_job` has each job's prepared records, and those it skips."""

    all_records: Records
    by_job: Sequence[tuple[Records, Skipped]]


@contextmanager
def planned(
    jobs: Sequence[Job], options: argparse.Namespace, splits_of: Splitter
) -> Iterator[Prepared | None]:
    """Within this block the cache is not pruned. With --plan it gives None, and the disk stays as it was."""
    first, skipped = jobs[0], Skipped()
    if options.plan:
        with tempfile.TemporaryDirectory(prefix="snooze-plan-") as scratch:
            has_work = first.work.is_dir() or first.workers.scheduler
            sources = preparation.survey(
                first if has_work else replace(first, work=Path(scratch)),
                options.data,
                skipped,
                options.group_by,
            )
        _tell(jobs, sources, skipped, splits_of, is_plan=True)
        yield None
        return
    sources = preparation.survey(first, options.data, skipped, options.group_by)
    with claimed(first.cache) as claim:
        claim.add(preparation.cache_keys(jobs, sources))
        _tell(jobs, sources, skipped, splits_of, is_plan=False)
        by_job = preparation.prepare(jobs, sources, skipped)
        if not any(records for records, _ in by_job):
            raise SnoozeError(
                f"{', '.join(map(str, options.data))}: no record could be prepared for training"
            )
        yield Prepared(plan.placeholders([one for one in sources if one.name not in skipped]), by_job)


def _speeds(jobs: Sequence[Job], sources: Sequence[TrainingRecord], is_plan: bool) -> dict[str, plan.Speed]:
    """Measured where the training will be, one job after another so that they do not slow each other."""
    workers, speeds = jobs[0].workers, {}
    for part in (part for job in jobs for part in job.parts):
        trial = plan.Trial(replace(part, work=part.work.absolute()), sources, keeps_cache=not is_plan)
        (outcome,) = run_tasks(
            workers if workers.scheduler or has_nvidia_device() else Workers(), plan.measure, [trial]
        )
        if outcome.error and len(jobs) == 1:
            raise SnoozeError(outcome.error)
        speeds[part.recipe.method.name] = outcome.result or plan.Speed()
    return speeds


def _tell(
    jobs: Sequence[Job],
    sources: Sequence[TrainingRecord],
    skipped: Skipped,
    splits_of: Splitter,
    *,
    is_plan: bool,
) -> None:
    def tell(job: Job | None, lines: Sequence[str]) -> None:
        for line in lines:
            named = f"{job.recipe.method.name}: {line}" if job and len(jobs) > 1 else line
            print(named, flush=True) if is_plan and not line.startswith("warning") else say(named)

    placeholders = plan.placeholders(sources)
    if jobs[0].given:
        jobs[0].given.check(placeholders, skipped)
    splits = [splits_of(job, placeholders) for job in jobs]
    for job, own in zip(jobs, splits, strict=True):
        train = [record.source for record in own[0].train]
        tell(job, plan.describe_data(job, sources, train, preparation.cache_sizes([job], sources)))
    try:
        preparation.check_room(jobs, sources)
    except SnoozeError as error:
        if not is_plan:
            raise
        say(f"warning: {error}")
    if not is_plan and all(
        plan.total_steps(job, len(own)) < _STEPS_WORTH_TIMING for job, own in zip(jobs, splits, strict=True)
    ):
        return
    speeds, total = _speeds(jobs, sources, is_plan), 0.0
    for job, own in zip(jobs, splits, strict=True):
        cost = plan.cost(job, own, sources, speeds)
        tell(job, plan.describe_cost(cost, speeds[job.recipe.method.name]))
        total += 0 if math.isnan(cost.training) else cost.training + cost.validation + cost.preparation
    if is_plan:
        disk = preparation.cache_sizes(jobs, sources)[1] + sum(
            speeds[job.recipe.method.name].checkpoint_bytes * len(own)
            for job, own in zip(jobs, splits, strict=True)
        )
        memory = max(speed.peak_bytes for speed in speeds.values())
        tell(
            None,
            [
                f"the whole job: {size_in_words(disk)} more on the disk, {size_in_words(memory)} of memory "
                "for each worker, "
                f"and about {plan.duration(total)} for one worker"
            ],
        )
    plan.check_device(jobs[0], total, list(speeds.values()), is_plan=is_plan)
