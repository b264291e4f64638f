"""Layouts that are tables in all but form, rewritten as rows of onset, duration, end and event."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from snooze.annotations.cells import Row
from snooze.annotations.event_names import challenge_name
from snooze.annotations.scored_events import EPOCH_SECONDS
from snooze.errors import SnoozeError
from snooze.system.files import read_text
from snooze.tasks import STAGES

_DOMINO_TIME = r"(?:\d+[./]\d+[./]\d+ )?\d+:\d+:\d+(?:[.,]\d+)?"
_LUNA_FACTS = ("start_hms", "start_date", "duration_hms", "duration_sec", "epoch_sec", "class")
_BARE_NAME = re.compile(r"(?:[^\W\d]|[ -]){1,20}\d?")  # with no time or epoch beside it


def is_domino(lines: Sequence[str]) -> bool:
    return any(re.match(r"Signal[ -](ID|Type?):", line) for line in lines[:8])


def domino_rows(lines: Sequence[str]) -> Iterator[Row]:
    """Events are "start-end; duration; name", and a trace is "time; value" at the header's rate."""
    rate = re.search(r"^Rate: *(\d+) *s", "\n".join(lines[:12]), re.MULTILINE)
    for number, line in enumerate(lines, 1):
        if line.strip()[:1].isdigit():
            times, *cells = (cell.strip() for cell in line.split(";"))
            if span := re.fullmatch(rf"({_DOMINO_TIME}) *- *({_DOMINO_TIME})", times):
                # The second cell is a desaturation's depth in some traces, so the end is what counts.
                yield number, [span[1], "", span[2], [*cells, "", ""][len(cells) > 1], ""]
            else:
                yield number, [times, rate[1] if rate else "", "", "", [*cells, ""][0] or "?"]


def luna_rows(lines: Sequence[str]) -> Iterator[Row]:
    """Class, instance, channel, start, stop and more. Short forms lack the channel, or the instance too."""
    epoch = EPOCH_SECONDS
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split("\t")] if "\t" in line.strip() else line.split()
        if len(cells) < 3 or line.startswith("#") or cells[0] in _LUNA_FACTS:
            if cells[:1] == ["epoch_sec"] and re.fullmatch("[1-9][0-9]{0,3}", [*cells, ""][1]):
                epoch = int(cells[1])
            elif 0 < len(cells) < 3 and not line.startswith("#") and cells[0] not in _LUNA_FACTS:
                yield number, [line.strip(), "", "", cells[0], ""]
            continue
        start, stop = cells[3:5] if len(cells) > 4 else cells[-2:]
        name = cells[1] if cells[0] == "SleepStage" and len(cells) > 3 else cells[0]
        if epochs := re.fullmatch(r"e:(\d{1,6}) (?:e:(\d{1,6})|\.)", f"{start} {stop}"):
            start, stop = str((int(epochs[1]) - 1) * epoch), str(int(epochs[2] or epochs[1]) * epoch)
        is_length = stop.startswith("+")
        yield (
            number,
            [
                start,
                (stop[1:] if is_length else ""),
                "" if is_length or not stop.strip(".") else stop,
                name,
                "",
            ],
        )


def is_list_of_stages(lines: Sequence[str]) -> bool:
    """A first line that is no stage may be a heading or an epoch, and a wrong guess would shift them all."""
    names = [line.strip() for line in lines[:200] if line.strip()]
    stages = [bool(_BARE_NAME.fullmatch(name)) and challenge_name(name) in STAGES for name in names]
    return len(names) > 1 and stages[0] and sum(stages) > len(names) / 2


def epoch_rows(lines: Sequence[str]) -> Iterator[Row]:
    """A name a line, for each epoch, as in Luna's .eannot."""
    names = ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())
    for epoch, (number, name) in enumerate(names):
        yield number, [str(epoch * EPOCH_SECONDS), str(EPOCH_SECONDS), "", "", name]


def sidecars(table: Path) -> list[Path]:
    """A BIDS table's own, then those that it inherits from the folders above it, the nearest first."""
    found = [table.with_suffix(".json")]
    parts = set(table.stem.split("_"))
    for folder in table.absolute().parents[:4] if table.stem.startswith("sub-") else ():
        shared = [path for path in folder.glob("*.json") if set(path.stem.split("_")) <= parts]
        found += sorted(
            (path for path in shared if path.stem.endswith("events")), key=lambda path: -len(path.stem)
        )
    return [path for path in dict.fromkeys(path.absolute() for path in found) if path.is_file()]


def sidecar_levels(table: Path) -> dict[str, dict[str, str]]:
    """For each heading, what its codes stand for."""
    levels: dict[str, dict[str, str]] = {}
    for path in sidecars(table) if table.suffix.lower() == ".tsv" else ():
        try:
            content = json.loads(read_text(path))
        except (ValueError, RecursionError):
            raise SnoozeError(f"{path}: is not valid JSON, and {table.name} needs it; correct it") from None
        for heading, entry in content.items() if isinstance(content, dict) else ():
            if isinstance(entry, dict) and isinstance(entry.get("Levels"), dict):
                meanings = {
                    code: str(level.get("Description", "") if isinstance(level, dict) else level)
                    for code, level in entry["Levels"].items()
                }
                levels.setdefault(heading, meanings)
    return levels
