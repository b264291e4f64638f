"""A bare hypnogram: a stage's name or code for each epoch, a line each or all on one line."""

import re

from snooze.annotations.event_names import challenge_name
from snooze.annotations.formats.table_layout import is_stage_heading
from snooze.annotations.scored_events import ScoredEvent, ScoringFile
from snooze.tasks import STAGES

_NAME = re.compile(r"(?:[^\W\d]|[ -]){1,20}\d?")  # with no time or epoch beside it
_CODE = re.compile(r"(-?\d)(?:[.,]0*(?:e\+00)?)?")


def _entries(file: ScoringFile) -> list[str]:
    """Comments and a heading are left out. An empty line among the rest is an epoch without a stage."""
    lines = [line.strip(" \t,;\"'") for line in file.lines if not line.lstrip().startswith(("#", "["))]
    lines = "\n".join(lines).strip("\n").split("\n")
    is_coded = all(_CODE.fullmatch(line) for line in lines[1:9] if line) and len(lines) > 2
    if is_stage_heading(lines[0]) or (is_coded and len(lines[0]) > 2 and not re.search(r"\d", lines[0])):
        lines = "\n".join(lines[1:]).strip("\n").split("\n")
    if len(lines) == 1:
        return [cell.strip("\"'") for cell in re.split(r"\s*[,;]\s*|\s+", lines[0])]
    # Some editors double every line end.
    return lines[::2] if not any(lines[1::2]) else lines


def recognises(file: ScoringFile) -> bool:
    """A first line that is no stage may be a heading or an epoch, and a wrong guess would shift them all."""
    if file.suffix == ".eannot":
        return True
    entries = [entry for entry in _entries(file)[:200] if entry]
    if len(entries) > 3 and all(_CODE.fullmatch(one) or one.lower() in ("?", "nan") for one in entries):
        return True
    stages = [bool(_NAME.fullmatch(entry)) and challenge_name(entry) in STAGES for entry in entries]
    opens_well = bool(entries) and (stages[0] or entries[0] == "?")
    return (
        len(entries) > 1
        and opens_well
        and any(stages)
        and sum(stages) + entries.count("?") > len(entries) / 2
    )


def read(file: ScoringFile) -> list[ScoredEvent]:
    entries = _entries(file)
    seconds = file.epoch_length(len(entries))
    names = [code[1] if (code := _CODE.fullmatch(entry)) else entry or "?" for entry in entries]
    return [ScoredEvent(number * seconds, seconds, name, is_stage=True) for number, name in enumerate(names)]
