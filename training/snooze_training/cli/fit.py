"""snooze-train fit."""

import argparse
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.inference.card import Card, read_card
from snooze.inference.model_folder import check_replaceable
from snooze.metrics.uncertainty import describe_spread
from snooze.records import identity
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.system.console import say
from snooze.system.files import check_space
from snooze_training.cli import job_options
from snooze_training.data.splits import Records
from snooze_training.own_methods import adopt_weights
from snooze_training.pipeline import fit
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.registry import OwnFunctions
from snooze_training.runs.job import Job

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
        default=[],
        help="for a file of your own, do not train but take these files, or this folder's (default for "
        "a file with "
        "only load: those beside it that it names)",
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


def _check_target(target: Path) -> None:
    """Found out now, not after hours of training."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise SnoozeError(f"{target.parent}: cannot be written; choose another --models")
    check_replaceable(target)
    check_space(target, _MODEL_BYTES, "the model")


def run(options: argparse.Namespace) -> int:
    if not (options.models or options.plan):
        raise UsageError("give the folder for the model with --models OUT")
    scored = _unseen_sets(options)
    folder = options.models or Path("models")
    implied = {"test_share": 0.0} if scored else {}
    jobs = job_options.make_jobs(
        options, [options.method], folder.absolute().parent / job_options.WORK, implied
    )
    jobs = [replace(job, resume_from=options.resume_from) for job in jobs]
    targets = {job.seed: folder / f"{options.name or job.name}{job.suffix}" for job in jobs}
    for job in jobs:
        _check_request(job, targets[job.seed], options)

    def lay_out(job: Job, records: Records) -> list[PlannedModel]:
        partition = job.partition(job.usable(records))
        card_sets = dict(scored)
        if partition.test:
            card_sets["test split"] = [record.source.path for record in partition.test]
        if job.start and not card_sets:
            say(
                "warning: no record is held out, so there is no score before and after; add records "
                "or --score-on"
            )
        return [PlannedModel(job, partition, targets[job.seed], card_sets=card_sets)]

    recipe = jobs[0].recipe
    if isinstance(recipe, OwnFunctions) and (options.weights or not recipe.can_train):
        if options.plan or options.seeds or options.splits:
            raise UsageError("nothing is trained here, so --plan, --seeds and --splits do not apply")
        adopt_weights(jobs[0], targets[options.seed], options.weights, find_records(options.data), scored)
    elif options.plan:
        show_plan(jobs, options.data, options.group_by, lay_out)
        return 0
    else:
        with planned(jobs, options.data, options.group_by, lay_out) as models:
            if errors := fit(models):
                raise SnoozeError("\n".join(dict.fromkeys(errors.values())))
    cards = [read_card(target) for target in targets.values()]
    for card, target in zip(cards, targets.values(), strict=True):
        _report(card)
        print(target)
    if len(cards) > 1:
        _report_spread(cards)
    return 0


def _check_request(job: Job, target: Path, options: argparse.Namespace) -> None:
    if not options.plan:
        _check_target(target)
    if options.weights and job.recipe.has_networks:
        raise UsageError("--weights is for a file with its own load(); to start from a model, use --init")
    if options.seeds and options.resume_from:
        raise UsageError("--resume-from names one run, so give it one --seed")
    if job.start and job.start.member.folder.resolve() == target.resolve():
        raise UsageError(f"{target} is the starting model; name the new one with --name")
    own_file = job.recipe.own_file
    if own_file and own_file.path.resolve().is_relative_to(target.resolve()):
        raise UsageError(f"{target} holds {own_file.path.name}, and would be replaced; choose another --name")
    if job.given and not job.given.networks:
        raise UsageError(
            f"{job.given.path} lists folds, which are for cross-validate; fit needs train and validation"
        )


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
