"""A cohort's summaries as CSV, a row a night."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.system.files import write_text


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
