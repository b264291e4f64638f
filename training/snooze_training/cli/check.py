"""snooze-train check."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from snooze.cli import common
from snooze.cli.batch import Batch
from snooze.cli.table import print_table
from snooze.errors import SnoozeError, UsageError
from snooze.frozen.card import Card, write_card
from snooze.frozen.model import FrozenModel
from snooze.frozen.part import Part
from snooze.records.locate import find_records
from snooze.records.provenance import describe_kinds
from snooze_training.checking import Checker, summarise_checks, unusable
from snooze_training.cli.request import FOLDERS
from snooze_training.thresholds import NightReader, choose_thresholds

SUMMARY = (
    "check a model's outputs on each family of channels, choose its thresholds, and write both on its card"
)
Result = TypeVar("Result")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model's name or folder")
    parser.add_argument("--data", **FOLDERS, default=[], help="labelled records that it has not trained on")
    parser.add_argument(
        "--thresholds-on", **FOLDERS, default=[], help="such records, to choose event thresholds on"
    )
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def _title(folder: Path) -> str:
    return "/".join(folder.resolve().parts[-2:])


def _over(
    folder: Path, part: Part, options: argparse.Namespace, kind: Callable[..., Callable[[Path], Result]]
) -> list[Result]:
    records = find_records([folder])
    if seen := [record.stem for record in records if part.card.was_trained_on(record.stem)]:
        raise UsageError(f"{part.name} trained on {seen[0]}; this needs records that it has not seen")
    batch = Batch(records, options)
    results = list(
        batch.results(kind(FrozenModel([part]).source, common.reader(options, len(records))), _title(folder))
    )
    if batch.exit_status():
        raise SnoozeError(f"{folder}: not every record could be used, so the card was left as it was")
    return results


def _check_outputs(part: Part, options: argparse.Namespace) -> Card:
    checks = [
        one
        for folder in options.data
        for one in summarise_checks(_title(folder), _over(folder, part, options, Checker))
    ]
    checks[:0] = [
        check for check in part.card.checks if check.get("data") not in {one["data"] for one in checks}
    ]
    card, keys = (
        replace(part.card, checks=checks, unusable=unusable(checks)),
        ("output", "channels", "auroc", "share", "mean_output", "data"),
    )
    print_table([list(keys), *sorted([str(check.get(key)) for key in keys] for check in checks)])
    for output, families in card.unusable.items():
        for family, why in families.items():
            common.say(f"{output} is not usable with {family}: {why}")
    return card


def _choose_thresholds(part: Part, options: argparse.Namespace) -> Card:
    nights = {_title(folder): _over(folder, part, options, NightReader) for folder in options.thresholds_on}
    chosen = choose_thresholds(list(nights.values()))
    if not chosen:
        raise SnoozeError("--thresholds-on needs records with arousals or apneas scored")
    print(", ".join(f"{output} threshold {value:g}" for output, value in chosen.items()))
    data = " and ".join(
        f"{title} ({describe_kinds(one.name for one in own)})" for title, own in nights.items()
    )
    threshold = chosen.pop("arousal", part.card.event_threshold)
    return replace(
        part.card,
        event_threshold=threshold,
        side_thresholds=part.card.side_thresholds | chosen,
        thresholds_chosen_on=data,
    )


def run(options: argparse.Namespace) -> int:
    first, *others = common.open_model(options.model, None).parts
    if others or not (options.data or options.thresholds_on):
        raise UsageError("give one model, and records with --data or --thresholds-on")
    for folders, step in ((options.data, _check_outputs), (options.thresholds_on, _choose_thresholds)):
        if folders:
            write_card(first.folder, step(Part(first.folder, first.name), options))
    return 0
