"""Luna's .annot. Its .eannot is an ordinary hypnogram."""

import re
from collections.abc import Iterator
from dataclasses import replace

from snooze.lab.scoring.formats.fields import with_roles
from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.labels.scoring import EPOCH_SECONDS
from snooze.system.tables import Row

_FACTS = ("start_hms", "start_date", "duration_hms", "duration_sec", "epoch_sec", "class")


def read(file: ScoringFile) -> list[ScoredEvent]:
    events = []
    for row in read_rows(file, list(_rows(file))):
        cells = _cells(file.lines[row.line - 1])
        events.append(replace(row, cells=cells[:5], passed_over=_fields(cells)))
    return with_roles(file, events)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split("\t")] if "\t" in line.strip() else line.split()


def _fields(cells: list[str]) -> dict[str, str]:
    """Give the instance and the metadata, which go by their keys or else by their places."""
    fields = {"instance": cells[1]} if len(cells) > 3 else {}
    for place, item in enumerate(re.split("[;|]", ";".join(cells[5:])), 1):
        key, equals, value = item.rpartition("=")
        fields[key if equals else f"meta {place}"] = value
    return {heading: value for heading, value in fields.items() if value.strip(".")}


def _rows(file: ScoringFile) -> Iterator[Row]:
    """Class, instance, channel, start, stop and more. Short forms lack the channel, or the instance too."""
    epoch = file.options.epoch_seconds or EPOCH_SECONDS
    for number, line in enumerate(file.lines, 1):
        cells = _cells(line)
        if not cells or line.startswith("#"):
            continue
        if cells[0] in _FACTS:
            if cells[0] == "epoch_sec" and re.fullmatch("[1-9][0-9]{0,3}", cells[-1]):
                epoch = int(cells[-1])
        elif len(cells) < 3:
            yield number, [line.strip(), "", "", cells[0], ""]
        else:
            start, stop = cells[3:5] if len(cells) > 4 else cells[-2:]
            name = cells[1] if cells[0] == "SleepStage" and len(cells) > 3 else cells[0]
            if epochs := re.fullmatch(r"e:(\d{1,6}) (?:e:(\d{1,6})|\.)", f"{start} {stop}"):
                start = str((int(epochs[1]) - 1) * epoch)
                stop = str(int(epochs[2] or epochs[1]) * epoch)
            if stop.startswith("+"):
                yield number, [start, stop[1:], "", name, ""]
            else:
                yield number, [start, "", stop if stop.strip(".") else "", name, ""]
