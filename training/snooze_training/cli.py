"""The snooze-train command. TensorFlow is imported only once the arguments are known to be good."""

import argparse
import os
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from snooze.cli import common
from snooze.errors import SnoozeError, UsageError
from snooze.frozen.card import CARD_NAME, read_card
from snooze.frozen.model import FrozenModel, ModelSource
from snooze.records.locate import find_records
from snooze.records.provenance import kind_of
from snooze.system.workers import Workers
from snooze_training.backend import start_tensorflow
from snooze_training.registry import RECIPES, get_recipe
from snooze_training.settings import PRESETS, Settings

if TYPE_CHECKING:
    from snooze_training.fitting import Job

_WORK = ".snooze-work"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="snooze-train", description="Train, cross-validate and import models."
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    fit = commands.add_parser("fit", help="train a method and freeze it into a folder of models")
    cross = commands.add_parser("cross-validate", help="score a method on records left out in turn")
    for command in (fit, cross):
        command.add_argument("method", metavar="METHOD", choices=RECIPES, help=", ".join(RECIPES))
        command.add_argument(
            "--data",
            metavar="DIR",
            type=Path,
            nargs="+",
            action="extend",
            required=True,
            help="labelled records",
        )
        command.add_argument("--preset", choices=PRESETS, default="shipped", help="default: shipped")
        command.add_argument(
            "--set", metavar="NAME=VALUE", action="append", default=[], help="override a preset's setting"
        )
        command.add_argument("--seed", metavar="S", type=common.number(int, 0), default=0, help="default: 0")
        command.add_argument(
            "--teacher", metavar="DIR", type=Path, help="a folder of models whose drcnn teaches"
        )
        command.add_argument(
            "--work",
            metavar="DIR",
            type=Path,
            help=f"cache and checkpoints (default: {_WORK} beside OUT, or here)",
        )
        common.add_channel_option(command)
        common.add_scoring_options(command)
        common.add_worker_options(command)
    fit.add_argument(
        "--score-on", metavar="DIR", type=Path, nargs="+", action="extend", default=[],
        help="records to score for the card; they are never fitted",
    )  # fmt: skip
    cross.add_argument("--folds", metavar="K", type=common.number(int, 2), default=4, help="default: 4")

    published = commands.add_parser(
        "import-published", help="make a drcnn model from the Challenge winner's weights"
    )
    source = published.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", metavar="DIR", type=Path, nargs="?", help="holds the four weight files")
    source.add_argument("--download", action="store_true", help="fetch them from the authors' repository")
    published.add_argument("--url", help="with --download: a mirror of the folder that holds the four files")
    for command in (fit, published):
        command.add_argument(
            "--models", metavar="OUT", type=Path, required=True, help="gets a folder for the model"
        )
    fit.set_defaults(run=_fit)
    cross.set_defaults(run=_cross_validate)
    published.set_defaults(run=_import_published)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    options = _parser().parse_args(arguments)
    options.command_line = shlex.join(["snooze-train", *arguments])
    return common.guarded(lambda: options.run(options))


def _teacher(folder: Path) -> ModelSource:
    model = (
        FrozenModel.named(folder) if (folder / CARD_NAME).is_file() else FrozenModel.named("drcnn", folder)
    )
    if not {"wake", "apnea"} <= set(model.outputs):
        raise UsageError(
            f"{folder}: {model.name} cannot teach; a teacher gives wake and apnea too, as drcnn does"
        )
    return model.source


def _job(options: argparse.Namespace, work: Path) -> "Job":
    overrides = {name: value for name, _, value in (text.partition("=") for text in options.set)}
    Settings(steps=1, batch_size=1, learning_rate=0).overridden(overrides)
    teacher = _teacher(options.teacher) if options.teacher else None
    start_tensorflow()
    from snooze_training.fitting import Job

    recipe = get_recipe(options.method)
    if options.preset not in recipe.presets:
        raise UsageError(
            f"{options.method} has no preset {options.preset!r}; it has {', '.join(recipe.presets)}"
        )
    settings = recipe.presets[options.preset].overridden(overrides)
    return Job(
        recipe, settings, options.work or work, options.seed, options.command_line, teacher,
        common.reader(options, len(find_records([*options.data, *getattr(options, "score_on", [])]))),
    )  # fmt: skip


def _fit(options: argparse.Namespace) -> int:
    score_on = {"/".join(folder.resolve().parts[-2:]): find_records([folder]) for folder in options.score_on}
    trained_on = {path.resolve() for path in find_records(options.data)}
    for record in (record for records in score_on.values() for record in records):
        if not record.is_file():
            raise SnoozeError(f"{record}: no record there; check --score-on")
        if record.resolve() in trained_on:
            raise UsageError(f"{record} is in both --data and --score-on; a score needs unseen records")
    # Found out now, not after hours of training.
    options.models.mkdir(parents=True, exist_ok=True)
    if not os.access(options.models, os.W_OK):
        raise SnoozeError(f"{options.models}: cannot be written; choose another --models")
    job = _job(options, options.models.absolute().parent / _WORK)
    from snooze_training.fitting import fit, prepare_records

    records = prepare_records(job, options.data, Workers(options.jobs, options.scheduler))
    folder = fit(job, records, options.models, score_on)
    for score in read_card(folder).scores:
        if score["auprc"] is not None:
            common.say(f"AUPRC {score['auprc']:.3f} on {score['data']}")
    print(folder)
    return 0


def _cross_validate(options: argparse.Namespace) -> int:
    job = _job(options, Path(_WORK))
    from snooze.scoring.evaluation import summarise
    from snooze_training.cross_validation import cross_validate
    from snooze_training.fitting import prepare_records

    records = prepare_records(job, options.data, Workers(options.jobs, options.scheduler))
    parts = list(cross_validate(job, records, options.folds))
    print(f"{'fold':<8}{'records':>8}{'AUROC':>10}{'AUPRC':>10}  data")
    for name, results in [*enumerate(parts, 1), ("gross", [result for part in parts for result in part])]:
        for kind in sorted({kind_of(result.name) for result in results}):
            summary = summarise(
                [options.method], [result for result in results if kind_of(result.name) == kind]
            )
            (found,) = summary["methods"]
            print(
                f"{name:<8}{summary['record_count']:>8}{found['auroc']:>10.6f}{found['auprc']:>10.6f}  {kind}"
            )
    return 0


def _import_published(options: argparse.Namespace) -> int:
    from snooze.downloads import winner
    from snooze.downloads.transfer import checked_url

    source = checked_url(options.url or winner.URL) if options.download else str(options.folder)
    with tempfile.TemporaryDirectory() as downloads:
        print(winner.install(source, options.models / "drcnn", Path(downloads, "winner")))
    return 0
