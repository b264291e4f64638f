"""snooze-train cache."""

import argparse
from datetime import datetime
from itertools import groupby
from pathlib import Path

from snooze.cli.common import number
from snooze.errors import SnoozeError, UsageError
from snooze.system.console import print_table, say
from snooze.system.files import size_in_words
from snooze_training.cli.job_options import WORK
from snooze_training.data.cache_upkeep import entries, prune


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "action",
        choices=("list", "prune"),
        nargs="?",
        default="list",
        help="prune removes what is stale, which no run can use again; it never removes what a running job "
        "uses",
    )
    add(
        "--work",
        metavar="DIR",
        type=Path,
        default=Path(WORK),
        help=f"the folder of the cache (default: {WORK})",
    )
    add("--method", metavar="M", action="append", default=[], help="only this method's records")
    more = parser.add_mutually_exclusive_group()
    more.add_argument(
        "--unused-for",
        metavar="DAYS",
        type=number(float, 0),
        help="also prune what no run has used for this long",
    )
    more.add_argument(
        "--all", action="store_const", const=0.0, dest="unused_for", help="prune all that is not in use"
    )


def run(options: argparse.Namespace) -> int:
    cache = options.work / "cache"
    if not cache.is_dir():
        raise SnoozeError(f"{options.work}: holds no cache; name the folder with --work")
    if options.action == "prune":
        removed, kept = prune(cache, options.method, options.unused_for)
        print(
            f"removed {len(removed)} records, which frees "
            f"{size_in_words(sum(entry.size for entry in removed))}"
        )
        if kept:
            say(f"kept {len(kept)} records that a running job uses")
        return 0
    if options.unused_for is not None:
        raise UsageError("--unused-for and --all are for 'snooze-train cache prune'")
    rows = [["method", "records", "size", "in use", "stale", "last used"]]
    for method, group in groupby(entries(cache), lambda entry: entry.method):
        records = list(group)
        counts = [
            sum(entry.is_in_use for entry in records),
            sum(entry.is_stale and not entry.is_in_use for entry in records),
        ]
        used = datetime.fromtimestamp(max(entry.last_used for entry in records))
        if not options.method or method in options.method:
            rows.append(
                [
                    method,
                    str(len(records)),
                    size_in_words(sum(entry.size for entry in records)),
                    *map(str, counts),
                    f"{used:%Y-%m-%d}",
                ]
            )
    print_table(rows)
    return 0
