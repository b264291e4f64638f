"""Scoring models against labelled records, with no .vec files in between."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snooze.errors import SnoozeError
from snooze.frozen.model import ModelSource
from snooze.reading import load_labelled
from snooze.records.provenance import describe_kinds
from snooze.scoring.counts import Counts
from snooze.scoring.intervals import interval, resampled_scores
from snooze.vec import to_levels

METRICS = ("auprc", "auroc")


@dataclass(frozen=True)
class RecordResult:
    """`counts` and `seconds` have an entry a model."""

    name: str
    counts: list[Counts]
    seconds: list[float]
    warnings: list[str]


@dataclass(frozen=True)
class Evaluator:
    """Called with a record, here or on a worker. Probabilities are rounded as a .vec would hold them."""

    models: Sequence[ModelSource]
    channels: Mapping[str, str] = field(default_factory=dict)
    event_names: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, record: Path) -> RecordResult:
        recording, labels = load_labelled(record, self.channels, self.event_names)
        counts, seconds, notes = [], [], list(recording.warnings)
        for source in self.models:
            model = source.load()
            started = time.perf_counter()
            probabilities = model.predict(recording)
            seconds.append(time.perf_counter() - started)
            counts.append(Counts.of_levels(labels.arousals, to_levels(probabilities)))
            notes += model.stand_in_notes(recording)
        return RecordResult(recording.name, counts, seconds, list(dict.fromkeys(notes)))


def gross_counts(results: Sequence[RecordResult]) -> list[Counts]:
    return [
        sum(counts, Counts.empty()) for counts in zip(*(result.counts for result in results), strict=True)
    ]


def summarise(methods: Sequence[str], results: Sequence[RecordResult]) -> dict[str, Any]:
    """Gross scores, their intervals and paired differences, as `snooze evaluate --json` writes them."""
    if not results:
        raise SnoozeError("no record could be scored")
    results = sorted(results, key=lambda result: result.name)
    by_method = [[result.counts[index] for result in results] for index in range(len(methods))]
    totals = gross_counts(results)
    resampled = [resampled_scores(counts) for counts in by_method]

    def scores(one: int, other: int | None = None) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for metric in METRICS:
            found[metric] = getattr(totals[one], metric) - (
                0 if other is None else getattr(totals[other], metric)
            )
            found[f"{metric}_interval"] = interval(
                resampled[one][metric] - (0 if other is None else resampled[other][metric])
            )
        return found

    return {
        "data": describe_kinds(result.name for result in results),
        "record_count": len(results),
        "target_share": totals[0].target_share,
        "methods": [
            {
                "method": method,
                **scores(index),
                "seconds_per_record": sum(result.seconds[index] for result in results) / len(results),
                "records": [
                    {
                        "name": result.name,
                        "auprc": counts.auprc,
                        "auroc": counts.auroc,
                        "target_share": counts.target_share,
                    }
                    for result, counts in zip(results, by_method[index], strict=True)
                ],
            }
            for index, method in enumerate(methods)
        ],
        "differences": [
            {"method": methods[one], "minus": methods[other], **scores(one, other)}
            for one in range(len(methods))
            for other in range(one + 1, len(methods))
        ],
    }
