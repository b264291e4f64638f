"""From prepared records to a finished model: train, choose thresholds, export and score."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.inference.model_folder import check_replaceable
from snooze.methods.base import Method
from snooze.records.channels import RATE
from snooze.records.recording import load_recording
from snooze.system.console import say
from snooze.system.files import locked, remove_partials
from snooze.system.workers import Workers
from snooze_training.data.splits import Partition, Split
from snooze_training.evaluation.held_out_scores import ScoredSets, measure
from snooze_training.evaluation.thresholds import count_steps_at_thresholds, threshold_at_share
from snooze_training.export import card
from snooze_training.export.graphs import freeze
from snooze_training.recipe import HeldOutPredictors, TrainedNetwork
from snooze_training.runs import checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped, prepare
from snooze_training.runs.run_folders import open_run
from snooze_training.runs.trainer import Trainer
from snooze_training.validation import HeldOut, count_steps, merged

_PROBE_SECONDS = 600


def fit(
    job: Job,
    partition: Partition,
    target: Path,
    skipped: Skipped,
    scored: ScoredSets,
    only: int | None = None,
) -> Path:
    """Train, freeze and score. `scored` records are never fitted. `only` is the index of a lone network."""
    recipe, settings = job.recipe, job.settings
    remove_partials(target)
    check_replaceable(target)
    if not any("arousal" in record.tasks for record in partition.fitted):
        raise SnoozeError("no training record has arousals scored; see 'snooze inspect' and --truly-none")
    if not partition.networks[0].validation:
        say("warning: no record is left for validation, so the last checkpoint is kept")
    members = train_members(job, partition, range(settings.networks) if only is None else [only])
    ensemble, predictors = recipe.finish_from(members, settings, job.start.member if job.start else None)
    held_out, threshold = _held_out_scores(job, predictors)

    networks = {"network": [member.network for member in members]}
    networks |= {
        task: found
        for task, auxiliary in job.auxiliaries.items()
        if (found := _auxiliary_networks(auxiliary, partition))
    }
    recipes = {"network": recipe} | {task: auxiliary.recipe for task, auxiliary in job.auxiliaries.items()}
    method, ensemble = recipe.with_auxiliaries(
        ensemble, {task: networks[task] for task in networks if task != "network"}
    )
    weights = {
        f"{prefix}{number}": recipes[prefix].weights_of(network)
        for prefix, own in networks.items()
        for number, network in enumerate(own, 1)
    }
    seen = Partition([member.split for member in members]).fitted
    return freeze(
        method,
        ensemble,
        _probe(job, method, seen[0].source.path),
        target,
        weights=weights,
        measure=partial(
            measure, job.reader, Workers(job.workers.jobs), job.start.member if job.start else None, scored
        ),
        **_thresholds(job, threshold),
        **card.fields(job, seen, members, held_out, skipped, list(networks)),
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
            tracks, arousal = example.tracks(), predict(example.inputs())[:, 0]
            steps.append({example.kind: count_steps(tracks, arousal)})
            found = count_steps_at_thresholds(job.recipe.method.grid, tracks, arousal)
            events[example.kind] = events.get(example.kind, 0) + found
    held_out = merged(steps)
    return held_out, threshold_at_share(events, held_out, job.settings.target_share)


def train_members(job: Job, partition: Partition, indices: Sequence[int]) -> list[TrainedNetwork]:
    recipe, run = job.recipe, open_run(job, partition, indices)
    starts = job.start.networks(recipe.weights_prefix) if job.start else []
    trainers = {job.settings: job.trainer}
    members: dict[int, TrainedNetwork] = {}
    for index in indices:
        settings, parent = recipe.settings_of(index, job.settings), recipe.parent(index, job.settings)
        if settings not in trainers:
            trainers[settings] = Trainer(recipe, settings)
        start: Mapping[str, Array] | None = starts[index % len(starts)] if starts else None
        path, title = (
            run / f"network{index + 1}.npz",
            f"{recipe.method.name} {index + 1}/{job.settings.networks}",
        )
        if parent is not None:
            start = recipe.weights_of(members[parent].network)
        with locked(path):
            members[index] = trainers[settings].train(
                partition.networks[index], (job.seed, index + 1), path, title, start
            )
    checkpoint.write_table(run)
    checkpoint.write_plot(run)
    return list(members.values())


def _auxiliary_networks(auxiliary: Job, partition: Partition) -> list[object]:
    """Trained on the main networks' records. With no labels for its task, those it started from stay."""
    recipe = auxiliary.recipe
    usable = [
        record.source
        for record in partition.fitted
        if recipe.can_learn_from(record, auxiliary.settings, auxiliary.splice_records)
    ]
    records = (
        {record.source: record for record in prepare(auxiliary, usable, {})}
        if usable and auxiliary.settings.steps
        else {}
    )
    splits = [
        Split(
            *(
                [records[one.source] for one in role if one.source in records]
                for role in (split.train, split.validation)
            )
        )
        for split in (
            partition.networks[index % len(partition.networks)]
            for index in range(auxiliary.settings.networks)
        )
    ]
    if all(split.train for split in splits):
        return [member.network for member in train_members(auxiliary, Partition(splits), range(len(splits)))]
    networks = []
    for weights in auxiliary.start.networks(recipe.weights_prefix) if auxiliary.start else ():
        networks.append(recipe.network(auxiliary.settings))
        recipe.load_weights(networks[-1], weights)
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
