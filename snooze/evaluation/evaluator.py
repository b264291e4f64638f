"""Scoring models against labelled records, with no .vec files in between."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from snooze.cohort.reading import RecordReader
from snooze.common.notes import Note
from snooze.common.tasks import SIDE_TASKS, Labels
from snooze.errors import SnoozeError
from snooze.evaluation.events import find_events
from snooze.inference.estimates import Estimates, estimate
from snooze.inference.model import ModelSource
from snooze.metrics import uncertainty
from snooze.metrics.counts import Counts
from snooze.metrics.detection import OUTPUT_OF
from snooze.metrics.event_scores import EventResult, Reference, score_events, summarise_events
from snooze.metrics.timeline import notes_on_lost_signal
from snooze.metrics.vec import to_levels
from snooze.records.provenance import describe_provenance


@dataclass(frozen=True)
class ModelResult:
    """One model on one night.

    Attributes:
        side_counts: Wake and apnea, where the night labels them and the model itself gives them.
        events: By kind, for the kinds that the model itself gives.
        borrowed: The other model that supplied wake or apnea to shape its events, by output.
    """

    counts: Counts
    seconds: float = 0.0
    side_counts: Mapping[str, Counts] = field(default_factory=dict)
    events: Mapping[str, EventResult] = field(default_factory=dict)
    borrowed: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RecordResult:
    name: str
    models: Sequence[ModelResult]
    provenance: str
    digest: str | None = None  # of its samples
    notes: Sequence[Note] = ()


@dataclass(frozen=True)
class Evaluator:
    """Scores every model on a record, here or on a worker. If one fails, the record counts for none.

    Probabilities are rounded as a .vec would hold them. A model's card wants its wake and apnea scored even
    where they are not usable, which `scores_unusable` asks for.
    """

    models: Sequence[ModelSource]
    reader: RecordReader
    scores_unusable: bool = False

    def __call__(self, record: Path) -> RecordResult:
        models = [source.load() for source in self.models]
        needs_signals = any(model.needs_signals for model in models)
        files = self.reader.open(record)
        recording, labels = files.read_labelled(signals=needs_signals)
        reference = Reference.of(recording, labels)
        notes = self.reader.notes_on_truth(recording)
        results = []
        for model in models:
            estimates = estimate(model, recording)
            # What is borrowed is told once for all nights, and without signals nothing is there to be usable.
            told = replace(estimates, borrowed=(), unusable=estimates.unusable if needs_signals else {})
            events = score_events(find_events(recording, estimates), reference)
            results.append(self._result(estimates, events, labels, reference))
            notes += [*told.stand_in_notes, *told.notes()]
        notes += notes_on_lost_signal(recording.without_signal)
        digest = files.samples_digest if needs_signals else None
        return RecordResult(recording.name, results, recording.provenance, digest, list(dict.fromkeys(notes)))

    def _result(
        self, estimates: Estimates, events: Mapping[str, EventResult], labels: Labels, reference: Reference
    ) -> ModelResult:
        own = set(estimates.source_models) - set(estimates.borrowed)
        side_counts = {
            task: Counts.of_levels(reference.truth[task], to_levels(values))
            for task, values in estimates.unchecked_side.items()
            if task in reference.truth and (task in own or self.scores_unusable)
        }
        return ModelResult(
            Counts.of_levels(labels.arousals, to_levels(estimates.arousal)),
            estimates.seconds,
            side_counts,
            {kind: result for kind, result in events.items() if OUTPUT_OF[kind] in own},
            {output: estimates.source_models[output] for output in estimates.borrowed},
        )


def _side_scores(results: Sequence[ModelResult]) -> dict[str, Any]:
    scores = {}
    for task in SIDE_TASKS:
        if labelled := [result.side_counts[task] for result in results if task in result.side_counts]:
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
    """Pool all records' counts, for each model."""
    by_model = zip(*(result.models for result in results), strict=True)
    return [sum((result.counts for result in own), Counts.empty()) for own in by_model]


def compare_scores(
    methods: Sequence[str], results: Sequence[RecordResult], people: Mapping[str, str]
) -> dict[str, Any]:
    """Give each model's gross scores and each pair's difference. A record that `people` lacks is a person."""
    scored = [result for result in results if not result.models[0].counts.is_empty]
    used = sorted(scored or results, key=lambda result: result.name)
    whose = [people.get(result.name, result.name) for result in used]
    rows = [
        uncertainty.by_person(uncertainty.as_rows([result.models[index].counts for result in used]), whose)
        for index in range(len(methods))
    ]
    return {
        "data": describe_provenance(result.provenance for result in results),
        "record_count": len(results),
        "records_with_arousals_scored": len(scored),
        "resampled": "people" if people else "nights",
        "resampled_count": len(rows[0]),
        "target_share": gross_counts(results)[0].target_share,
        "methods": [
            {"method": method, **uncertainty.scores_with_intervals(own)}
            for method, own in zip(methods, rows, strict=True)
        ],
        "differences": [
            {
                "method": methods[first],
                "minus": methods[second],
                **uncertainty.paired_difference(rows[first], rows[second]),
            }
            for first, second in combinations(range(len(methods)), 2)
        ],
    }


def summarise(
    methods: Sequence[str],
    results: Sequence[RecordResult],
    people: Mapping[str, str] | None = None,
    groups: Mapping[str, Collection[str]] | None = None,
) -> dict[str, Any]:
    """Gather every figure, as `snooze evaluate --json` writes them. `groups` has each subgroup's records."""
    if not results:
        raise SnoozeError("no record could be scored")
    results = sorted(results, key=lambda result: result.name)
    names = [result.name for result in results]
    summary = compare_scores(methods, results, people or {})
    for index, row in enumerate(summary["methods"]):
        own = [result.models[index] for result in results]
        row["seconds_per_record"] = sum(result.seconds for result in own) / len(own)
        row |= _side_scores(own)
        row["events"] = summarise_events(
            [(name, result.events) for name, result in zip(names, own, strict=True)], people
        )
        row["borrowed"] = {output: model for result in own for output, model in result.borrowed.items()}
        row["records"] = list(map(_record_row, names, own))
    summary["groups"] = []
    for title, members in (groups or {}).items():
        if own_results := [result for result in results if result.name in members]:
            summary["groups"].append({"group": title, **compare_scores(methods, own_results, people or {})})
    return summary


def _record_row(name: str, result: ModelResult) -> dict[str, Any]:
    counts = result.counts
    scores = {"auprc": counts.auprc, "auroc": counts.auroc, "target_share": counts.target_share}
    return {"name": name, **scores, **_side_scores([result])}
