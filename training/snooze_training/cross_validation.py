"""Scores on records that a model has not seen. Each fold is kept as it finishes."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.cohort.names import names_of
from snooze.errors import SnoozeError
from snooze.inference.card import read_card, write_card
from snooze.inference.model import FrozenModel, forget_loaded_models
from snooze.metrics.counts import Counts
from snooze.records.provenance import describe_provenance
from snooze.system.console import say
from snooze.system.files import atomic_file, atomic_folder, digest, write_json
from snooze_training.data.splits import Records, folds, named, without
from snooze_training.evaluation.held_out_scores import results_of
from snooze_training.evaluation.out_of_fold import NightScorer, RecordScore, gather_answers, remove_answers
from snooze_training.pipeline import fit
from snooze_training.plan.models import PlannedModel
from snooze_training.runs.job import BaseJob
from snooze_training.runs.own_job import OwnJob
from snooze_training.runs.run_folders import code_of, describe_run

HELD_OUT = "held out"
ANSWERS_ENDING = "-out-of-fold"


Scores = Sequence[RecordScore]


def fold_numbers(job: BaseJob, count: int) -> Sequence[int]:
    """Number the folds as their table does, which may be from 0."""
    return job.given.fold_numbers if job.given and not job.networks_are_folds else range(1, count + 1)


def make_folds(job: BaseJob, records: Records, count: int, folder: Path) -> list[PlannedModel]:
    """Lay out a model for each fold, as fold1, fold2 and so on in the folder."""
    if job.networks_are_folds:
        partition = job.partition(records)
        if not partition.test or not all(split.validation for split in partition.networks):
            raise SnoozeError(
                f"{len(records)} records are too few to keep some for validation and some for a test"
            )
        return [
            PlannedModel(
                job,
                partition,
                folder / f"fold{index + 1}",
                {"validation": split.validation, "test": partition.test},
                only=index,
            )
            for index, split in enumerate(partition.networks)
        ]
    parts = (
        [named(records, names) for names in job.given.folds]
        if job.given
        else folds(records, count, job.split_seed)
    )
    if len(parts) < 2 or not all(parts):
        raise SnoozeError(f"{len(parts)} folds need at least {max(len(parts), 2)} usable records or people")
    return [
        PlannedModel(job, job.partition(without(records, part)), folder / f"fold{number}", {HELD_OUT: part})
        for number, part in zip(fold_numbers(job, len(parts)), parts, strict=True)
    ]


def answers_folder(job: BaseJob, folder: Path) -> Path:
    return folder / f"{job.name}{ANSWERS_ENDING}"


def key_of(models: Sequence[PlannedModel]) -> str:
    """Digest all that decides these models' scores."""
    job = models[0].job
    held_out = [
        [record.source.content for part in model.held_out.values() for record in part] for model in models
    ]
    if isinstance(job, OwnJob):
        return digest([job.identity(model.partition) for model in models], held_out)
    return digest(
        [describe_run(model.job, model.partition) for model in models],
        held_out,
        [(repr(part.settings), code_of(part)) for part in job.parts],
        [source.content for source in job.splice_records],
    )


class CrossValidation:
    """The scores of models in one folder, each on the records that were held out from it.

    If it `keeps_answers`, each held-out night's probabilities are written too.
    """

    def __init__(self, models: Sequence[PlannedModel], *, keeps_answers: bool = False) -> None:
        self._keeps_answers = keeps_answers
        self._scored_now: set[str] = set()
        self.models = models
        self.names = [model.target.name for model in models]
        self.folder = models[0].target.parent
        self._job = models[0].job
        self._key = key_of(models)
        held_out = [record for model in models for part in model.held_out.values() for record in part]
        self._provenance = {record.name: record.source.kind for record in held_out}
        self._sources = {record.source.path.absolute(): record.source for record in held_out}
        self._night_names = names_of(sorted(self._sources))
        listed = [[record.name for record in next(iter(model.held_out.values()))] for model in models]
        write_json(
            self._job.work / "runs" / f"folds-{digest(listed)}.json",
            {"seed": self._job.split_seed, "folds": listed},
        )

    def unscored(self) -> Iterator[PlannedModel]:
        """Yield the models that this job has still to train."""
        for model in self.models:
            if model.is_wanted and self.scores(model.target.name) and not self._job.restart:
                say(f"{_title(model)}: already scored (--restart trains it again)")
                if isinstance(self._job, OwnJob):
                    say("Files that only other processes or compiled code read are seen only with --include.")
                if (answers := self._answers_of(model.target.name)) and not answers.is_dir():
                    self.score(model)
            elif model.is_wanted:
                yield model

    def score(self, model: PlannedModel) -> None:
        if self._keeps_answers:
            # Those that were gathered came partly from the model that this one has replaced.
            remove_answers(answers_folder(self._job, self.folder))
        frozen = FrozenModel.named(model.target.absolute())
        name = model.target.name
        scores = {
            title: self._score(frozen, records, self._answers_of(name))
            for title, records in model.held_out.items()
        }
        if self._keeps_answers:
            _write_in_card(model.target, scores.get(HELD_OUT) or scores.get("test", ()))
        self._save(name, scores)
        self._scored_now.add(name)
        (self.folder / "ensemble.scores.json").unlink(missing_ok=True)
        say(f"{_title(model)}: its model and each record's scores are in {self.folder}")

    def _weights(self, name: str) -> str:
        """Scores hold only as long as the model beside them is the one that was scored."""
        return digest(
            [read_card(self.folder / fold).files for fold in ([name] if name in self.names else self.names)]
        )

    def ensemble_scores(self) -> Scores:
        answers = self._answers_of("ensemble")
        if not (found := self.scores("ensemble")) or (answers and not answers.is_dir()):
            model = FrozenModel.in_folders([self.folder.absolute() / name for name in self.names])
            found = {
                "test": self._score(model, self.models[0].held_out["test"], self._answers_of("ensemble"))
            }
            self._save("ensemble", found)
        return found["test"]

    def _answers_of(self, name: str) -> Path | None:
        """Where every network shares the test nights, the answers are those of their ensemble."""
        is_kept = self._keeps_answers and (name == "ensemble") == self._job.networks_are_folds
        return self.folder.absolute() / ".answers" / name if is_kept else None

    def gather_answers(self, target: Path) -> list[Path]:
        """Put all the folds' answers in one folder, and return the records that they are for."""
        folders = [folder for name in (*self.names, "ensemble") if (folder := self._answers_of(name))]
        nights = {name: self._sources[record] for record, name in self._night_names.items()}
        return gather_answers(folders, target, nights)

    def _score(self, model: FrozenModel, records: Records, answers: Path | None) -> Scores:
        paths = [record.source.path.absolute() for record in records]
        names = {path: self._night_names[path] for path in paths}
        try:
            with atomic_folder(answers) if answers else nullcontext() as folder:
                scorer = NightScorer(model.source, self._job.reader, folder, names)
                return results_of(scorer, self._job.workers, paths)
        finally:
            forget_loaded_models()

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
                | {task: {"auroc": counts.auroc, "auprc": counts.auprc} for task, counts in tasks.items()}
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
            is_of_this_run = (content["run"], content["weights"]) == (self._key, self._weights(name))
            return found if is_of_this_run and self._is_up_to_date(name) else None
        return None

    def _is_up_to_date(self, name: str) -> bool:
        if name in self._scored_now or name not in self.names:
            return True
        return self._job.would_make_again(read_card(self.folder / name))


def gross(scores: Scores, task: str) -> Counts:
    return sum((score.counts[task] for score in scores if task in score.counts), Counts.empty())


def add_score_to_card(model: Path, score: dict[str, Any]) -> None:
    """It takes the place of an earlier score on the same data."""
    card = read_card(model)
    others = [other for other in card.scores if other["data"] != score["data"]]
    write_card(model, replace(card, scores=[*others, score]))


def _write_in_card(model: Path, scores: Scores) -> None:
    """The log of runs reads a fold's held-out score there."""
    counts = gross(scores, "arousal")
    if not counts.has_both_classes:
        return
    title = f"the fold's held-out nights ({describe_provenance(score.provenance for score in scores)})"
    held_out = {
        "data": title,
        "records": len(scores),
        "target_share": round(counts.target_share, 4),
        "auprc": round(counts.auprc, 4),
        "auroc": round(counts.auroc, 4),
    }
    add_score_to_card(model, held_out)


def _title(model: PlannedModel) -> str:
    return re.sub(r"^fold(?=\d)", "fold ", model.target.name)


def run_folds(validations: Sequence[CrossValidation]) -> dict[Path, str]:
    """Train all these folds together, and score each. Return why any failed, by its model's folder."""
    waiting = {
        model.target: (validation, model) for validation in validations for model in validation.unscored()
    }

    def score(target: Path) -> None:
        validation, model = waiting[target]
        validation.score(model)

    return fit([model for _, model in waiting.values()], score)
