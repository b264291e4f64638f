"""snooze-train check."""

import argparse
from dataclasses import replace
from pathlib import Path

from snooze.cli import common
from snooze.cli.batch import Batch
from snooze.cli.table import print_table
from snooze.errors import UsageError
from snooze.frozen.card import write_card
from snooze.records.locate import find_records
from snooze_training.checking import Checker, summarise_checks, unusable
from snooze_training.cli.request import FOLDERS

SUMMARY = "check each output of a model on each family of channels, and write the verdict on its card"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model's name or folder")
    parser.add_argument("--data", **FOLDERS, default=[], help="labelled records that it has not trained on")
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def _title(folder: Path) -> str:
    return "/".join(folder.resolve().parts[-2:])


def run(options: argparse.Namespace) -> int:
    model = common.open_model(options.model, None)
    if len(model.parts) > 1 or not options.data:
        raise UsageError("give one model, and records with --data")
    (part,), checks, status = model.parts, [], 0
    for folder in options.data:
        records = find_records([folder])
        if seen := [record.stem for record in records if part.card.was_trained_on(record.stem)]:
            raise UsageError(f"{part.name} trained on {seen[0]}; a check needs unseen records")
        batch = Batch(records, options)
        checker = Checker(model.source, common.reader(options, len(records)))
        checks += summarise_checks(
            _title(folder), list(batch.results(checker, f"checking on {_title(folder)}"))
        )
        status |= batch.exit_status()
    if status:
        return status
    earlier = [
        check for check in part.card.checks if check.get("data") not in {one["data"] for one in checks}
    ]
    card = replace(part.card, checks=earlier + checks, unusable=unusable(earlier + checks))
    write_card(part.folder, card)
    keys = ("output", "channels", "auroc", "share", "mean_output", "data")
    print_table([list(keys), *sorted([str(check[key]) for key in keys] for check in card.checks)])
    for output, families in card.unusable.items():
        for family, why in families.items():
            common.say(f"{output} is not usable with {family}: {why}")
    return 0
