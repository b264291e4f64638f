"""Plain aligned tables, which read the same in a terminal, a log and a pipe."""

from collections.abc import Sequence

from snooze.cli.common import printable


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
        )
