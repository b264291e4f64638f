"""score2018.py: the organisers' flags, table and exit status."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from snooze.cli.common import guarded
from snooze.errors import SnoozeError, describe
from snooze.metrics.challenge import count_vec, record_name
from snooze.metrics.counts import Counts

_RULE = "_" * 31


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="score2018.py", description="Score .vec files against reference labels."
    )
    parser.add_argument("vecfiles", metavar="RECORD.vec", nargs="+", help="one probability a line")
    parser.add_argument(
        "-r", "--reference-dir", metavar="DIR", type=Path, default=Path("training"),
        help="holds RECORD/RECORD-arousal.mat (default: training)",
    )  # fmt: skip
    options = parser.parse_args(arguments)
    return guarded(lambda: _print_table(options.vecfiles, options.reference_dir))


def _print_table(vec_files: Sequence[str], reference: Path) -> int:
    print(f"{'Record':<11}  {'AUROC':>8}  {'AUPRC':>8}\n{_RULE}")
    total, status = Counts.empty(), 0
    for vec in vec_files:
        name = record_name(Path(vec))
        try:
            counts, has_right_length = count_vec(Path(vec), reference)
        except (SnoozeError, OSError) as error:
            print(f"{describe(error)}\n{name:<11}  {'error':>8}  {'error':>8}")
            status = 1
            continue
        if not has_right_length:
            print(f"Warning: wrong number of samples in {vec}")
        print(_row(name, counts))
        total += counts
    print(f"{_RULE}\n{_row('Overall', total)}")
    return status


def _row(name: str, counts: Counts) -> str:
    return f"{name:<11}  {counts.auroc:8.6f}  {counts.auprc:8.6f}"
