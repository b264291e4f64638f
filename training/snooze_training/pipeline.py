"""From prepared records to a finished model: train, choose thresholds, export and score."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, UsageError, WriteError
from snooze.inference.card import Card, read_card
from snooze.system.console import say
from snooze.system.workers import Workers
from snooze_training.data.splits import Partition, Records, Split
from snooze_training.evaluation.thresholds import count_steps_at_thresholds
from snooze_training.export import card
from snooze_training.export.ending import ThresholdCounts, write_finished_model
from snooze_training.export.graphs import freeze, probe_recording
from snooze_training.export.own_recipes import with_own_code
from snooze_training.export.proof import list_files
from snooze_training.frameworks import Network
from snooze_training.own_methods.training import train_own
from snooze_training.plan.models import PlannedModel
from snooze_training.recipe import Ensemble, HeldOutPredictors, TrainedNetwork
from snooze_training.runs import checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.own_job import OwnJob
from snooze_training.runs.run_folders import code_of, earlier_commands, open_run
from snooze_training.runs.tasks import NetworkTask, network_tasks, run_tasks, train_networks
from snooze_training.validation import count_steps, merged


@dataclass(frozen=True)
class _OpenModel:
    """A model whose runs are open.

    Its networks are under "network", or under the output that they take over.
    """

    model: PlannedModel
    tasks: Mapping[str, Sequence[NetworkTask]]

    @property
    def job(self) -> Job:
        return self.model.job

    @property
    def all_tasks(self) -> list[NetworkTask]:
        return [task for tasks in self.tasks.values() for task in tasks]


def fit(
    models: Sequence[PlannedModel], when_written: Callable[[Path], None] = lambda _: None
) -> dict[Path, str]:
    """Train, write and score each model. One that fails does not stop the others; return why, by target."""
    if not models:
        return {}
    workers = models[0].job.workers
    targets = {model.target.absolute(): model.target for model in models}
    errors = {}
    own_runs = []
    of_functions = [model for model in models if isinstance(model.job, OwnJob)]
    scorers = _scorers(workers, len(of_functions))
    for outcome in workers.run(train_own, [_portable(model, scorers) for model in of_functions]):
        if outcome.result:
            own_runs.append(outcome.result)
            when_written(targets[outcome.item.target])
        else:
            errors[targets[outcome.item.target]] = outcome.error.in_full if outcome.error else ""
    trained, failed = _train_recipes([model for model in models if isinstance(model.job, Job)], workers)
    errors |= failed
    scorers = _scorers(workers, len(trained))
    finishing = [replace(begun, model=_portable(begun.model, scorers)) for begun in trained]
    for finished in run_tasks(workers, _finish, finishing):
        if finished.error:
            errors[targets[finished.item.model.target]] = finished.error.in_full
        else:
            when_written(targets[finished.item.model.target])
    if not errors:
        for run in own_runs:
            run.discard_saved()
    return errors


def _train_recipes(
    models: Sequence[PlannedModel[Job]], workers: Workers
) -> tuple[list[_OpenModel], dict[Path, str]]:
    """Return the models whose networks are all trained, and why each other one failed."""
    errors = {}
    opened = []
    for model in models:
        try:
            opened.append(_begin(model))
        except (UsageError, WriteError):
            raise
        except SnoozeError as error:
            errors[model.target] = str(error)
    failed_runs = train_networks(workers, [task for begun in opened for task in begun.all_tasks])
    for begun in opened:
        if reasons := [failed_runs[task.folder] for task in begun.all_tasks if task.folder in failed_runs]:
            errors[begun.model.target] = reasons[0]
    return [begun for begun in opened if begun.model.target not in errors], errors


def _scorers(workers: Workers, model_count: int) -> Workers:
    """Say who scores a model. A lone one is finished in this process, so its scoring can have the workers."""
    return Workers(workers.jobs if model_count == 1 else 1, imports=workers.imports)


def _portable(model: PlannedModel, scorers: Workers) -> PlannedModel:
    """Make a model's paths absolute, since a worker has its own current folder."""
    card_sets = {title: [path.absolute() for path in paths] for title, paths in model.card_sets.items()}
    return replace(
        model,
        job=replace(model.job, workers=scorers, work=model.job.work.absolute()),
        target=model.target.absolute(),
        card_sets=card_sets,
    )


def _begin(model: PlannedModel) -> _OpenModel:
    job = model.job
    job.recipe.check_splits(model.splits, job.settings)
    if not model.splits[0].validation:
        say("warning: no record is left for validation, so the last checkpoint is kept")
    unfitted = {record.name for part in (model.partition.test, *model.held_out.values()) for record in part}
    tasks = {"network": _open(job, model.partition, model.indices, sorted(unfitted))}
    for output, auxiliary in job.auxiliaries.items():
        splits = _auxiliary_splits(auxiliary, model.partition)
        is_trainable = all(split.train for split in splits)
        tasks[output] = _open(auxiliary, Partition(splits), range(len(splits))) if is_trainable else []
    return _OpenModel(model, tasks)


def _open(
    job: Job, partition: Partition, indices: Sequence[int], unfitted: Sequence[str] = ()
) -> list[NetworkTask]:
    return network_tasks(job, partition, indices, open_run(job, partition, indices, unfitted), code_of(job))


@dataclass(frozen=True)
class _TrainedNetworks:
    """A Keras recipe's networks at their best checkpoints."""

    begun: _OpenModel
    members: Sequence[TrainedNetwork]
    ensemble: Ensemble
    counts: ThresholdCounts

    def write(self, folder: Path) -> Card:
        job = self.begun.job
        weights = _weights("network", job, [member.network for member in self.members])
        auxiliaries = {}
        for output, auxiliary in job.auxiliaries.items():
            trained = [task.trained().network for task in self.begun.tasks[output]]
            if networks := trained or _inherited(auxiliary):
                auxiliaries[output] = networks
                weights |= _weights(output, auxiliary, networks)
        method, ensemble = job.recipe.with_auxiliaries(self.ensemble, auxiliaries)
        seen = Partition([member.split for member in self.members]).fitted
        run = self.begun.tasks["network"][0].folder
        parts = ["network", *auxiliaries]
        probe = probe_recording(job, seen[0].source)
        freeze(
            method,
            ensemble,
            method.prepare(probe, job.recipe.input_options(job.settings)),
            folder,
            weights=weights,
            run=run.name,
            earlier_commands=earlier_commands(run),
            **card.fields(job, seen, self.members, self.counts.steps, self.begun.model.skipped, parts),
        )
        written = with_own_code(job, read_card(folder), folder, probe)
        list_files(self.begun.model.target.name, folder, written.project.get("files", ()))
        return written

    def count_events(self, folder: Path) -> ThresholdCounts:
        return self.counts


def _finish(begun: _OpenModel) -> Path:
    model = begun.model
    job = begun.job
    for folder in {task.folder for task in begun.all_tasks}:
        checkpoint.write_table(folder)
        checkpoint.write_plot(folder)
    members = [task.trained() for task in begun.tasks["network"]]
    start = job.start.member if job.start else None
    ensemble, predictors = job.recipe.finish_from(members, job.settings, start)
    trained = _TrainedNetworks(begun, members, ensemble, _count_held_out(job, predictors))
    write_finished_model(job, trained, model.target, model.card_sets)
    return model.target


def _weights(prefix: str, job: Job, networks: Sequence[Network]) -> dict[str, Mapping[str, Array]]:
    return {f"{prefix}{number}": job.recipe.weights_of(network) for number, network in enumerate(networks, 1)}


def _count_held_out(job: Job, predictors: HeldOutPredictors) -> ThresholdCounts:
    """Count each network's steps and events on the records that it did not train on."""
    steps = []
    events: dict[str, Array] = {}
    for predict, records in predictors:
        for example in (record.plain for record in records if "arousal" in record.tasks):
            label_rows = example.label_rows()
            arousal = predict(example.inputs())[:, 0]
            steps.append({example.kind: count_steps(label_rows, arousal)})
            found = count_steps_at_thresholds(job.recipe.method.grid, label_rows, arousal)
            events[example.kind] = events.get(example.kind, 0) + found
    title = "the validation split of the training data"
    return ThresholdCounts(title, events, merged(steps), job.settings.target_share)


def _auxiliary_splits(auxiliary: Job, partition: Partition) -> list[Split]:
    """The main networks' splits, as far as their records have labels for the auxiliary's task."""
    recipe = auxiliary.recipe
    settings = auxiliary.settings
    records = {}
    for record in partition.fitted if settings.steps else ():
        if recipe.can_learn_from(record, settings, auxiliary.splice_records) and auxiliary.preparer.is_cached(
            record.source
        ):
            records[record.source] = auxiliary.preparer(record.source)

    def labelled(role: Records) -> Records:
        return [records[record.source] for record in role if record.source in records]

    splits = (partition.networks[index % len(partition.networks)] for index in range(settings.networks))
    return [Split(labelled(split.train), labelled(split.validation)) for split in splits]


def _inherited(auxiliary: Job) -> list[Network]:
    """With no labels for its task, an auxiliary keeps the networks that it started from."""
    networks = []
    for weights in auxiliary.start.networks(auxiliary.recipe.weights_prefix) if auxiliary.start else ():
        networks.append(auxiliary.recipe.network(auxiliary.settings))
        auxiliary.recipe.load_weights(networks[-1], weights)
    return networks
