"""From folders of records to a frozen model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from snooze.cli.common import say
from snooze.cli.progress import tracked
from snooze.errors import SnoozeError
from snooze.frozen.model import FrozenModel, ModelSource
from snooze.frozen.storing import check_replaceable
from snooze.labels.labelled import Reader
from snooze.records.locate import find_records
from snooze.records.provenance import CHALLENGE, OTHER, SIMULATED, kind_of
from snooze.scoring.evaluation import Evaluator, RecordResult, summarise
from snooze.system.files import digest, write_json
from snooze.system.workers import Workers
from snooze_training.data.cache import Preparer
from snooze_training.data.credit import describe_data
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.freezing import freeze
from snooze_training.held_out import event_threshold
from snooze_training.recipe import Member, Recipe
from snooze_training.settings import Settings
from snooze_training.trainer import Trainer

_PROBE_SECONDS = 600


@dataclass(frozen=True)
class Job:
    """A request to train. `work` holds the input cache, the splits and the checkpoints."""

    recipe: Recipe
    settings: Settings
    work: Path
    seed: int = 0
    command: str = ""
    teacher: ModelSource | None = None
    reader: Reader = field(default_factory=Reader)


def prepare_records(job: Job, data: Sequence[Path], workers: Workers) -> Records:
    """Fill the cache. A bad record is named and skipped."""
    if absent := [path for path in data if not path.exists() and not find_records([path])[0].exists()]:
        raise SnoozeError(f"{absent[0]}: not found; check --data")
    paths = [path.absolute() for path in find_records(data)]
    settings = job.settings
    preparer = Preparer(
        job.recipe.method, job.recipe.input_options(settings), job.work.absolute() / "cache",
        settings.views, settings.clip_views, job.seed, job.teacher, job.reader,
    )  # fmt: skip
    records = []
    for outcome in tracked(workers.run(preparer, paths), "preparing inputs", len(paths)):
        if outcome.result is None:
            say(f"warning: skipped {outcome.item.stem}: {outcome.error}")
            continue
        for note in outcome.result.warnings:
            say(f"warning: {outcome.result.name}: {note}")
        records.append(outcome.result)
    if not records:
        raise SnoozeError(f"{', '.join(map(str, data))}: no record could be prepared for training")
    return sorted(records, key=lambda record: (record.name, record.source))


def fit(
    job: Job, records: Records, models: Path, score_on: Mapping[str, Sequence[Path]] | None = None
) -> Path:
    """Train, freeze and score. `score_on` names sets of records that are scored and never fitted."""
    recipe, settings, method = job.recipe, job.settings, job.recipe.method
    check_replaceable(models / method.name)
    records, test = hold_out(records, settings.test_share, job.seed + 1)
    splits = recipe.splits(records, settings, job.seed)
    if not splits[0].validation:
        say("warning: no record is left for validation, so the last checkpoint is kept")
    run = (
        job.work
        / "runs"
        / f"{method.name}-{digest(settings.identity(), job.seed, [r.plain.path.name for r in records])}"
    )
    names = {"test": [record.name for record in test], "networks": [split.names() for split in splits]}
    write_json(run / "splits.json", {"seed": job.seed, **names})
    say(f"splits and checkpoints are in {run}")

    members = _train_members(job, splits, run)
    ensemble, held_out = recipe.finish(members, settings)
    scored_sets = dict(score_on or {}) | ({"test split": [record.source for record in test]} if test else {})
    probe = records[0].plain
    return freeze(
        method,
        ensemble,
        probe.inputs(0, min(probe.step_count, method.grid.step_count(_PROBE_SECONDS * 200))),
        models,
        measure=partial(_scores, job, scored_sets),
        outputs=_describe_outputs(job, records),
        input_options=recipe.input_options(settings),
        event_threshold=event_threshold(held_out),
        training_data=describe_data(record.name for record in records),
        training_records=[record.name for record in records],
        command=job.command,
        seed=job.seed,
        settings=asdict(settings),
        scores=[
            {
                "data": f"validation split of the training data ({kind})",
                "auprc": round(counts.auprc, 4),
                "auroc": round(counts.auroc, 4),
            }
            for kind, counts in held_out.items()
        ],
        notes=_notes(job, records),
    )


def _train_members(job: Job, splits: Sequence[Split], run: Path) -> list[Member]:
    settings = job.settings
    trainer = brancher = Trainer(job.recipe, settings)
    if settings.branch_steps:
        gentler = replace(settings, steps=settings.branch_steps, learning_rate=settings.learning_rate / 2)
        brancher = Trainer(job.recipe, gentler)
    members: list[Member] = []
    for number, split in enumerate(splits, 1):
        title = f"{job.recipe.method.name} {number}/{len(splits)}"
        arguments = (split, (job.seed, number), run / f"network{number}.npz", title)
        parent = job.recipe.parent(number - 1, settings)
        members.append(
            trainer.train(*arguments) if parent is None else brancher.train(*arguments, members[parent])
        )
    return members


def score_folder(job: Job, folder: Path, records: Sequence[Path]) -> list[RecordResult]:
    evaluator = Evaluator([FrozenModel.named(folder).source], job.reader)
    outcomes = list(tracked(Workers().run(evaluator, records), "scoring", len(records)))
    for outcome in outcomes:
        if outcome.error:
            say(f"warning: not scored: {outcome.error}")
    return [outcome.result for outcome in outcomes if outcome.result]


def _scores(job: Job, sets: Mapping[str, Sequence[Path]], folder: Path) -> list[dict[str, Any]]:
    scores = []
    for title, records in sets.items():
        if results := score_folder(job, folder, records):
            summary = summarise([job.recipe.method.name], results)
            (found,) = summary["methods"]
            scores.append(
                {
                    "data": f"{title} ({summary['data']})",
                    "records": summary["record_count"],
                    "target_share": round(summary["target_share"], 4),
                    "auprc": round(found["auprc"], 4),
                    "auprc_interval": [round(end, 4) for end in found["auprc_interval"]],
                    "auroc": round(found["auroc"], 4),
                }
            )
    return scores


def _describe_outputs(job: Job, records: Records) -> dict[str, str]:
    kinds = {kind_of(record.name) for record in records}
    teacher = ["a teacher (model-labelled)"] * bool(job.teacher)
    simulation = ["simulation"] * (SIMULATED in kinds)
    sources = {
        "arousal": ["the records' labels"] * bool(kinds - {SIMULATED})
        + simulation
        + teacher * bool(job.settings.teacher_share),
        "other": ["the records' labels, where they have them"] * bool(kinds & {CHALLENGE, OTHER})
        + simulation
        + teacher,
    }
    return {
        output: "learned from "
        + (" and ".join(sources.get(output, sources["other"])) or "nothing: do not use it")
        for output in job.recipe.method.outputs
    }


def _notes(job: Job, records: Records) -> list[str]:
    settings = job.settings
    branches = sum(job.recipe.parent(index, settings) is not None for index in range(settings.networks))
    notes = [
        f"Trained from random values: {settings.networks - branches} network(s) of {settings.steps} steps."
    ]
    if branches:
        notes.append(f"{branches} more branch from those, for {settings.branch_steps} steps each.")
    if job.recipe.method.name == "drcnn" and job.settings.networks < 4:
        notes.append(f"{job.settings.networks} fold(s), where the paper averages four.")
    if not any(record.plain.kind == CHALLENGE for record in records):
        notes.append(
            "These weights have not seen the full Challenge set; their scores are not Challenge scores."
        )
    if job.teacher:
        notes.append("The teacher's outputs are model-labelled targets. None of its weights were used.")
    return notes
