"""The five papers' methods, trained on the same nights and tested on the same held-out ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from snooze.errors import SnoozeError, WriteError
from snooze.inference.card import read_card, write_card
from snooze.metrics.counts import Counts, interval, resampled_scores
from snooze.records.provenance import CHALLENGE, describe_provenance
from snooze_training.cross_validation import CrossValidation, Fold, Scores, run_folds
from snooze_training.data.splits import Partition, Records, folds, hold_out, without
from snooze_training.runs.job import Job
from snooze_training.runs.preparation import Skipped

TEST_SHARE = 100 / 994  # as the winners held out
PROTOCOLS_FOLDER = "paper-protocols"
_HELD_OUT, _HIDDEN_TEST = "held out", "the Challenge's hidden test set"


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
    error: str = ""


def held_out_records(records: Records, seed: int) -> Records:
    """Chosen before anything is prepared, so that they are the same whichever methods are asked for."""
    test = [one for one in hold_out(records, TEST_SHARE, seed + 1)[1] if "arousal" in one.tasks]
    if not test:
        raise SnoozeError("too few records have arousals scored to hold some out; add records")
    return test


def shared_fold(job: Job, records: Records, test: Records) -> Fold:
    people = {record.source.person for record in test} - {""}
    fitted = [record for record in without(records, test) if record.source.person not in people]
    return Fold(Partition(job.recipe.splits(fitted, job.settings, job.seed), test), {_HELD_OUT: test})


def protocol_folds(job: Job, records: Records) -> list[Fold]:
    """Empty where the paper's own protocol is the shared one, or needs the hidden test set."""
    paper = PAPERS.get(job.recipe.method.name)
    if not (paper and paper.protocol):
        return []
    if paper.folds:
        parts = folds(records, paper.folds, job.seed)
    else:
        parts = [hold_out(records, paper.training_share, job.seed)[0]]
        # Its few training nights cannot spare one to validate on, and the paper kept none.
        job = replace(job, settings=replace(job.settings, validation_share=0))
    if not all(parts):
        raise SnoozeError(f"{len(records)} records are too few for {job.recipe.method.name}'s own protocol")
    return [shared_fold(job, records, part) for part in parts]


def reproduce(
    jobs: Sequence[Job],
    prepared: Sequence[tuple[Records, Skipped]],
    test: Records,
    folder: Path,
    with_protocols: bool,
) -> list[Row]:
    validations: dict[tuple[str, bool], CrossValidation] = {}
    errors: dict[tuple[str, bool], str] = {}
    for job, (records, skipped) in zip(jobs, prepared, strict=True):
        name = job.recipe.method.name
        for is_own in (False, True)[: 1 + with_protocols]:
            try:
                if not is_own:
                    validations[name, False] = CrossValidation(
                        job, [shared_fold(job, records, test)], folder, skipped, [name]
                    )
                elif own := protocol_folds(job, records):
                    validations[name, True] = CrossValidation(
                        job, own, folder / PROTOCOLS_FOLDER / name, skipped
                    )
            except WriteError:
                raise
            except SnoozeError as error:
                errors[name, is_own] = str(error)
    failed = run_folds([(one, range(1, len(one.folds) + 1)) for one in validations.values()])
    scores: dict[tuple[str, bool], Scores] = {}
    for key, one in validations.items():
        if why := [failed[one.folder / name] for name in one.names if one.folder / name in failed]:
            errors[key] = why[0]
        elif found := [row for name in one.names for row in (one.scores(name) or {}).get(_HELD_OUT, ())]:
            scores[key] = found
        else:
            errors[key] = "none of the held-out records could be scored"
    return _rows([job.recipe.method.name for job in jobs], scores, errors, folder)


def _rows(
    methods: Sequence[str],
    scores: Mapping[tuple[str, bool], Scores],
    errors: Mapping[tuple[str, bool], str],
    folder: Path,
) -> list[Row]:
    # A night that one method cannot score is left out for all, or their figures could not be compared.
    names = [{one.name for one in found} for (_, is_own), found in scores.items() if not is_own]
    shared, rows = set.intersection(*names) if names else set(), []
    for is_own, method in ((is_own, method) for is_own in (False, True) for method in methods):
        paper = PAPERS.get(method)
        row = Row(method, is_own, (paper.protocol if is_own else paper.result) if paper else None)
        if found := [one for one in scores.get((method, is_own), ()) if is_own or one.name in shared]:
            rows.append(_measured(row, sorted(found, key=lambda one: one.name)))
            if not is_own:
                _write_in_card(folder / method, rows[-1])
        elif not is_own or (method, is_own) in errors:
            rows.append(
                replace(row, error=errors.get((method, is_own), "no record could be scored by every method"))
            )
    return rows


def _measured(row: Row, scores: Scores) -> Row:
    counts = [one.counts["arousal"] for one in scores]
    total, kinds = sum(counts, Counts.empty()), describe_provenance(one.provenance for one in scores)
    how = "by the paper's protocol" if row.is_own_protocol else "the same for all"
    return replace(
        row,
        auprc=total.auprc,
        interval=interval(resampled_scores(counts)["auprc"]),
        auroc=total.auroc,
        target_share=total.target_share,
        records=tuple(one.name for one in scores),
        data=f"{len(scores)} held out, {how} ({kinds})",
    )


def is_comparable(row: Row) -> bool:
    """With the published figure: only a score on the Challenge's own nights is."""
    return row.data.endswith(f"({CHALLENGE})")


def _write_in_card(model: Path, row: Row) -> None:
    card, title = read_card(model), f"test split ({row.data.partition('(')[2]}"
    score = {
        "data": title,
        "records": len(row.records),
        "target_share": round(row.target_share, 4),
        "auprc": round(row.auprc, 4),
        "auprc_interval": [round(end, 4) for end in row.interval],
        "auroc": round(row.auroc, 4),
    }
    write_card(model, replace(card, scores=[*(one for one in card.scores if one["data"] != title), score]))
