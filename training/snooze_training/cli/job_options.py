"""The options that the training commands share."""

import argparse
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze_training.registry import RECIPES
from snooze_training.settings import PRESETS

WORK = ".snooze-work"

METHOD_HELP = f"a Python file of your own, or one of {', '.join(RECIPES)}"
FOLDERS: dict[str, Any] = {"metavar": "DIR", "type": Path, "nargs": "+", "action": "extend"}


def _credit(text: str) -> tuple[Path, str]:
    folder, _, credit = text.partition("=")
    if not credit.strip() or not Path(folder).is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not DIR=TEXT with a folder that exists")
    return Path(folder).resolve(), credit.strip()


def add_options(parser: argparse.ArgumentParser) -> None:
    """For a command that trains one method."""
    add = parser.add_argument
    add("method", metavar="METHOD", help=METHOD_HELP)
    add_data_options(parser, "shipped, which made the bundled models; with --init, fine-tune")
    add_training_options(parser)
    add("--init", metavar="MODEL", help="start from this model's weights: a name such as winner, or a folder")


def add_data_options(parser: argparse.ArgumentParser, default_preset: str) -> None:
    """Those that decide what the cache holds."""
    add = parser.add_argument
    parser.set_defaults(
        init=None,
        splits=None,
        group_by=None,
        restart=False,
        credit=[],
        device=None,
        score_on=[],
        weights=[],
        sweep=[],
        resume_from=None,
        keep_trained=False,
        plan=False,
        split_seed=None,
        seeds=None,
        models=None,
    )
    add("--data", **FOLDERS, default=[], help="folders of scored records to train on")
    add("--preset", choices=PRESETS, help=f"the settings to train with (default: {default_preset})")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="change a preset's setting, or a keyword-only parameter of your train(); METHOD:NAME=VALUE does "
        "so for one of several methods",
    )
    add(
        "--include",
        metavar="PATH",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="for a method of your own, add these files or folders to the model, at the same place relative "
        "to the method's file",
    )
    add(
        "--seed",
        metavar="S",
        type=common.number(int, 0),
        default=0,
        help="the random seed; the same seed gives the same result (default: 0)",
    )
    add(
        "--teacher",
        metavar="MODEL",
        help="also learn from this model's outputs; give a name such as winner, or a folder of models with "
        "a drcnn",
    )
    add(
        "--work",
        metavar="DIR",
        type=Path,
        help=f"the folder for the cache and checkpoints (default: {WORK} beside OUT, or here)",
    )
    add(
        "--splice",
        **FOLDERS,
        default=[],
        help="for compact, records whose wake and deep sleep are joined to the clips' EEG",
    )
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser, "records, or networks,")


def add_training_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    common.add_split_options(parser)
    add(
        "--split-seed",
        metavar="S",
        type=common.number(int, 0),
        help="the random seed that chooses the held-out records (default: that of --seed)",
    )
    add(
        "--plan",
        action="store_true",
        help="print the epochs, disk, memory and time that it needs, and do not train",
    )
    add(
        "--credit",
        metavar="DIR=TEXT",
        type=_credit,
        action="append",
        default=[],
        help="whom the card credits for the records in DIR",
    )
    add("--restart", action="store_true", help="train from the start even if there are checkpoints")
    add(
        "--device",
        choices=("auto", "cpu", "gpu"),
        help="what to train on; your own train() is told through a keyword-only parameter called device "
        "(default: auto, which is a GPU if there is one)",
    )
    add(
        "--keep-trained",
        action="store_true",
        help="where your own train() finished but no model came of it, take what it saved although the "
        "code has changed since",
    )


def add_seeds_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seeds",
        metavar="S",
        type=common.number(int, 0),
        nargs="+",
        help="train a model with each of these seeds on one split, as NAME-seedS, and give their "
        "mean and spread",
    )
