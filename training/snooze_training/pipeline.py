"""From prepared records to a finished model: train, choose thresholds, export and score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError, WriteError
from snooze.inference.model_folder import check_replaceable
from snooze.methods.base import Method
from snooze.records.channels import RATE
from snooze.records.recording import load_recording
from snooze.system.console import say
from snooze.system.files import remove_partials
from snooze.system.workers import Workers
from snooze_training.data.splits import Partition, Records, Split
from snooze_training.evaluation.held_out_scores import ScoredSets, measure
from snooze_training.evaluation.thresholds import count_steps_at_thresholds, threshold_at_share
from snooze_training.export import card
from snooze_training.export.graphs import freeze
from snooze_training.frameworks import Network
from snooze_training.recipe import HeldOutPredictors
from snooze_training.runs import checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.run_folders import code_of, earlier_commands, open_run
from snooze_training.runs.tasks import NetworkTask, network_tasks, run_tasks, train_networks
from snooze_training.validation import HeldOut, count_steps, merged

_PROBE_SECONDS = 600


@dataclass(frozen=True)
class Request:
    """A model to make. `scored` records are never fitted. `only` is the index of a lone network."""

    job: Job
    partition: Partition
    target: Path
    skipped: Skipped = field(default_factory=dict)
    scored: ScoredSets = field(default_factory=dict)
    only: int | None = None
    # Its networks, under "network" or under the output that an auxiliary network takes over.
    tasks: Mapping[str, Sequence[NetworkTask]] = field(default_factory=dict)


def fit(requests: Sequence[Request]) -> dict[Path, str]:
    """Train, freeze and score each model. One that fails does not stop the others; return why, by target."""
    errors, begun, workers = {}, [], requests[0].job.workers if requests else Workers()
    for request in requests:
        try:
            begun.append(_begin(request))
        except (UsageError, WriteError):
            raise
        except SnoozeError as error:
            errors[request.target] = str(error)
    tasks = {request.target: [task for own in request.tasks.values() for task in own] for request in begun}
    failed_runs = train_networks(workers, [task for own in tasks.values() for task in own])
    for target, own in tasks.items():
        if why := [failed_runs[task.folder] for task in own if task.folder in failed_runs]:
            errors[target] = why[0]
    trained = {request.target.absolute(): request for request in begun if request.target not in errors}
    # A lone model is finished in this process, so its scoring can have the workers.
    scorers = Workers(workers.jobs if len(trained) == 1 else 1)
    finishing = [
        replace(one, target=path, job=replace(one.job, workers=scorers)) for path, one in trained.items()
    ]
    for outcome in run_tasks(workers, _finish, finishing):
        if outcome.error:
            errors[trained[outcome.item.target].target] = outcome.error
    return errors


def _begin(request: Request) -> Request:
    job, partition = request.job, request.partition
    remove_partials(request.target)
    check_replaceable(request.target)
    if not any("arousal" in record.tasks for record in partition.fitted):
        raise SnoozeError("no training record has arousals scored; see 'snooze inspect' and --truly-none")
    if not partition.networks[0].validation:
        say("warning: no record is left for validation, so the last checkpoint is kept")
    indices = range(job.settings.networks) if request.only is None else [request.only]
    tasks = {"network": _open(job, partition, indices)}
    for output, auxiliary in job.auxiliaries.items():
        splits = _auxiliary_splits(auxiliary, partition)
        is_trainable = all(split.train for split in splits)
        tasks[output] = _open(auxiliary, Partition(splits), range(len(splits))) if is_trainable else []
    scored = {title: [path.absolute() for path in paths] for title, paths in request.scored.items()}
    return replace(request, tasks=tasks, scored=scored)


def _open(job: Job, partition: Partition, indices: Sequence[int]) -> list[NetworkTask]:
    return network_tasks(job, partition, indices, open_run(job, partition, indices), code_of(job))


def _finish(request: Request) -> Path:
    job, recipe = request.job, request.job.recipe
    for folder in {task.folder for own in request.tasks.values() for task in own}:
        checkpoint.write_table(folder)
        checkpoint.write_plot(folder)
    members = [task.trained() for task in request.tasks["network"]]
    start = job.start.member if job.start else None
    ensemble, predictors = recipe.finish_from(members, job.settings, start)
    held_out, threshold = _held_out_scores(job, predictors)
    auxiliaries = {
        output: found
        for output, auxiliary in job.auxiliaries.items()
        if (found := [task.trained().network for task in request.tasks[output]] or _inherited(auxiliary))
    }
    method, ensemble = recipe.with_auxiliaries(ensemble, auxiliaries)
    networks = {"network": [member.network for member in members], **auxiliaries}
    recipes = {"network": recipe} | {output: one.recipe for output, one in job.auxiliaries.items()}
    weights = {
        f"{prefix}{number}": recipes[prefix].weights_of(network)
        for prefix, own in networks.items()
        for number, network in enumerate(own, 1)
    }
    seen, run = Partition([member.split for member in members]).fitted, request.tasks["network"][0].folder
    return freeze(
        method,
        ensemble,
        _probe(job, method, seen[0].source.path),
        request.target,
        weights=weights,
        measure=partial(measure, job.reader, job.workers, start, request.scored),
        run=run.name,
        earlier_commands=earlier_commands(run),
        **_thresholds(job, threshold),
        **card.fields(job, seen, members, held_out, request.skipped, list(networks)),
    )


def _thresholds(job: Job, chosen: float | None) -> dict[str, Any]:
    """The card's fields. What these records cannot inform is kept from the starting model."""
    fields: dict[str, Any] = {}
    if job.start:
        card = job.start.member.card
        fields = {
            name: getattr(card, name)
            for name in ("event_threshold", "side_thresholds", "thresholds_chosen_on")
        }
    if chosen is not None:
        fields |= {
            "event_threshold": chosen,
            "thresholds_chosen_on": "the validation split of the training data",
        }
    return fields


def _held_out_scores(job: Job, predictors: HeldOutPredictors) -> tuple[HeldOut, float | None]:
    """The finished model's counts on held-out records, and the threshold of its best F-score there."""
    steps, events = [], dict[str, Array]()
    for predict, records in predictors:
        for example in (record.plain for record in records if "arousal" in record.tasks):
            label_rows, arousal = example.label_rows(), predict(example.inputs())[:, 0]
            steps.append({example.kind: count_steps(label_rows, arousal)})
            found = count_steps_at_thresholds(job.recipe.method.grid, label_rows, arousal)
            events[example.kind] = events.get(example.kind, 0) + found
    held_out = merged(steps)
    return held_out, threshold_at_share(events, held_out, job.settings.target_share)


def _auxiliary_splits(auxiliary: Job, partition: Partition) -> list[Split]:
    """The main networks' splits, as far as their records have labels for the auxiliary's task."""
    recipe, settings = auxiliary.recipe, auxiliary.settings
    records = {}
    for record in partition.fitted if settings.steps else ():
        if recipe.can_learn_from(record, settings, auxiliary.splice_records) and auxiliary.preparer.is_cached(
            record.source
        ):
            records[record.source] = auxiliary.preparer(record.source)

    def own(role: Records) -> Records:
        return [records[record.source] for record in role if record.source in records]

    splits = (partition.networks[index % len(partition.networks)] for index in range(settings.networks))
    return [Split(own(split.train), own(split.validation)) for split in splits]


def _inherited(auxiliary: Job) -> list[Network]:
    """With no labels for its task, an auxiliary keeps the networks that it started from."""
    networks = []
    for weights in auxiliary.start.networks(auxiliary.recipe.weights_prefix) if auxiliary.start else ():
        networks.append(auxiliary.recipe.network(auxiliary.settings))
        auxiliary.recipe.load_weights(networks[-1], weights)
    return networks


def _probe(job: Job, method: Method, record: Path) -> Array:
    """Real input on which the ONNX graphs must agree with the networks."""
    recording = load_recording(record, channels=job.reader.channels)
    length = min(recording.signal_length, _PROBE_SECONDS * RATE)
    signals = {
        name: replace(signal, stored=signal.stored[:length]) for name, signal in recording.signals.items()
    }
    opening = replace(recording, signals=signals, sample_count=length, sampling_frequency=RATE)
    return method.prepare(opening, job.recipe.input_options(job.settings))
