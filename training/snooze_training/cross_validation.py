"""Scores on records that a model has not seen. Each fold is kept as it finishes."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snooze.errors import SnoozeError
from snooze.inference.card import read_card
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.metrics.counts import Counts
from snooze.system.console import say
from snooze.system.files import atomic_file, digest, write_json
from snooze_training.data.splits import Partition, Records, Split, folds, named, without
from snooze_training.evaluation.held_out_scores import score_records
from snooze_training.pipeline import Request, fit
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.run_folders import code_of, describe_run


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

    @property
    def splits(self) -> Sequence[Split]:
        return self.partition.networks if self.only is None else [self.partition.networks[self.only]]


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
    """Folds are called fold1, fold2 and so on, unless they are given `names`."""

    def __init__(
        self,
        job: Job,
        folds: Sequence[Fold],
        folder: Path | None,
        skipped: Skipped,
        names: Sequence[str] = (),
    ) -> None:
        self._job, self._skipped, self.folds = job, skipped, folds
        self.names = names or [f"fold{number + 1}" for number in range(len(folds))]
        scored = [[one for part in fold.scored.values() for one in part] for fold in folds]
        self._provenance = {record.name: record.source.kind for own in scored for record in own}
        self._key = digest(
            [describe_run(job, fold.partition) for fold in folds],
            [[record.source.content for record in own] for own in scored],
            [(repr(part.settings), code_of(part)) for part in job.parts],
            [one.content for one in job.splice_records],
        )
        self.folder = folder or job.work / "cross-validation" / f"{job.recipe.method.name}-{self._key}"
        listed = [[record.name for record in next(iter(fold.scored.values()))] for fold in folds]
        write_json(job.work / "runs" / f"folds-{digest(listed)}.json", {"seed": job.seed, "folds": listed})

    def requests(self, numbers: Sequence[int]) -> dict[int, Request]:
        """What is still to be trained of the folds with these numbers."""
        waiting = {}
        for number in numbers:
            name, fold = self.names[number - 1], self.folds[number - 1]
            if self.scores(name) and not self._job.restart:
                say(f"{self._title(number)}: already scored")
            else:
                waiting[number] = Request(
                    self._job, fold.partition, self.folder / name, self._skipped, only=fold.only
                )
        return waiting

    def _title(self, number: int) -> str:
        return re.sub(r"^fold(?=\d)", "fold ", self.names[number - 1])

    def score(self, number: int) -> None:
        name, fold = self.names[number - 1], self.folds[number - 1]
        model = FrozenModel.named(self.folder.absolute() / name)
        self._save(name, {title: self._score(model, records) for title, records in fold.scored.items()})
        (self.folder / "ensemble.scores.json").unlink(missing_ok=True)
        say(f"{self._title(number)}: its model and each record's scores are in {self.folder}")

    def _weights(self, name: str) -> str:
        """Scores hold only as long as the model beside them is the one that was scored."""
        return digest(
            [read_card(self.folder / one).files for one in ([name] if name in self.names else self.names)]
        )

    def ensemble_scores(self) -> Scores:
        if not (found := self.scores("ensemble")):
            model = FrozenModel([ModelFolder(self.folder.absolute() / name) for name in self.names])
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
        write_json(
            self.folder / f"{name}.scores.json",
            {"run": self._key, "weights": self._weights(name), "records": listed},
        )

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
            return found if (content["run"], content["weights"]) == (self._key, self._weights(name)) else None
        return None


def run_folds(chosen: Sequence[tuple[CrossValidation, Sequence[int]]]) -> dict[Path, str]:
    """Train all these folds together, then score them. Return why any failed, by its model's folder."""
    waiting = [(one, *pair) for one, numbers in chosen for pair in one.requests(numbers).items()]
    errors = fit([request for _, _, request in waiting])
    for validation, number, request in waiting:
        if request.target not in errors:
            validation.score(number)
    return errors
