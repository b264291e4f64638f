"""A bare hypnogram: a name or code for each epoch, a line each, all on one line, or as a JSON list."""

import json
import re
from dataclasses import replace
from itertools import groupby

from snooze.common.tasks import STAGES
from snooze.lab.scoring.event_names import challenge_name
from snooze.lab.scoring.formats.table_layout import usual_role
from snooze.lab.scoring.scored_events import NotScoring, ScoredEvent, ScoringFile
from snooze.lab.scoring.times import parse_clock
from snooze.records.start_time import DAY_SECONDS, Start

_NAME = re.compile(r"(?:[^\W\d]|[ -]){1,20}\d?")  # with no time or epoch beside it
_CODE = re.compile(r"(-?\d|1\d)(?:[.,]0*(?:e\+00)?)?")
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d(?: ?[ap]m)?", re.IGNORECASE)
_MOST_TITLE_LINES = 3


def _title_lines(opening: list[str]) -> list[str]:
    """Alice puts the patient's fields and the recording's start and end above its codes."""
    heads = [line for line in opening[:12] if not _CODE.fullmatch(line)]
    if not 0 < len(heads) <= _MOST_TITLE_LINES < len(opening) or heads != opening[: len(heads)]:
        return []
    is_heading = len(heads) == 1 and re.fullmatch(r"\D{3,}", heads[0])
    return heads if is_heading or _CLOCK.search(" ".join(heads)) else []


def _title_and_entries(file: ScoringFile) -> tuple[str, list[tuple[int, str]]]:
    """Entries come with their lines. An empty line among them is an epoch without a stage."""
    lines = [(number, line.strip(" \t,;\"'")) for number, line in enumerate(file.lines, 1)]
    lines = [(number, line) for number, line in lines if line[:1] not in ("#", "[")]
    while lines and not lines[-1][1]:
        lines.pop()
    filled = [index for index, (_, line) in enumerate(lines[:40]) if line]
    if not filled:
        return "", []
    titles = _title_lines([lines[index][1] for index in filled])
    skipped = len(titles) or int(usual_role(lines[filled[0]][1]) == "stage")
    lines = lines[filled[skipped] :] if skipped < len(filled) else []
    if len(lines) == 1:
        return "", [(lines[0][0], cell.strip("\"'")) for cell in re.split(r"\s*[,;]\s*|\s+", lines[0][1])]
    # Some editors double every line end.
    return " ".join(titles), lines if any(line for _, line in lines[1::2]) else lines[::2]


def recognises(file: ScoringFile) -> bool:
    """A first line that is no stage may be a heading or an epoch, and a wrong guess would shift them all."""
    opening = replace(file, given_text="\n".join(file.lines[:400]))
    entries = [entry for _, entry in _title_and_entries(opening)[1][:200] if entry]
    if len(entries) > 3 and all(
        _CODE.fullmatch(entry) or entry.lower() in ("?", "nan", "na", "n/a") for entry in entries
    ):
        return True
    stages = [bool(_NAME.fullmatch(entry)) and challenge_name(entry) in STAGES for entry in entries]
    opens_well = bool(entries) and (stages[0] or entries[0] == "?")
    is_mostly_stages = any(stages) and sum(stages) + entries.count("?") > len(entries) / 2
    return len(entries) > 1 and opens_well and is_mostly_stages


def read(file: ScoringFile) -> list[ScoredEvent]:
    title, entries = _title_and_entries(file)
    clocks = [clock.second for text in _CLOCK.findall(title) if (clock := parse_clock(text))]
    if len(clocks) != 2:
        return _epochs(entries, file.epoch_length(len(entries)))
    stated = (clocks[1] - clocks[0]) % DAY_SECONDS
    is_by_second = abs(stated - len(entries)) <= 60 < len(entries) and not file.options.epoch_seconds
    seconds = 1 if is_by_second else file.epoch_length(len(entries))
    return _epochs(entries, seconds, file.head_start(Start(None, clocks[0])))


def read_json(file: ScoringFile) -> list[ScoredEvent]:
    try:
        content = json.loads(file.text)
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict):
        content = next((value for key, value in content.items() if usual_role(key) == "stage"), None)
    is_list = isinstance(content, list) and not any(
        isinstance(value, list | dict | bool) for value in content
    )
    if not (content and is_list):
        raise NotScoring(f"{file.path}: is not a JSON list of stages, which is the only JSON that is read")
    entries = [(0, "" if value is None else str(value).strip()) for value in content]
    return _epochs(entries, file.epoch_length(len(entries)))


def _epochs(entries: list[tuple[int, str]], seconds: float, shift: float = 0) -> list[ScoredEvent]:
    rows = []
    position = 0
    for entry, group in groupby(entries, key=lambda pair: pair[1]):
        run = list(group)
        name = code[1] if (code := _CODE.fullmatch(entry)) else entry or "?"
        timing = (shift + position * seconds, len(run) * seconds)
        rows.append(
            ScoredEvent(*timing, name, is_stage=True, line=run[0][0], is_counted=True, row_count=len(run))
        )
        position += len(run)
    return rows
