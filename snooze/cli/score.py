"""Score .vec files against reference labels, with the organisers' flags, table and exit status."""

import argparse
from pathlib import Path

from snooze.errors import SnoozeError, describe
from snooze.metrics.challenge import count_vec, record_name
from snooze.metrics.counts import Counts
from snooze.system.files import with_wildcards_expanded

_RULE = "_" * 31


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("vecfiles", metavar="RECORD.vec", nargs="+", help="one probability a line")
    parser.add_argument(
        "-r",
        "--reference-dir",
        metavar="DIR",
        type=Path,
        default=Path("training"),
        help="holds RECORD/RECORD-arousal.mat (default: training)",
    )


def run(options: argparse.Namespace) -> int:
    print(f"{'Record':<11}  {'AUROC':>8}  {'AUPRC':>8}\n{_RULE}")
    total = Counts.empty()
    status = 0
    for typed in options.vecfiles:
        for vec in with_wildcards_expanded([typed]):
            name = record_name(vec)
            try:
                counts, has_right_length = count_vec(vec, options.reference_dir)
            except (SnoozeError, OSError) as error:
                print(f"{describe(error)}\n{name:<11}  {'error':>8}  {'error':>8}")
                status = 1
                continue
            if not has_right_length:
                print(f"Warning: wrong number of samples in {typed if Path(typed) == vec else vec}")
            print(_row(name, counts))
            total += counts
    print(f"{_RULE}\n{_row('Overall', total)}")
    return status


def _row(name: str, counts: Counts) -> str:
    return f"{name:<11}  {counts.auroc:8.6f}  {counts.auprc:8.6f}"
