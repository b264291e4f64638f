"""A cohort's summaries as CSV, a row a night."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.errors import UsageError
from snooze.system.files import write_text


def check_summary_target(path: Path) -> None:
    """A slip on the command line must not cost somebody a table of their own."""
    if path.is_dir():
        raise UsageError(f"{path}: is a folder; --summary takes the name of a file")
    if path.is_file():
        with path.open("rb") as file:
            if (opening := file.read(64)) and b"hours_recorded" not in opening:
                raise UsageError(f"{path}: exists and is no summary; choose another name for --summary")


def as_cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value


def write_summaries(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    ordered = sorted(rows, key=lambda row: row["record"])
    csv.writer(text).writerows(
        [list(ordered[0]), *([as_cell(value) for value in row.values()] for row in ordered)]
    )
    # Excel takes a file for UTF-8 only if it is marked, and plain readers prefer no mark.
    write_text(path, ("\ufeff" if not text.getvalue().isascii() else "") + text.getvalue())
