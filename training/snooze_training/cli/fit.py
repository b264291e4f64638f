"""snooze-train fit."""

import argparse
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.inference.card import Card, read_card
from snooze.metrics.uncertainty import describe_spread
from snooze.records import identity
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.system.console import print_table, say
from snooze.system.files import check_space
from snooze_training.cli import job_options
from snooze_training.cli.applicable_options import trains_nothing
from snooze_training.cli.jobs import check_targets, make_jobs
from snooze_training.data.splits import Records
from snooze_training.own_methods.adopting import adopt_weights
from snooze_training.pipeline import fit
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.runs.job import BaseJob
from snooze_training.runs.own_job import OwnJob

_MODEL_BYTES = 40_000_000


def _name(text: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name of letters, digits, dots and dashes")
    return text


def configure(parser: argparse.ArgumentParser) -> None:
    job_options.add_options(parser)
    add = parser.add_argument
    add(
        "--models",
        metavar="OUT",
        type=Path,
        help="the folder of models to save the model in; it is required unless you give --plan",
    )
    add("--name", type=_name, help="the name of the model and its folder (default: the method's name)")
    add(
        "--score-on",
        **job_options.FOLDERS,
        default=[],
        help="score the model on these records and save the score in its card; they are not trained on",
    )
    job_options.add_seeds_option(parser)
    add(
        "--weights",
        metavar="PATH",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="for a file of your own, do not train but take these files, or this folder's (default for a "
        "file with only load: those that it is shown to need)",
    )
    add(
        "--sweep",
        metavar="NAME=A,B",
        action="append",
        default=[],
        help="train a model for each of a setting's values, or for each combination if you repeat the flag, "
        "and print their validation scores; no test night is scored",
    )
    add(
        "--resume-from",
        metavar="RUN",
        type=Path,
        help="go on from this run's checkpoints, whatever has changed",
    )


def _unseen_sets(options: argparse.Namespace) -> dict[str, list[Path]]:
    sets = {"/".join(folder.resolve().parts[-2:]): find_records([folder]) for folder in options.score_on}
    trained_on = {}
    for path in find_records([*options.data, *options.splice]) if sets else ():
        with suppress(SnoozeError, OSError):  # a bad record is named when the records are prepared
            trained_on[identity.of_samples(open_record(path))] = path
    for record in (record for records in sets.values() for record in records):
        if not record.is_file():
            raise SnoozeError(f"{record}: no record there; check --score-on")
        if original := trained_on.get(identity.of_samples(open_record(record))):
            raise UsageError(
                f"{record} is in both --data and --score-on (as {original.name}); "
                "a score needs unseen records"
            )
    return sets


def _check_room(target: Path) -> None:
    """Found out now, not after hours of training."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise SnoozeError(f"{target.parent}: cannot be written; choose another --models")
    check_space(target, _MODEL_BYTES, "the model")


def run(options: argparse.Namespace) -> int:
    _check_request(options)
    scored = _unseen_sets(options)
    folder = options.models or Path("models")
    implied = {"test_share": 0.0} if scored else {}
    jobs = make_jobs(options, [options.method], folder.absolute().parent / job_options.WORK, implied)
    first = jobs[0]
    if first.given and not first.given.networks:
        raise UsageError(
            f"{first.given.path} lists folds, which are for cross-validate; fit needs train and validation"
        )
    targets = {job.suffix: folder / f"{options.name or job.name}{job.suffix}" for job in jobs}
    lay_out = partial(_lay_out, targets, scored)
    if options.plan:
        show_plan(jobs, options.data, options.group_by, lay_out)
        return 0
    check_targets(options, first, targets.values())
    _check_room(targets[first.suffix])
    errors = {}
    if isinstance(first, OwnJob) and trains_nothing(options, first.definition):
        adopt_weights(first, targets[first.suffix], options.weights, find_records(options.data), scored)
    else:
        with planned(jobs, options.data, options.group_by, lay_out) as models:
            errors = fit(models)
    _report_all([(job, targets[job.suffix]) for job in jobs if targets[job.suffix] not in errors])
    if errors:
        raise SnoozeError(_in_words(errors, len(jobs)))
    return 0


def _check_request(options: argparse.Namespace) -> None:
    if not (options.models or options.plan):
        raise UsageError("give the folder for the model with --models OUT")
    if options.resume_from and (options.seeds or options.sweep):
        raise UsageError("--resume-from names one run, so give it one --seed and no --sweep")
    if options.sweep and options.score_on:
        raise UsageError(
            "--sweep compares models on the validation nights alone; leave out --score-on, and score the "
            "model that you choose with snooze evaluate"
        )


def _lay_out(
    targets: Mapping[str, Path], scored: Mapping[str, list[Path]], job: BaseJob, records: Records
) -> list[PlannedModel]:
    partition = job.partition(job.usable(records))
    card_sets = dict(scored)
    if job.swept and not partition.networks[0].validation:
        raise UsageError("--sweep needs validation nights; add records, or raise validation_share")
    if partition.test and not job.swept:
        card_sets["test split"] = [record.source.path for record in partition.test]
    if job.start and not card_sets:
        say(
            "warning: no record is held out, so there is no score before and after; add records or --score-on"
        )
    return [PlannedModel(job, partition, targets[job.suffix], card_sets=card_sets)]


def _in_words(errors: Mapping[Path, str], model_count: int) -> str:
    names: dict[str, list[str]] = {}
    for target, why in errors.items():
        names.setdefault(why, []).append(target.name)
    return "\n".join(f"{', '.join(names[why])}: {why}" if model_count > 1 else why for why in names)


def _report_all(written: Sequence[tuple[BaseJob, Path]]) -> None:
    cards = [read_card(target) for _, target in written]
    if written and written[0][0].swept:
        _print_sweep(written, cards)
        return
    for card, (_, target) in zip(cards, written, strict=True):
        _report(card)
        print(target)
    if len(cards) > 1:
        _report_spread(cards)


def _print_sweep(written: Sequence[tuple[BaseJob, Path]], cards: Sequence[Card]) -> None:
    rows = [["model", *written[0][0].swept, "AUPRC", "AUROC", "nights", "measured on"]]
    for (job, target), card in zip(written, cards, strict=True):
        for score in card.scores or [{}]:
            figures = [
                "n/a" if score.get(name) is None else f"{score[name]:.3f}" for name in ("auprc", "auroc")
            ]
            data = [str(score.get("records", 0)), score.get("data", "")]
            rows.append([str(target), *job.swept.values(), *figures, *data])
    print_table(rows)
    say("the best of these was chosen on the validation nights, so score it on others with snooze evaluate")


def _report_spread(cards: Sequence[Card]) -> None:
    by_data: dict[str, list[float]] = {}
    for score in (score for card in cards for score in card.scores if score["auprc"] is not None):
        by_data.setdefault(score["data"], []).append(score["auprc"])
    for data, scores in by_data.items():
        print(f"AUPRC {describe_spread(scores)}, on {data}")


def _report(card: Card) -> None:
    for score in card.scores:
        if score["auprc"] is not None and score.get("auprc_before") is not None:
            seen = score["seen_by_starting_model"]
            say(
                f"held-out AUPRC {score['auprc_before']:.3f} before and {score['auprc']:.3f} after, on "
                f"{score['data']}"
                + (f"; the starting model trained on {seen} of these records" if seen else "")
            )
            if score["auprc"] < score["auprc_before"]:
                say(
                    f"warning: fine-tuning made the model worse on these held-out records. Keep using "
                    f"{card.started_from['name']}, or fine-tune on more nights"
                )
        elif score["auprc"] is not None:
            say(f"AUPRC {score['auprc']:.3f} on {score['data']}")
    if card.skipped_records:
        say(f"warning: {len(card.skipped_records)} record(s) were skipped; the card lists them")
