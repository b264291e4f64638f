"""A cohort's summaries as CSV, a row a night."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.common.notes import Note
from snooze.system.files import write_text
from snooze.system.tables import as_cell


def row_without_figures(name: str, why: Note) -> dict[str, Any]:
    """Make the row of a night whose review was refused. It opens as every summary's row does."""
    return {"record": name, "hours_recorded": None, "warnings": why.without_folder().text}


def write_summaries(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    fullest = max(rows, key=len)
    writer = csv.DictWriter(text, list(fullest))
    writer.writeheader()
    for row in sorted(rows, key=lambda row: row["record"]):
        writer.writerow({column: as_cell(value) for column, value in row.items()})
    # Excel takes a file for UTF-8 only if it is marked, and plain readers prefer no mark.
    write_text(path, ("\ufeff" if not text.getvalue().isascii() else "") + text.getvalue())
