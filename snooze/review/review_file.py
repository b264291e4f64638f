"""The table that a night's report saves, and which of several is the night's review.

Format 2 has the columns onset, duration, event, source, margins, recording, saved and format. Format 1 has
only the first three. Every row repeats the last three, so that editing in a spreadsheet cannot lose them.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from snooze.errors import SnoozeError, note_of
from snooze.notes import Note, quoted
from snooze.review.decisions import MODEL, SOURCES, STATES, Rera, Review
from snooze.system.tables import cell_at, plain_heading, read_rows_of_file

FORMAT_VERSION = 2
PREFIX = "listed RERA "
# Keeps a spreadsheet from reading a digest as a number.
DIGEST_PREFIX = "samples-"
_NAME = re.compile(r"(.+)\.review.*\.csv", re.IGNORECASE)


def is_review(path: Path) -> bool:
    """By its content, or by its name and headings if it has no rows."""
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        with suppress(OSError), path.open("rb") as file:
            opening = file.read(2000).replace(b"\0", b"").lower()
            return PREFIX.lower().encode() in opening or (b"margins" in opening and b"saved" in opening)
    return False


def read_review_file(path: Path) -> Review:
    (_, headings), *rows = read_rows_of_file(path) or [(0, [])]
    places = {plain_heading(heading): place for place, heading in enumerate(headings)}
    if not {"onset", "duration", "event"} <= set(places):
        raise SnoozeError(
            f"{path}: a review needs the columns onset, duration and event; save it again from the report"
        )
    reras = []
    recordings = set()
    times = []
    for line, cells in rows:
        row = {name: cell_at(cells, place) for name, place in places.items()}
        try:
            reras.append(_rera(row))
            if row.get("saved"):
                moment = datetime.fromisoformat(row["saved"])
                times.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        except ValueError as error:
            raise SnoozeError(Note.of(f"{path}: line {line}: ", note_of(error))) from None
        recordings |= {row.get("recording", "").removeprefix(DIGEST_PREFIX)} - {""}
    if len(recordings) > 1:
        raise SnoozeError(f"{path}: holds the reviews of several recordings; keep one night's rows")
    return Review(path, sorted(set(reras)), next(iter(recordings), None), max(times, default=None))


def _rera(row: dict[str, str]) -> Rera:
    if row.get("format", "").removesuffix(".0") not in ("", "1", str(FORMAT_VERSION)):
        raise SnoozeError(
            f"its format is {row['format']!r}, and this release reads up to {FORMAT_VERSION}; upgrade Snooze"
        )
    state = " ".join(row["event"].split()).lower().removeprefix(PREFIX.lower())
    if state not in STATES:
        raise SnoozeError(
            Note.of(quoted(row["event"]), f" is no decision; a listed RERA is {' or '.join(STATES)}")
        )
    try:
        onset, duration = (float(row[name].replace(",", ".")) for name in ("onset", "duration"))
    except ValueError:
        onset = duration = math.nan
    if not (0 <= onset < 1e6 and 0 < duration < 1e6):
        raise SnoozeError("its onset and its duration must be numbers of seconds")
    source = row.get("source", "").lower()
    return Rera(
        onset,
        round(onset + duration, 6),
        state,
        source if source in SOURCES else MODEL,
        row.get("margins", "").lower() != "no",
    )


def newest_review(paths: Sequence[Path], name: str, digest: str, seconds: float) -> Review:
    """Of those that are this recording's. If there is none, but one is named after it, that is an error."""
    own: list[Review] = []
    foreign: list[Review] = []
    for review in map(read_review_file, paths):
        if review.recording:
            is_own = review.recording == digest
        else:
            # Format 1 does not say whose it is, so its name and its times must fit.
            named = _NAME.fullmatch(review.path.name)
            is_own = (not named or named[1].lower() == name.lower()) and all(
                rera.stop <= seconds + 1 for rera in review.reras
            )
        (own if is_own else foreign).append(review)
    refusals = [
        Note(f"{other.path.name}: is the review of another recording, so it was not used")
        for other in foreign
    ]
    if foreign and not own:
        raise SnoozeError(
            f"{foreign[0].path}: is the review of another recording; move it away, or review this night"
        )
    # A review that states its time began from any that does not.
    newest = max(
        own,
        key=lambda review: (
            review.saved or 0,
            review.path.stat().st_mtime_ns,
            len(review.path.name),
            review.path.name,
        ),
    )
    return replace(newest, notes=refusals)


def describe_review(review: Review) -> str:
    counts = ", ".join(f"{sum(rera.state == state for rera in review.reras)} {state}" for state in STATES)
    when = (
        f"saved {datetime.fromtimestamp(review.saved):%Y-%m-%d %H:%M}"
        if review.saved
        else "which does not state its recording"
    )
    return f"review <- {review.path.name}, {when}: {counts}"
