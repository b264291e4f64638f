"""Work that needs TensorFlow, done here or on workers: each network of a run is a task of its own."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, WriteError
from snooze.system.console import say
from snooze.system.files import locked, remove_partials
from snooze.system.workers import Outcome, Workers
from snooze_training.data.splits import Partition, Split
from snooze_training.recipe import TrainedNetwork
from snooze_training.runs.backend import gpu_count, has_nvidia_device, start_tensorflow
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.trainer import Trainer

_ATTEMPTS = 3
_TRAINERS_KEPT = 6
# Keras keeps its seeds and its graphs in globals, so a worker with several threads trains one task at a time.
_ONE_AT_A_TIME = threading.Lock()
_compiled: dict[str, Trainer] = {}


class Task(Protocol):
    @property
    def job(self) -> Job: ...


SomeTask = TypeVar("SomeTask", bound=Task)
Result = TypeVar("Result")


def _with_tensorflow(function: Callable[[SomeTask], Result], task: SomeTask) -> Result:
    with _ONE_AT_A_TIME:
        start_tensorflow(task.job.device, task.job.threads)
        return function(task)


def run_tasks(
    workers: Workers, function: Callable[[SomeTask], Result], tasks: Sequence[SomeTask]
) -> Iterator[Outcome[SomeTask, Result]]:
    """A task whose worker is lost runs again on another. A full disk stops them all."""
    # This process must not hold a GPU that a worker needs.
    always_apart = workers.jobs > 1 and has_nvidia_device()
    if always_apart and len(tasks) > 1 and not workers.scheduler:
        workers = _one_for_each_gpu(workers, tasks[0].job, len(tasks))
    for attempt in range(1, _ATTEMPTS + 1):
        lost = []
        for outcome in workers.run(partial(_with_tensorflow, function), tasks, always_apart=always_apart):
            if outcome.is_write_error:
                raise WriteError(f"{outcome.error}. The checkpoints are whole; repeat the command to go on")
            if outcome.is_lost and attempt < _ATTEMPTS:
                say("warning: a worker was lost; its task will go on from its checkpoint")
                lost.append(outcome.item)
            else:
                yield outcome
        tasks = lost
        always_apart = workers.jobs > 1 or always_apart


@dataclass(frozen=True)
class _DeviceCheck:
    job: Job


def _count_gpus(_: _DeviceCheck) -> int:
    return gpu_count()


def check_device(job: Job) -> int:
    """Start TensorFlow where the job will train, and return the number of GPUs that it can use there."""
    (outcome,) = run_tasks(job.workers, _count_gpus, [_DeviceCheck(job)])
    if outcome.result is None:
        raise SnoozeError(outcome.error or "")
    return outcome.result


def _one_for_each_gpu(workers: Workers, job: Job, task_count: int) -> Workers:
    """One network may fill a GPU's memory, and two that share one are hardly faster than in turn."""
    gpus = 0 if job.device == "cpu" else check_device(job)
    if not 0 < gpus < min(workers.jobs, task_count):
        return workers
    say(f"--jobs is {workers.jobs}, but each network needs a GPU to itself, so {gpus} will run at a time")
    return replace(workers, jobs=gpus)


def trainer_for(job: Job, settings: Any, code: str) -> Trainer:
    """The last few are kept, since compiling a step takes seconds."""
    key = f"{type(job.recipe)} {settings} {code}"
    if key not in _compiled:
        for oldest in list(_compiled)[:-_TRAINERS_KEPT]:
            del _compiled[oldest]
        _compiled[key] = Trainer(job.recipe, settings)
    return _compiled[key]


@dataclass(frozen=True)
class NetworkTask:
    job: Job
    split: Split
    index: int
    folder: Path  # of the run
    code: str  # a digest of the code that trains it

    @property
    def title(self) -> str:
        return f"{self.job.name} {self.index + 1}/{self.job.settings.networks}"

    @property
    def parent(self) -> int | None:
        return self.job.recipe.parent(self.index, self.job.settings)

    @property
    def settings(self) -> Any:
        settings = self.job.recipe.settings_of(self.index, self.job.settings)
        return replace(settings, steps=self.job.recipe.steps_on(self.split.train, settings))

    @property
    def path(self) -> Path:
        return self.folder / f"network{self.index + 1}.npz"

    @property
    def depth(self) -> int:
        """How many networks must be trained, one after another, before this one can start."""
        return 0 if self.parent is None else 1 + replace(self, index=self.parent).depth

    def is_done(self) -> bool:
        return self.path.is_file() and Checkpoint.load(self.path).step == self.settings.steps

    def trained(self) -> TrainedNetwork:
        """The network with its best weights."""
        state = Checkpoint.load(self.path)
        network = self.job.recipe.network(self.settings)
        state.restore_best(network.variables, self.path)
        validations = max(
            sum(len(row) > 2 for row in state.history), min(self.settings.validation_runs, state.step)
        )
        return TrainedNetwork(network, self.split, state.held_out, validations)

    def start(self) -> Mapping[str, Array] | None:
        if self.parent is not None:
            return self.job.recipe.weights_of(replace(self, index=self.parent).trained().network)
        starts = self.job.start.networks(self.job.recipe.weights_prefix) if self.job.start else []
        return starts[self.index % len(starts)] if starts else None


def network_tasks(
    job: Job, partition: Partition, indices: Sequence[int], folder: Path, code: str
) -> list[NetworkTask]:
    portable = replace(job, work=job.work.absolute())
    return [
        NetworkTask(portable, partition.networks[index], index, folder.absolute(), code) for index in indices
    ]


def _train(task: NetworkTask) -> str:
    with locked(task.path):
        remove_partials(task.path)
        trainer = trainer_for(task.job, task.settings, task.code)
        trainer.train(task.split, (task.job.seed, task.index + 1), task.path, task.title, task.start())
    return task.title


def train_networks(workers: Workers, tasks: Sequence[NetworkTask]) -> dict[Path, str]:
    """Train each network up to its last checkpoint. Return the first error of each run that had one."""
    errors: dict[Path, str] = {}
    for depth in sorted({task.depth for task in tasks}):
        waiting = {}
        for task in (task for task in tasks if task.depth == depth and task.folder not in errors):
            try:
                if task.is_done():
                    say(f"{task.title}: already trained")
                else:
                    waiting[task.path] = task
            except ValueError as error:
                errors[task.folder] = str(error)
        for count, outcome in enumerate(run_tasks(workers, _train, list(waiting.values())), 1):
            if outcome.error:
                errors.setdefault(outcome.item.folder, outcome.error.in_full)
            elif len(waiting) > 1:
                say(f"{outcome.result} is trained, which makes {count} of {len(waiting)} networks")
    return errors
