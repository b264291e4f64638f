"""Scoring models against labelled records, with no .vec files in between."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from snooze.cohort.reading import RecordReader
from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.tasks import SIDE_TASKS
from snooze.errors import SnoozeError
from snooze.evaluation.model_result import LabelledNight, ModelResult
from snooze.inference.model import ModelSource
from snooze.metrics import uncertainty
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import summarise_events
from snooze.records.provenance import describe_provenance

__all__ = ["Evaluator", "ModelResult", "RecordResult", "compare_scores", "gross_counts", "summarise"]

Nights = Mapping[str, ModelResult]  # one model's results, by the night's name


@dataclass(frozen=True)
class RecordResult:
    """Every model on one night. `failures` says why one is not scored, by its place among `models`."""

    name: str
    models: Sequence[ModelResult]
    provenance: str
    failures: Mapping[int, Note] = field(default_factory=dict)

    @property
    def digest(self) -> str | None:
        """That of its samples, if a model read them."""
        return next((model.digest for model in self.models if model.digest), None)

    @property
    def notes(self) -> list[Note]:
        return list(dict.fromkeys(note for model in self.models for note in model.notes))

    @property
    def counts(self) -> Counts:
        """Those of any model that is scored. All have the same numbers of targets and of others."""
        return next((model.counts for model in self.models if model.is_scored), Counts.empty())


@dataclass(frozen=True)
class Evaluator:
    """Scores models on a record for their cards, here or on a worker. If one fails, the record does.

    A card wants wake and apnea scored even where they are not usable, which `scores_unusable` asks for.
    """

    models: Sequence[ModelSource]
    reader: RecordReader
    scores_unusable: bool = False

    def __call__(self, record: Path) -> RecordResult:
        models = [source.load() for source in self.models]
        night = LabelledNight(self.reader.open(record))
        results = [night.score(model, scores_unusable=self.scores_unusable)[0] for model in models]
        return RecordResult(night.header.name, results, night.header.provenance)


def nights_of(results: Sequence[RecordResult], place: int) -> dict[str, ModelResult]:
    """Gather the results of the model at that place, in the order of the nights' names."""
    in_order = sorted(results, key=lambda result: result.name)
    return {result.name: result.models[place] for result in in_order if result.models[place].is_scored}


def gross_counts(results: Sequence[RecordResult]) -> list[Counts]:
    """Pool all records' counts, for each model."""
    by_model = zip(*(result.models for result in results), strict=True)
    return [sum((night.counts for night in nights), Counts.empty()) for nights in by_model]


def _rows(nights: Nights, names: Collection[str], people: Mapping[str, str]) -> Array:
    """Add up each person's counts over those of the named nights in which arousals are scored."""
    used = [name for name in names if not nights[name].counts.is_empty]
    if not used:
        return uncertainty.as_rows([Counts.empty()])
    rows = uncertainty.as_rows([nights[name].counts for name in used])
    return uncertainty.by_person(rows, [people.get(name, name) for name in used])


def _gross_scores(nights: Nights, people: Mapping[str, str]) -> dict[str, Any]:
    rows = _rows(nights, nights, people)
    scores = uncertainty.scores_with_intervals(rows)
    return {"record_count": len(nights), "resampled_count": len(rows), **scores}


def _difference(first: Nights, second: Nights, people: Mapping[str, str]) -> dict[str, Any]:
    shared = [name for name in first if name in second]
    rows = _rows(first, shared, people)
    scores = uncertainty.paired_difference(rows, _rows(second, shared, people))
    return {"record_count": len(shared), "resampled_count": len(rows), **scores}


def compare_scores(
    methods: Sequence[str], results: Sequence[RecordResult], people: Mapping[str, str]
) -> dict[str, Any]:
    """Give each model's gross scores on its nights, and each pair's difference on the nights of both.

    A record that `people` lacks is a person.
    """
    scored = [result for result in results if not result.counts.is_empty]
    nights = [nights_of(results, place) for place in range(len(methods))]
    return {
        "data": describe_provenance(result.provenance for result in results),
        "record_count": len(results),
        "records_with_arousals_scored": len(scored),
        "resampled": "people" if people else "nights",
        "resampled_count": len({people.get(result.name, result.name) for result in scored or results}),
        "target_share": sum((result.counts for result in results), Counts.empty()).target_share,
        "methods": [
            {"method": method, **_gross_scores(nights[place], people)} for place, method in enumerate(methods)
        ],
        "differences": [
            {
                "method": methods[first],
                "minus": methods[second],
                **_difference(nights[first], nights[second], people),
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
    people = people or {}
    summary = compare_scores(methods, results, people)
    for place, row in enumerate(summary["methods"]):
        row |= _details(nights_of(results, place), people)
    are_reras = all(model.targets_are_reras for result in results for model in result.models)
    summary["targets"] = "RERA" if are_reras else "arousal"
    summary["groups"] = []
    for title, members in (groups or {}).items():
        if in_group := [result for result in results if result.name in members]:
            summary["groups"].append({"group": title, **compare_scores(methods, in_group, people)})
    return summary


def _details(nights: Nights, people: Mapping[str, str]) -> dict[str, Any]:
    """Give one model's figures beyond its gross scores."""
    results = list(nights.values())
    return {
        "seconds_per_record": sum(result.seconds for result in results) / max(len(results), 1),
        **_side_scores(results),
        "events": _event_scores(nights, people),
        "borrowed": {output: model for result in results for output, model in result.borrowed.items()},
        "records": [_record_row(name, result) for name, result in nights.items()],
    }


def _event_scores(nights: Nights, people: Mapping[str, str]) -> dict[str, Any]:
    by_night = [
        (name, {kind: events.scores for kind, events in result.events.items()})
        for name, result in nights.items()
    ]
    summary = summarise_events(by_night, people)
    for kind, scores in summary.items():
        scores["hours_of"] = " or ".join(sorted({night["hours_of"] for night in scores["records"]}))
        used = {result.events[kind].threshold for result in nights.values() if kind in result.events}
        threshold, *others = used
        # Which members of an average can tell apneas depends on the night's channels.
        scores["threshold"] = None if others else threshold.value
        scores["threshold_source"] = "varies by night" if others else threshold.source
        scores["threshold_chosen_on"] = "" if others else threshold.chosen_on
    return summary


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


def _record_row(name: str, result: ModelResult) -> dict[str, Any]:
    counts = result.counts
    scores = {"auprc": counts.auprc, "auroc": counts.auroc, "target_share": counts.target_share}
    return {"name": name, **scores, **_side_scores([result])}
