"""Scores on records that a model has not seen. Each fold is kept as it finishes."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snooze.errors import SnoozeError
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import is_model
from snooze.metrics.counts import Counts
from snooze.system.console import say
from snooze.system.files import atomic_file, digest, write_json
from snooze_training.data.splits import Partition, Records, folds, named, without
from snooze_training.evaluation.held_out_scores import score_records
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.run_folders import describe_run


class RecordScore(NamedTuple):
    name: str
    provenance: str
    counts: Mapping[str, Counts]  # by task


Scores = Sequence[RecordScore]


@dataclass(frozen=True)
class Fold:
    """`only` is the index of the partition's one network that this fold trains; None trains them all."""

    partition: Partition
    scored: Mapping[str, Records]
    only: int | None = None


def networks_are_folds(job: Job) -> bool:
    """The DRCNN's paper trains one network a fold, and scores them all on one set of test records."""
    return bool(
        job.given.networks if job.given else job.settings.test_share and job.recipe.networks_are_folds
    )


def make_folds(job: Job, records: Records, count: int) -> list[Fold]:
    if networks_are_folds(job):
        partition = job.partition(records)
        if not partition.test or not all(split.validation for split in partition.networks):
            raise SnoozeError(
                f"{len(records)} records are too few to keep some for validation and some for a test"
            )
        return [
            Fold(partition, {"validation": split.validation, "test": partition.test}, index)
            for index, split in enumerate(partition.networks)
        ]
    parts = (
        [named(records, names) for names in job.given.folds] if job.given else folds(records, count, job.seed)
    )
    if len(parts) < 2 or not all(parts):
        raise SnoozeError(f"{len(parts)} folds need at least {max(len(parts), 2)} usable records or people")
    return [Fold(job.partition(without(records, part)), {"held out": part}) for part in parts]


class CrossValidation:
    def __init__(
        self, job: Job, records: Records, count: int, folder: Path | None, fit: Callable[..., Path]
    ) -> None:
        """`fit` trains one fold and returns its model's folder."""
        self._fit, self._provenance = fit, {record.name: record.source.kind for record in records}
        self._job, self.folds = job, make_folds(job, records, count)
        scored = [
            [one.source.content for part in fold.scored.values() for one in part] for fold in self.folds
        ]
        self._key = digest(
            [describe_run(job, fold.partition) for fold in self.folds],
            scored,
            repr(job.settings),
            [one.content for one in job.splice_records],
        )
        self.folder = folder or job.work / "cross-validation" / f"{job.recipe.method.name}-{self._key}"
        names = [[record.name for record in next(iter(fold.scored.values()))] for fold in self.folds]
        write_json(job.work / "runs" / f"folds-{digest(names)}.json", {"seed": job.seed, "folds": names})

    def run(self, number: int, skipped: Skipped) -> None:
        name, fold = f"fold{number}", self.folds[number - 1]
        if self.scores(name) and is_model(self.folder / name) and not self._job.restart:
            say(f"fold {number}: already scored")
            return
        model = FrozenModel.named(
            self._fit(self._job, fold.partition, self.folder / name, skipped, {}, fold.only)
        )
        self._save(name, {title: self._score(model, records) for title, records in fold.scored.items()})
        (self.folder / "ensemble.scores.json").unlink(missing_ok=True)
        say(f"fold {number}: its model and each record's scores are in {self.folder}")

    def ensemble_scores(self) -> Scores:
        if not (found := self.scores("ensemble")):
            model = FrozenModel([ModelFolder(self.folder / f"fold{n + 1}") for n in range(len(self.folds))])
            found = {"test": self._score(model, self.folds[0].scored["test"])}
            self._save("ensemble", found)
        return found["test"]

    def _score(self, model: FrozenModel, records: Records) -> Scores:
        results = score_records(
            self._job.reader, self._job.workers, [model], [record.source.path for record in records]
        )
        return [
            RecordScore(one.name, one.provenance, {"arousal": one.counts[0], **one.side_counts[0]})
            for one in results
        ]

    def _save(self, name: str, found: Mapping[str, Scores]) -> None:
        """The JSON is for people and is written last; the counts let folds be pooled exactly."""
        arrays = {
            f"{title}/{index}/{task}": np.stack([counts.targets, counts.others])
            for title, scores in found.items()
            for index, (_, _, tasks) in enumerate(scores)
            for task, counts in tasks.items()
        }
        with atomic_file(self.folder / f"{name}.counts.npz") as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
        listed = {
            title: [
                {"name": record}
                | {task: {"auroc": one.auroc, "auprc": one.auprc} for task, one in tasks.items()}
                for record, _, tasks in scores
            ]
            for title, scores in found.items()
        }
        write_json(self.folder / f"{name}.scores.json", {"run": self._key, "records": listed})

    def scores(self, name: str) -> Mapping[str, Scores] | None:
        """None unless they are there, and from this very cross-validation."""
        with suppress(OSError, ValueError, KeyError):
            content = json.loads((self.folder / f"{name}.scores.json").read_text())
            with np.load(self.folder / f"{name}.counts.npz") as arrays:
                found = {
                    title: [
                        RecordScore(
                            row["name"],
                            self._provenance[row["name"]],
                            {
                                task: Counts(*arrays[f"{title}/{index}/{task}"])
                                for task in row
                                if task != "name"
                            },
                        )
                        for index, row in enumerate(rows)
                    ]
                    for title, rows in content["records"].items()
                }
            return found if content["run"] == self._key else None
        return None
