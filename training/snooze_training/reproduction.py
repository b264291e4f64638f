"""The five papers' methods, trained on the same nights and tested on the same held-out ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from snooze.cohort.splits import GivenSplits, published_on
from snooze.errors import SnoozeError
from snooze.evaluation.evaluator import ModelResult, RecordResult, compare_scores
from snooze.records.provenance import describe_provenance
from snooze_training.cross_validation import HELD_OUT, CrossValidation, Scores, add_score_to_card, run_folds
from snooze_training.data.splits import Partition, Records, folds, hold_out, named, without
from snooze_training.evaluation.out_of_fold import RecordScore
from snooze_training.plan.models import PlannedModel
from snooze_training.runs.job import BaseJob

TEST_SHARE = 100 / 994  # as the winners held out
PROTOCOLS_FOLDER = "paper-protocols"
_HIDDEN_TEST = "the Challenge's hidden test set"


@dataclass(frozen=True)
class Figure:
    auprc: str  # with as many digits as the paper gives
    data: str


@dataclass(frozen=True)
class Paper:
    """`protocol` is a second figure, from nights whose labels are public. Either of the next two gives it."""

    citation: str
    result: Figure
    protocol: Figure | None = None
    folds: int = 0
    training_share: float = 0.0


_UNFITTED = Figure("0.261", "the 968 Challenge training nights that it was not fitted on")
PAPERS = {
    "drcnn": Paper("Howe-Patterson et al., 2018, doi:10.22489/CinC.2018.232", Figure("0.54", _HIDDEN_TEST)),
    "resnet-lstm": Paper("He et al., 2018, doi:10.22489/CinC.2018.060", Figure("0.43", _HIDDEN_TEST)),
    "wavelet-ann": Paper(
        "Macias et al., 2018, doi:10.22489/CinC.2018.230", _UNFITTED, _UNFITTED, training_share=26 / 994
    ),
    "distance-cnn": Paper(
        "Zabihi et al., 2018, doi:10.22489/CinC.2018.257",
        Figure("0.19", _HIDDEN_TEST),
        Figure("0.192", "three folds of the Challenge's training set"),
        folds=3,
    ),
    "lstm-qda": Paper(
        "Nesaragi et al., 2018, doi:10.22489/CinC.2018.256",
        Figure("0.10", "part of the Challenge's hidden test set"),
    ),
}


@dataclass(frozen=True)
class Row:
    """A method's result, or else `error`."""

    method: str
    is_own_protocol: bool
    published: Figure | None
    auprc: float = float("nan")
    interval: tuple[float, float] = (float("nan"), float("nan"))
    auroc: float = float("nan")
    target_share: float = float("nan")
    records: tuple[str, ...] = ()
    data: str = ""
    trained_on: str = ""
    citation: str = ""
    family: str = ""  # the method's name without its seed
    provenance: str = ""
    error: str = ""


def held_out_records(records: Records, seed: int, given: GivenSplits | None = None) -> Records:
    """Choose the test records from them all, so that they are the same whichever methods are asked for."""
    chosen = named(records, given.part("test")) if given else hold_out(records, TEST_SHARE, seed + 1)[1]
    test = [record for record in chosen if "arousal" in record.tasks]
    if not test:
        raise SnoozeError("too few records have arousals scored to hold some out; add records")
    return test


def held_out_model(job: BaseJob, records: Records, test: Records, target: Path) -> PlannedModel:
    """Lay out a model that is trained without the test records, or any other of the same people."""
    if job.given:
        return PlannedModel(job, replace(job.partition(records), test=test), target, {HELD_OUT: test})
    people = {record.source.person for record in test} - {""}
    fitted = [record for record in without(records, test) if record.source.person not in people]
    return PlannedModel(
        job,
        Partition(job.splits(fitted, job.settings), test),
        target,
        {HELD_OUT: test},
    )


def protocol_folds(job: BaseJob, records: Records, folder: Path) -> list[PlannedModel]:
    """Lay out the paper's own protocol, unless that is the shared one or needs the hidden test set."""
    paper = None if job.project else PAPERS.get(job.name)
    if not (paper and paper.protocol):
        return []
    if paper.folds:
        parts = folds(records, paper.folds, job.split_seed)
    else:
        parts = [hold_out(records, paper.training_share, job.split_seed)[0]]
        # Its few training nights cannot spare one to validate on, and the paper kept none.
        job = replace(job, settings=replace(job.settings, validation_share=0))
    if not all(parts):
        raise SnoozeError(f"{len(records)} records are too few for {job.name}'s own protocol")
    protocol_folder = folder / PROTOCOLS_FOLDER / (job.name + job.suffix)
    job = replace(job, given=None)
    return [
        held_out_model(job, records, part, protocol_folder / f"fold{number}")
        for number, part in enumerate(parts, 1)
    ]


@dataclass(frozen=True)
class Reproduction:
    """`comparison` has the shared nights' scores and differences, as `snooze evaluate` gives them."""

    rows: Sequence[Row]
    comparison: Mapping[str, Any] | None


def reproduce(models: Sequence[PlannedModel], folder: Path) -> Reproduction:
    """Train and score the models, with a row for each method, seed and protocol."""
    shared = _by_name([model for model in models if model.target.parent == folder])
    by_protocol = _by_name([model for model in models if model.target.parent != folder])
    failed = run_folds([*shared.values(), *by_protocol.values()])
    held_out = [record for model in models for record in model.held_out[HELD_OUT]]
    people = {record.name: record.source.person for record in held_out if record.source.person}
    on_shared = _on_the_same_records({name: _scores(one, failed) for name, one in shared.items()})
    rows = []
    for name, validation in shared.items():
        rows.append(
            _row(
                _unmeasured(name, False, validation.models),
                validation,
                on_shared.get(name, []),
                failed,
                people,
            )
        )
        if not rows[-1].error:
            _write_in_card(folder / name, rows[-1])
    for name, validation in by_protocol.items():
        scores = list(_scores(validation, failed).values())
        rows.append(_row(_unmeasured(name, True, validation.models), validation, scores, failed, people))
    results = _as_results(list(on_shared.values()))
    if not results:
        return Reproduction(rows, None)
    published = published_on({result.name for result in results})
    return Reproduction(rows, compare_scores(list(on_shared), results, people) | {"published": published})


def _by_name(models: Sequence[PlannedModel]) -> dict[str, CrossValidation]:
    groups: dict[str, list[PlannedModel]] = {}
    for model in models:
        groups.setdefault(model.job.name + model.job.suffix, []).append(model)
    return {name: CrossValidation(group) for name, group in groups.items()}


def _on_the_same_records(scores: Mapping[str, Mapping[str, RecordScore]]) -> dict[str, Scores]:
    """A night that one method cannot score is left out for all, or their figures could not be compared."""
    scored = {name: found for name, found in scores.items() if found}
    records = sorted(set.intersection(*map(set, scored.values()))) if scored else []
    return {name: [found[record] for record in records] for name, found in scored.items()}


def _row(
    row: Row,
    validation: CrossValidation,
    scores: Scores,
    failed: Mapping[Path, str],
    people: Mapping[str, str],
) -> Row:
    reasons = [failed[model.target] for model in validation.models if model.target in failed]
    if reasons or not scores:
        return replace(row, error=reasons[0] if reasons else "no record could be scored by every method")
    return _measured(row, _as_results([scores]), people)


def _scores(validation: CrossValidation, failed: Collection[Path]) -> dict[str, RecordScore]:
    if any(model.target in failed for model in validation.models):
        return {}
    return {
        score.name: score
        for name in validation.names
        for score in (validation.scores(name) or {}).get(HELD_OUT, ())
    }


def _as_results(by_model: Sequence[Scores]) -> list[RecordResult]:
    return [
        RecordResult(
            scores[0].name, [ModelResult(score.counts["arousal"]) for score in scores], scores[0].provenance
        )
        for scores in zip(*by_model, strict=True)
    ]


def _unmeasured(name: str, is_own_protocol: bool, models: Sequence[PlannedModel]) -> Row:
    job = models[0].job
    paper = None if job.project else PAPERS.get(job.name)
    published = None
    if paper:
        published = paper.protocol if is_own_protocol else paper.result
    fitted = models[0].partition.fitted
    trained_on = f"{len(fitted)} records ({describe_provenance(record.source.kind for record in fitted)})"
    return Row(
        name,
        is_own_protocol,
        published,
        trained_on=trained_on + (f" in each of {len(models)} folds" if len(models) > 1 else ""),
        citation=paper.citation if paper else "",
        family=job.name,
    )


def _measured(row: Row, results: Sequence[RecordResult], people: Mapping[str, str]) -> Row:
    summary = compare_scores([row.method], results, people)
    (scores,) = summary["methods"]
    how = "by the paper's protocol" if row.is_own_protocol else "the same for all"
    return replace(
        row,
        auprc=scores["auprc"],
        interval=scores["auprc_interval"],
        auroc=scores["auroc"],
        target_share=summary["target_share"],
        records=tuple(sorted(result.name for result in results)),
        data=f"{len(results)} held out, {how} ({summary['data']})",
        provenance=summary["data"],
    )


def _write_in_card(model: Path, row: Row) -> None:
    score = {
        "data": f"test split ({row.provenance})",
        "records": len(row.records),
        "target_share": round(row.target_share, 4),
        "auprc": round(row.auprc, 4),
        "auprc_interval": [round(end, 4) for end in row.interval],
        "auroc": round(row.auroc, 4),
    }
    add_score_to_card(model, score)
