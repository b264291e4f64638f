"""The table that a night's report saves.

Format 3 has a row for each decision that was ever made, and one for each candidate that waits. Format 2 has a
row for each RERA, with the time at which the file was saved, and format 1 has only its onset, its duration
and its state. Every row repeats the recording and the format, so that a spreadsheet cannot lose them.
"""

import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from snooze.common.notes import Note, quoted
from snooze.errors import SnoozeError, note_of, reading
from snooze.lab.review.decisions import (
    MODEL,
    REMOVED,
    SCORER,
    SOURCES,
    STATES,
    UNDECIDED,
    Decision,
    Rera,
    key_of_candidate,
)
from snooze.system.tables import Row, cell_at, plain_heading, read_rows_of_file

FORMAT_VERSION = 3
PREFIX = "listed RERA "
# The only row of a review that lists nothing, which must still say whose it is.
NOTHING_LISTED = "no listed RERA"
# Keeps a spreadsheet from reading a digest as a number.
DIGEST_PREFIX = "samples-"
NAME = re.compile(r"(.+)\.review.*\.(csv|xlsx?|ods)", re.IGNORECASE)
_TEXT = (".csv", ".tsv", ".txt")
_OPENING_BYTES = 4000
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class ReviewFile:
    """`recording` is a digest of the night's samples, which format 1 lacks."""

    path: Path
    decisions: Sequence[Decision]
    recording: str | None
    notes: Sequence[Note] = ()


def opening_of(path: Path) -> str:
    """Return the first text in a table or a workbook, in lower case, and nothing for any other file."""
    content = b""
    with suppress(Exception):  # a damaged file is told of when it is read
        if path.suffix.lower() in _TEXT and path.is_file():
            with path.open("rb") as file:
                content = file.read(_OPENING_BYTES)
        elif path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as archive:
                for part in {"xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"} & set(archive.namelist()):
                    with archive.open(part) as member:
                        content += member.read(_OPENING_BYTES)
    return content.replace(b"\0", b"").decode(errors="replace").lower()


def is_review(path: Path) -> bool:
    """Know it by its content, or by its name where it has no rows or cannot be looked into."""
    opening = opening_of(path)
    if PREFIX.strip().lower() in opening or ("margins" in opening and "saved" in opening):
        return True
    return bool(NAME.fullmatch(path.name)) and not re.search(r"\d", opening) and path.is_file()


def _rows(path: Path) -> list[Row]:
    if path.suffix.lower() in _TEXT:
        return [row for row in read_rows_of_file(path) if not row[1][0].lower().startswith("sep=")]
    if path.suffix.lower() != ".xlsx":
        raise SnoozeError(f"{path}: a review is not read in this format; save it as CSV")
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as file:
        sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
        listed = sheet.iter_rows(max_row=_MOST_ROWS + 2, max_col=30, values_only=True)
        rows = [["" if value is None else str(value).strip() for value in row] for row in listed]
    return [(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]


def read_review_file(path: Path) -> ReviewFile:
    (_, headings), *rows = _rows(path) or [(0, [])]
    places = {plain_heading(heading): place for place, heading in enumerate(headings)}
    if not {"onset", "duration", "event"} <= set(places):
        raise SnoozeError(
            f"{path}: a review needs the columns onset, duration and event; save it again from the report"
        )
    if len(rows) > _MOST_ROWS:
        raise SnoozeError(f"{path}: has over {_MOST_ROWS:,} rows, which is more than one night's review")
    decisions = []
    recordings = set()
    notes = []
    for line, cells in rows:
        row = {name: cell_at(cells, place) for name, place in places.items()}
        recordings |= {row.get("recording", "").removeprefix(DIGEST_PREFIX)} - {""}
        written = row.get("decided") or row.get("saved")
        time = _time(written or "")
        if written and time is None:
            notes = [
                Note(f"{path.name}: its times were rewritten, as by a spreadsheet, so their order is unknown")
            ]
        try:
            if row["event"].lower() != NOTHING_LISTED.lower():
                decisions.append(_decision(row, time))
        except ValueError as error:
            raise SnoozeError(Note.of(f"{path}: line {line}: ", note_of(error))) from None
    if len(recordings) > 1:
        raise SnoozeError(f"{path}: holds the reviews of several recordings; keep one night's rows")
    return ReviewFile(path, decisions, next(iter(recordings), None), notes)


def _time(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _decision(row: Mapping[str, str], time: float | None) -> Decision:
    version = _number(row.get("format") or "1")
    if version > FORMAT_VERSION:
        raise SnoozeError(
            f"its format is {version:g}, and this release reads up to {FORMAT_VERSION}; upgrade Snooze"
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise SnoozeError(
            Note.of("its format is ", quoted(row["format"]), ", so its columns may have shifted")
        )
    rera = _rera(row)
    if row.get("id") and row.get("rera"):
        # The page guards initials against a spreadsheet's formulas with an apostrophe.
        scorer = row.get("scorer", "").removeprefix("'")
        return Decision(rera, row["id"], row["rera"], scorer, time, tuple(row.get("replaces", "").split()))
    # A row of an earlier format, or one that was typed in.
    key = f"added {rera.start:.3f}" if rera.source == SCORER else key_of_candidate(rera)
    if rera.state == UNDECIDED:
        return Decision(rera, key, key)
    return Decision(rera, f"{rera.state}-{rera.start:.3f}-{round(1000 * (time or 0))}", key, time=time)


def _rera(row: Mapping[str, str]) -> Rera:
    state = " ".join(row["event"].split()).lower().removeprefix(PREFIX.lower())
    if state not in (*STATES, REMOVED):
        raise SnoozeError(
            Note.of(quoted(row["event"]), f" is no decision; a listed RERA is {' or '.join(STATES)}")
        )
    onset = _number(row["onset"])
    duration = _number(row["duration"])
    if not (0 <= onset < math.inf and 0 < duration < math.inf):
        raise SnoozeError("its onset and its duration must be numbers of seconds")
    source = row.get("source", "").lower()
    has_margins = row.get("margins", "yes" if "id" not in row else "no").lower() != "no"
    return Rera(onset, round(onset + duration, 6), state, source if source in SOURCES else MODEL, has_margins)
