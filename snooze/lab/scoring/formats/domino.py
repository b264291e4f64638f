"""SOMNOmedics Domino's text exports, a file for each trace."""

import re
from collections.abc import Iterator, Sequence

from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.scored_events import NotScoring, ScoredEvent, ScoringFile
from snooze.system.tables import Row

_TIME = r"(?:\d+[./]\d+[./]\d+ )?\d+:\d+:\d+(?:[.,]\d+)?"


def recognises(file: ScoringFile) -> bool:
    return any(re.match(r"Signal[ -](ID|Type?):", line) for line in file.lines[:8])


def read(file: ScoringFile) -> list[ScoredEvent]:
    if any(re.match("Sample Rate|Signal Type: *Analog", line) for line in file.lines[:8]):
        raise NotScoring(
            f"{file.path}: is a signal, not scoring; give Domino's sleep profile and event files"
        )
    return read_rows(file, list(_rows(file.lines)), ";")


def _rows(lines: Sequence[str]) -> Iterator[Row]:
    """Events are "start-end; duration; name", and a trace is "time; value" at the header's rate."""
    rate = re.search(r"^Rate: *(\d+) *s", "\n".join(lines[:12]), re.MULTILINE)
    for number, line in enumerate(lines, 1):
        if line.strip()[:1].isdigit():
            times, *cells = (cell.strip() for cell in line.split(";"))
            first, second = [*cells, "", ""][:2]
            if span := re.fullmatch(rf"({_TIME}) *- *({_TIME})", times):
                # The first cell is a desaturation's depth in some traces, so the end is what counts.
                yield number, [span[1], "", span[2], second if len(cells) > 1 else first, ""]
            else:
                yield number, [times, rate[1] if rate else "", "", "", first or "?"]
