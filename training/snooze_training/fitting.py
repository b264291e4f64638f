"""From prepared records to a frozen model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from snooze.arrays import Array
from snooze.cli.common import say
from snooze.errors import SnoozeError
from snooze.frozen.storing import check_replaceable
from snooze.methods.base import Method
from snooze.records.reading import load_recording
from snooze.records.recording import RATE
from snooze.system.files import remove_partials
from snooze.system.workers import Workers
from snooze_training import card_text, history
from snooze_training.card_scores import ScoredSets, measure
from snooze_training.data.splits import Partition, Split
from snooze_training.freezing import freeze
from snooze_training.held_out import HeldOut, count_steps, merged
from snooze_training.job import Job
from snooze_training.preparing import Skipped, prepare
from snooze_training.recipe import Judges, Member
from snooze_training.runs import open_run
from snooze_training.thresholds import count_steps_at_thresholds, threshold_at_share
from snooze_training.trainer import Trainer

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
    ensemble, judges = recipe.finish(members, settings)
    held_out, threshold = _judge(job, judges)

    networks = {"network": [member.network for member in members]}
    networks |= {
        task: found for task, helper in job.helpers.items() if (found := _helper_networks(helper, partition))
    }
    recipes = {"network": recipe} | {task: helper.recipe for task, helper in job.helpers.items()}
    method, ensemble = recipe.with_helpers(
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
            measure, job.reader, Workers(job.workers.jobs), job.start.part if job.start else None, scored
        ),
        event_threshold=threshold,
        thresholds_chosen_on="the validation split of the training data" * bool(held_out),
        **card_text.fields(job, seen, members, held_out, skipped, list(networks)),
    )


def _judge(job: Job, judges: Judges) -> tuple[HeldOut, float]:
    """The finished model's counts on held-out records, and the threshold of its best event F1 there."""
    steps, events = [], dict[str, Array]()
    for predict, records in judges:
        for example in (record.plain for record in records if "arousal" in record.tasks):
            tracks, arousal = example.tracks(), predict(example.inputs())[:, 0]
            steps.append({example.kind: count_steps(tracks, arousal)})
            found = count_steps_at_thresholds(job.recipe.method.grid, tracks, arousal)
            events[example.kind] = events.get(example.kind, 0) + found
    held_out = merged(steps)
    return held_out, threshold_at_share(events, held_out, job.settings.target_share)


def train_members(job: Job, partition: Partition, indices: Sequence[int]) -> list[Member]:
    recipe, run = job.recipe, open_run(job, partition)
    starts = job.start.networks(recipe.weights_prefix) if job.start else []
    trainers = {job.settings: job.trainer}
    members: dict[int, Member] = {}
    for index in indices:
        settings, parent = recipe.settings_of(index, job.settings), recipe.parent(index, job.settings)
        if settings not in trainers:
            trainers[settings] = Trainer(recipe, settings)
        start: Mapping[str, Array] | None = starts[index % len(starts)] if starts else None
        members[index] = trainers[settings].train(
            partition.networks[index],
            (job.seed, index + 1),
            run / f"network{index + 1}.npz",
            f"{recipe.method.name} {index + 1}/{job.settings.networks}",
            start if parent is None else recipe.weights_of(members[parent].network),
        )
    history.write_table(run)
    history.write_plot(run)
    return list(members.values())


def _helper_networks(helper: Job, partition: Partition) -> list[object]:
    """Trained on the main networks' records. With no labels for its task, those it started from stay."""
    recipe = helper.recipe
    usable = [
        record.source
        for record in partition.fitted
        if recipe.can_learn_from(record, helper.settings, helper.donors)
    ]
    records = (
        {record.source: record for record in prepare(helper, usable, {})}
        if usable and helper.settings.steps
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
            partition.networks[index % len(partition.networks)] for index in range(helper.settings.networks)
        )
    ]
    if all(split.train for split in splits):
        return [member.network for member in train_members(helper, Partition(splits), range(len(splits)))]
    networks = []
    for weights in helper.start.networks(recipe.weights_prefix) if helper.start else ():
        networks.append(recipe.network(helper.settings))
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
