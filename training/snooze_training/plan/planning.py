"""Before any training: read the records, lay out the models, try them, and fill the cache."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.common.notes import Note
from snooze.errors import SnoozeError
from snooze.system.console import say
from snooze.system.files import size_in_words
from snooze_training.data.cache import placeholders
from snooze_training.data.cache_upkeep import claimed
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Records, in_order
from snooze_training.plan import cost
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.trial import Trial, TrialResult, try_out
from snooze_training.runs import preparation
from snooze_training.runs.backend import has_nvidia_device, why_no_gpu
from snooze_training.runs.job import BaseJob, Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.tasks import check_device, run_tasks

_STEPS_WORTH_TIMING = 200
_DAY_SECONDS = 86_400
# Given a job and every record, the models that the command makes of them.
LayOut = Callable[[BaseJob, Records], Sequence[PlannedModel]]


@dataclass(frozen=True)
class Plan:
    """Each job with its models. `skipped` are the records that none of them can use."""

    jobs: Sequence[tuple[BaseJob, Sequence[PlannedModel]]]
    sources: Sequence[TrainingRecord]
    skipped: Skipped
    is_only_shown: bool

    def tell(self, job: BaseJob, line: str) -> None:
        named = f"{job.name}{job.suffix}: {line}" if len(self.jobs) > 1 else line
        if self.is_only_shown:
            print(named, flush=True)
        else:
            say(named)


def show_plan(jobs: Sequence[BaseJob], data: Sequence[Path], group_by: str | None, lay_out: LayOut) -> None:
    """Print what the models would need, and leave the disk as it was."""
    first = jobs[0]
    with tempfile.TemporaryDirectory(prefix="snooze-plan-") as scratch:
        has_work = first.work.is_dir() or first.workers.scheduler
        surveyor = first if has_work else replace(first, work=Path(scratch))
        plan = _lay_out(jobs, surveyor, data, group_by, lay_out, is_only_shown=True)
    _rehearse(plan)


@contextmanager
def planned(
    jobs: Sequence[BaseJob], data: Sequence[Path], group_by: str | None, lay_out: LayOut
) -> Iterator[list[PlannedModel]]:
    """Yield the models with their records prepared. Within the block the cache is not pruned."""
    plan = _lay_out(jobs, jobs[0], data, group_by, lay_out, is_only_shown=False)
    with claimed(jobs[0].cache) as claim:
        claim.add(preparation.cache_keys(jobs, plan.sources))
        _rehearse(plan)
        prepared = preparation.prepare(jobs, plan.sources, plan.skipped)
        yield [
            model.with_prepared(records, skipped)
            for (_, models), (records, skipped) in zip(plan.jobs, prepared, strict=True)
            for model in models
        ]


def _lay_out(
    jobs: Sequence[BaseJob],
    surveyor: BaseJob,
    data: Sequence[Path],
    group_by: str | None,
    lay_out: LayOut,
    *,
    is_only_shown: bool,
) -> Plan:
    parts = [part for job in jobs for part in job.parts]
    if parts and parts[0].device == "gpu":
        check_device(parts[0])
    skipped = Skipped()
    sources = preparation.survey(surveyor, data, skipped, group_by)
    records = in_order(placeholders(sources))
    for job in jobs:
        if job.given:
            job.given.check([(source.name, source.person) for source in sources], skipped)
        if not job.usable(records):
            channels = ", ".join(job.channels)
            raise SnoozeError(f"no record could be prepared for training: {job.name} needs one of {channels}")
    plan = Plan([(job, lay_out(job, records)) for job in jobs], sources, skipped, is_only_shown)
    for _, models in plan.jobs:
        if not all(
            any("arousal" in record.tasks for record in split.train)
            for model in models
            for split in model.splits
        ):
            raise SnoozeError("no training record has arousals scored; see 'snooze inspect' and --truly-none")
    return plan


def _rehearse(plan: Plan) -> None:
    """Tell what the plan needs, and find out now whatever would make it fail later."""
    for job, models in plan.jobs:
        _tell_data(plan, job, [record.source for record in models[0].splits[0].train])
    jobs = [job for job, _ in plan.jobs]
    with _only_warning_if(plan.is_only_shown):
        preparation.check_room(jobs, plan.sources)
    needs = []
    for job, models in plan.jobs:
        wanted = [model for model in models if model.is_wanted]
        if isinstance(job, Job) and (plan.is_only_shown or not all(model.is_trained() for model in wanted)):
            needs.append(_try_job(plan, job, wanted))
    seconds = sum(need.seconds for need in needs)
    if plan.is_only_shown and needs:
        checkpoint_bytes = sum(need.checkpoint_bytes for need in needs)
        disk = size_in_words(preparation.cache_sizes(jobs, plan.sources)[1] + checkpoint_bytes)
        memory = size_in_words(max(need.trial.peak_bytes for need in needs))
        print(
            f"the whole job: {disk} more on the disk, {memory} of memory for each worker, "
            f"and about {cost.duration(seconds)} for one worker"
        )
    if jobs[0].device != "cpu" and seconds > _DAY_SECONDS and any(need.trial.is_gpu_unused for need in needs):
        with _only_warning_if(plan.is_only_shown):
            raise SnoozeError(
                f"this would take about {cost.duration(seconds)} on the CPU, while there is an NVIDIA GPU "
                "that TensorFlow cannot use. Run ./setup.sh --gpu or install the 'gpu' extra, or add "
                f"--device cpu to go on anyway.\n{why_no_gpu()}"
            )


def _tell_data(plan: Plan, job: BaseJob, train: Sequence[TrainingRecord]) -> None:
    if not isinstance(job, Job):
        count = len(plan.sources)
        plan.tell(job, f"records: {count}; train() is given {len(train)} of them to train on")
        return
    for line in cost.describe_data(job, plan.sources, train):
        plan.tell(job, line)
    if warning := cost.warn_of_unseen_data(job, train):
        say(f"{job.name}: {warning}" if len(plan.jobs) > 1 else warning)


@dataclass(frozen=True)
class _Needs:
    """What one job's models will take. A job of few steps is not timed."""

    trial: TrialResult
    seconds: float = 0.0
    checkpoint_bytes: int = 0


def _try_job(plan: Plan, job: Job, models: Sequence[PlannedModel]) -> _Needs:
    is_timed = plan.is_only_shown or cost.total_steps(models) >= _STEPS_WORTH_TIMING
    sources = [record.source for record in models[0].partition.fitted]
    of_method = [model for other, its in plan.jobs if other.name == job.name for model in its]
    network_count = sum(len(model.splits) for model in of_method)
    portable = replace(job, work=job.work.absolute())
    result = _run_trial(Trial(portable, sources, is_timed, plan.is_only_shown, network_count))
    if not is_timed:
        return _Needs(result)
    speed = result.speeds[job.name]
    times = cost.cost(job, models, plan.sources, result)
    plan.tell(job, cost.describe_cost(times, speed.step))
    return _Needs(result, times.total, speed.checkpoint_bytes * sum(len(model.splits) for model in models))


@contextmanager
def _only_warning_if(is_only_shown: bool) -> Iterator[None]:
    try:
        yield
    except SnoozeError as error:
        if not is_only_shown:
            raise
        say(f"warning: {error}")


def _run_trial(trial: Trial) -> TrialResult:
    """Try a job where it will train.

    Jobs are tried one after another, so that they do not slow each other.
    """
    workers = trial.job.workers
    (outcome,) = run_tasks(
        workers if workers.scheduler or has_nvidia_device() else replace(workers, jobs=1), try_out, [trial]
    )
    if outcome.result is None:
        raise SnoozeError(
            Note.of(f"a trial of {trial.job.name} failed, so nothing was trained: ", outcome.error or "")
        )
    return outcome.result
