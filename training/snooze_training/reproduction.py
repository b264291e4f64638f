"""The five papers' methods, trained on the same nights and tested on the same held-out ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.inference.card import read_card, write_card
from snooze.metrics.counts import Counts, interval, resampled_scores
from snooze.records.provenance import CHALLENGE, describe_provenance
from snooze_training.cross_validation import HELD_OUT, CrossValidation, Scores, run_folds
from snooze_training.data.splits import Partition, Records, folds, hold_out, without
from snooze_training.plan.models import PlannedModel
from snooze_training.runs.job import Job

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

    result: Figure
    protocol: Figure | None = None
    folds: int = 0
    training_share: float = 0.0


_UNFITTED = Figure("0.261", "the 968 Challenge training nights that it was not fitted on")
PAPERS = {
    "drcnn": Paper(Figure("0.54", _HIDDEN_TEST)),
    "resnet-lstm": Paper(Figure("0.43", _HIDDEN_TEST)),
    "wavelet-ann": Paper(_UNFITTED, _UNFITTED, training_share=26 / 994),
    "distance-cnn": Paper(
        Figure("0.19", _HIDDEN_TEST), Figure("0.192", "three folds of the Challenge's training set"), folds=3
    ),
    "lstm-qda": Paper(Figure("0.10", "part of the Challenge's hidden test set")),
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
    is_comparable: bool = False  # with the published figure, as only a score on the Challenge's own nights is
    provenance: str = ""
    error: str = ""


def held_out_records(records: Records, seed: int) -> Records:
    """Chosen before anything is prepared, so that they are the same whichever methods are asked for."""
    test = [record for record in hold_out(records, TEST_SHARE, seed + 1)[1] if "arousal" in record.tasks]
    if not test:
        raise SnoozeError("too few records have arousals scored to hold some out; add records")
    return test


def held_out_model(job: Job, records: Records, test: Records, target: Path) -> PlannedModel:
    """Lay out a model that is trained without the test records, or any other of the same people."""
    people = {record.source.person for record in test} - {""}
    fitted = [record for record in without(records, test) if record.source.person not in people]
    return PlannedModel(
        job, Partition(job.recipe.splits(fitted, job.settings, job.seed), test), target, {HELD_OUT: test}
    )


def protocol_folds(job: Job, records: Records, folder: Path) -> list[PlannedModel]:
    """Lay out the paper's own protocol, unless that is the shared one or needs the hidden test set."""
    paper = PAPERS.get(job.name)
    if not (paper and paper.protocol):
        return []
    if paper.folds:
        parts = folds(records, paper.folds, job.seed)
    else:
        parts = [hold_out(records, paper.training_share, job.seed)[0]]
        # Its few training nights cannot spare one to validate on, and the paper kept none.
        job = replace(job, settings=replace(job.settings, validation_share=0))
    if not all(parts):
        raise SnoozeError(f"{len(records)} records are too few for {job.name}'s own protocol")
    own_folder = folder / PROTOCOLS_FOLDER / job.name
    return [
        held_out_model(job, records, part, own_folder / f"fold{number}")
        for number, part in enumerate(parts, 1)
    ]


def reproduce(models: Sequence[PlannedModel], folder: Path) -> list[Row]:
    """Train and score the models, and return a row for each method and protocol."""
    groups: dict[tuple[str, bool], list[PlannedModel]] = {}
    for model in models:
        is_own_protocol = model.target.parent != folder
        groups.setdefault((model.job.name, is_own_protocol), []).append(model)
    validations = {key: CrossValidation(group) for key, group in groups.items()}
    failed = run_folds(list(validations.values()))
    scores: dict[tuple[str, bool], Scores] = {}
    errors = {}
    for key, validation in validations.items():
        reasons = [failed[model.target] for model in validation.models if model.target in failed]
        found = [
            row for name in validation.names for row in (validation.scores(name) or {}).get(HELD_OUT, ())
        ]
        if reasons or not found:
            errors[key] = reasons[0] if reasons else "none of the held-out records could be scored"
        else:
            scores[key] = found
    return _rows(list(dict.fromkeys(model.job.name for model in models)), scores, errors, folder)


def _rows(
    methods: Sequence[str],
    scores: Mapping[tuple[str, bool], Scores],
    errors: Mapping[tuple[str, bool], str],
    folder: Path,
) -> list[Row]:
    # A night that one method cannot score is left out for all, or their figures could not be compared.
    names = [{score.name for score in found} for (_, is_own), found in scores.items() if not is_own]
    shared = set.intersection(*names) if names else set()
    rows = []
    for is_own, method in ((is_own, method) for is_own in (False, True) for method in methods):
        paper = PAPERS.get(method)
        row = Row(method, is_own, (paper.protocol if is_own else paper.result) if paper else None)
        if found := [score for score in scores.get((method, is_own), ()) if is_own or score.name in shared]:
            rows.append(_measured(row, sorted(found, key=lambda score: score.name)))
            if not is_own:
                _write_in_card(folder / method, rows[-1])
        elif not is_own or (method, is_own) in errors:
            rows.append(
                replace(row, error=errors.get((method, is_own), "no record could be scored by every method"))
            )
    return rows


def _measured(row: Row, scores: Scores) -> Row:
    counts = [score.counts["arousal"] for score in scores]
    total = sum(counts, Counts.empty())
    kinds = describe_provenance(score.provenance for score in scores)
    how = "by the paper's protocol" if row.is_own_protocol else "the same for all"
    return replace(
        row,
        auprc=total.auprc,
        interval=interval(resampled_scores(counts)["auprc"]),
        auroc=total.auroc,
        target_share=total.target_share,
        records=tuple(score.name for score in scores),
        data=f"{len(scores)} held out, {how} ({kinds})",
        is_comparable=kinds == CHALLENGE,
        provenance=kinds,
    )


def _write_in_card(model: Path, row: Row) -> None:
    card = read_card(model)
    title = f"test split ({row.provenance})"
    score = {
        "data": title,
        "records": len(row.records),
        "target_share": round(row.target_share, 4),
        "auprc": round(row.auprc, 4),
        "auprc_interval": [round(end, 4) for end in row.interval],
        "auroc": round(row.auroc, 4),
    }
    write_card(
        model, replace(card, scores=[*(score for score in card.scores if score["data"] != title), score])
    )
