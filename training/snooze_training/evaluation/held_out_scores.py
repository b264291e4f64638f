"""Scoring a frozen model on records that it never saw, and the model that it started from."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from snooze.cohort.reading import RecordReader
from snooze.common.notes import Note
from snooze.common.tasks import SIDE_TASKS, TASKS
from snooze.errors import ModelError
from snooze.evaluation.evaluator import Evaluator, RecordResult, summarise
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.system.console import say, tracked
from snooze.system.workers import Workers

Result = TypeVar("Result")
ScoredSets = Mapping[str, Sequence[Path]]  # records, by what to call them


def score_records(
    reader: RecordReader, workers: Workers, models: Sequence[FrozenModel], records: Sequence[Path]
) -> list[RecordResult]:
    evaluator = Evaluator([model.source for model in models], reader, scores_unusable=True)
    return results_of(evaluator, workers, records)


def results_of(score: Callable[[Path], Result], workers: Workers, records: Sequence[Path]) -> list[Result]:
    """Score each record. A bad one is left out with a warning, but a model's failure is an error."""
    outcomes = list(tracked(workers.run(score, records), "scoring", len(records)))
    for outcome in outcomes:
        if outcome.error and not outcome.is_bad_input:
            raise ModelError(Note.of(f"{outcome.item.stem} could not be scored: ", outcome.error))
        if outcome.error:
            say(f"warning: {outcome.item.stem} was not scored: {outcome.error.in_full}")
    return [outcome.result for outcome in outcomes if outcome.result]


def measure(
    reader: RecordReader, workers: Workers, start: ModelFolder | None, sets: ScoredSets, folder: Path
) -> list[dict[str, Any]]:
    models = [FrozenModel.named(folder), *([FrozenModel([start])] if start else [])]
    scores = []
    for title, records in sets.items():
        if not records or not (results := score_records(reader, workers, models, records)):
            continue
        summary = summarise(["after", "before"][: len(models)], results)
        found, *before = summary["methods"]
        scores.append(
            {
                "data": f"{title} ({summary['data']})",
                "records": summary["record_count"],
                "target_share": round(summary["target_share"], 4),
                "auprc": round(found["auprc"], 4),
                "auprc_interval": [round(end, 4) for end in found["auprc_interval"]],
                "auroc": round(found["auroc"], 4),
                **{
                    f"{task}_{TASKS[task].metric}": round(found[task][TASKS[task].metric], 4)
                    for task in SIDE_TASKS
                    if task in found
                },
            }
        )
        if start:
            scores[-1]["auprc_before"] = round(before[0]["auprc"], 4)
            scores[-1]["seen_by_starting_model"] = sum(
                start.card.was_trained_on(result.name, result.digest) for result in results
            )
    return scores
