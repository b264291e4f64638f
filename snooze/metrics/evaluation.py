"""Scoring models against labelled records, with no .vec files in between."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

from snooze.errors import SnoozeError
from snooze.events.estimates import estimate
from snooze.events.night import NightOptions, analyse
from snooze.inference.model import ModelSource
from snooze.metrics.counts import Counts, interval, resampled_scores
from snooze.metrics.event_scores import EventResult, Reference, score_night, summarise_events
from snooze.notes import Note
from snooze.reading import RecordReader
from snooze.records.provenance import describe_provenance
from snooze.tasks import SIDE_TASKS
from snooze.vec import to_levels

METRICS = ("auprc", "auroc")


@dataclass(frozen=True)
class RecordResult:
    """The lists, but for `warnings`, have an entry a model.

    `side_counts` has wake and apnea, where the record labels them and the model gives them.
    """

    name: str
    counts: list[Counts]
    seconds: list[float]
    warnings: list[Note]
    side_counts: list[dict[str, Counts]]
    events: list[dict[str, EventResult]]
    provenance: str
    digest: str  # of its samples


@dataclass(frozen=True)
class Evaluator:
    """Called with a record, here or on a worker. Probabilities are rounded as a .vec would hold them."""

    models: Sequence[ModelSource]
    reader: RecordReader = field(default_factory=RecordReader)

    def __call__(self, record: Path) -> RecordResult:
        files = self.reader.open(record)
        recording, labels = files.read_labelled()
        notes = self.reader.notes_on_truth(recording)
        result = RecordResult(
            recording.name, [], [], notes, [], [], recording.provenance, files.samples_digest
        )
        reference = Reference.of(recording, labels)
        for source in self.models:
            estimates = estimate(source.load(), recording)
            result.seconds.append(estimates.seconds)
            result.counts.append(Counts.of_levels(labels.arousals, to_levels(estimates.arousal)))
            result.side_counts.append(
                {
                    task: Counts.of_levels(reference.truth[task], to_levels(values))
                    for task, values in estimates.own_side.items()
                    if task in reference.truth
                }
            )
            night = analyse(recording, estimates, NightOptions(use_review=False))
            result.events.append(score_night(night, reference))
            notes += [note for note in night.notes if note not in notes]
        return result


def side_scores(records: Sequence[Mapping[str, Counts]]) -> dict[str, Any]:
    scores = {}
    for task in SIDE_TASKS:
        if labelled := [counts[task] for counts in records if task in counts]:
            total = sum(labelled, Counts.empty())
            scores[task] = {
                "records": len(labelled),
                "auroc": total.auroc,
                "auprc": total.auprc,
                "share": total.target_share,
                "mean_output": total.mean_probability,
            }
    return scores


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
    is_scored = [not counts.is_empty for counts in by_method[0]]
    resampled = [resampled_scores(list(compress(counts, is_scored)) or counts) for counts in by_method]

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
        "data": describe_provenance(result.provenance for result in results),
        "record_count": len(results),
        "records_with_arousals_scored": sum(is_scored),
        "target_share": totals[0].target_share,
        "methods": [
            {
                "method": method,
                **scores(index),
                "seconds_per_record": sum(result.seconds[index] for result in results) / len(results),
                **side_scores([result.side_counts[index] for result in results]),
                "events": summarise_events([(result.name, result.events[index]) for result in results]),
                "records": [
                    {
                        "name": result.name,
                        "auprc": counts.auprc,
                        "auroc": counts.auroc,
                        "target_share": counts.target_share,
                        **side_scores([result.side_counts[index]]),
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
