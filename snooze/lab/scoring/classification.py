"""What each row of a scoring file is. This is decided here for all formats, and every row gets an outcome."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

from snooze.common.arrays import Array
from snooze.common.notes import Note, joined, quoted
from snooze.common.spans import as_spans, overlapping
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES
from snooze.common.words import counted
from snooze.errors import SnoozeError
from snooze.lab.scoring.event_names import (
    LIGHTS_ON,
    Wording,
    chosen_names,
    describes_an_event,
    name_of,
    without_values,
    wording_of,
)
from snooze.lab.scoring.scored_events import NO_NAME, ScoredEvent, ScoringFile
from snooze.labels.options import IGNORE, STAGE_CODES
from snooze.labels.scoring import APNEAS, EPOCH_SECONDS, NO_STAGE, RERA

STAGE, EVENT, DUPLICATE, REMARK, SKIPPED, NOT_UNDERSTOOD = OUTCOMES = (
    "stage",
    "event",
    "duplicate",
    "remark",
    "skipped",
    "not-understood",
)
# A note is a moment, though some systems give it a second or two.
MOMENT_SECONDS = 2
NREM = STAGES[1:4]
FIGURE_OF = {"stages": SLEEP_TIME, "apneas": APNEA_COUNT, RERA: RERA_COUNT}  # by family
_NAMES_SHOWN = 8
Key = TypeVar("Key")


@dataclass(slots=True)
class Entry:
    """A row and what became of it. `start` and `stop` are in seconds, and `name` is the Challenge's."""

    file: ScoringFile
    row: ScoredEvent
    start: float
    stop: float
    name: str | None
    wording: Wording
    is_chosen: bool = False  # the user named its kind
    outcome: str = NOT_UNDERSTOOD
    why: str = ""

    @property
    def seconds(self) -> float:
        return self.stop - self.start

    @property
    def phase(self) -> int:
        """The second of an epoch at which it starts."""
        return round(self.start) % EPOCH_SECONDS

    @property
    def family(self) -> str:
        """Rows of one family cannot overlap."""
        return "stages" if self.outcome == STAGE else "apneas" if self.name in APNEAS else str(self.name)

    @property
    def figure(self) -> str:
        """The figure that it could change."""
        return FIGURE_OF.get(self.family, RERA_COUNT)

    @property
    def place(self) -> Note:
        """Where in its file it is, for a message."""
        if not self.row.line:
            return Note("a row" if math.isnan(self.start) else f"the row at {self.start:g} s")
        if self.row.sheet:
            return Note.of(f"line {self.row.line} of sheet ", quoted(self.row.sheet))
        return Note(f"line {self.row.line}")

    @property
    def is_surely_stage(self) -> bool:
        """By its column or its prefix, whatever stage it may be."""
        is_name = len(self.row.text.split()) <= 4 and not self.wording.is_remark
        return self.row.is_stage or (self.wording.says_stage and is_name)

    def end_as(self, outcome: str, *why: str | Note) -> None:
        self.outcome = outcome
        self.why = Note.of(*why).in_full


def ended_as(entries: Iterable[Entry], *outcomes: str) -> list[Entry]:
    return [entry for entry in entries if entry.outcome in outcomes]


def grouped(entries: Iterable[Entry], key: Callable[[Entry], Key]) -> dict[Key, list[Entry]]:
    groups: dict[Key, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return groups


def spans_of(entries: Iterable[Entry], shortest: float = 0) -> Array:
    return as_spans((entry.start, max(entry.stop, entry.start + shortest)) for entry in entries)


def usual_phase(stages: Sequence[Entry]) -> tuple[int, int]:
    """Give the second of an epoch at which most of them start, and how many do."""
    return Counter(stage.phase for stage in stages).most_common(1)[0]


def classify(file: ScoringFile, rows: Sequence[ScoredEvent], user_names: Mapping[str, str]) -> list[Entry]:
    """Raises SnoozeError for an unreadable row that may be a stage or a breathing event."""
    chosen = chosen_names({text for row in rows for text in (row.text, row.meaning) if text}, user_names)
    entries = []
    for row in rows:
        given = chosen.get(row.text) or chosen.get(row.meaning)
        text = row.meaning or row.text
        name = given or name_of(text) or name_of(row.text)
        stop = row.onset_seconds + row.duration_seconds
        entry = Entry(file, row, row.onset_seconds, stop, name, wording_of(text), bool(given))
        _by_its_words(entry)
        entries.append(entry)
    if lost := [entry for entry in entries if entry.row.fault and _is_lost(entry)]:
        opening = f"{counted(len(lost), 'row')} could not be read and had to be left out, the first at "
        if lost[0].row.line:
            file.warn(Note.of(opening, lost[0].place, ": ", lost[0].row.fault or ""))
        else:
            file.warn(f"{counted(len(lost), 'annotation')} had no readable onset and did not count")
    _join_seconds(entries)
    _join_edges(file, entries)
    _find_notes_among_stages(ended_as(entries, STAGE))
    _find_notes_among_events(ended_as(entries, EVENT))
    return entries


def _is_movement(entry: Entry) -> bool:
    """Names such as "Movement" and "L" may be an epoch without a stage, or only an event."""
    is_stated = entry.is_surely_stage or entry.is_chosen
    text = entry.row.text
    return entry.name == NO_STAGE and not is_stated and (text.upper() == "L" or describes_an_event(text))


def _by_its_words(entry: Entry) -> None:
    name = entry.name
    if _is_movement(entry) and 0 < entry.seconds < EPOCH_SECONDS / 2:
        entry.end_as(SKIPPED, "it is too short to be an epoch")
    elif name in STAGES or name == NO_STAGE:
        entry.end_as(STAGE)
    elif name in (IGNORE, LIGHTS_ON):
        # "Artefact" in a column of stages is an epoch without a stage.
        is_epoch = entry.row.is_stage and name == IGNORE and not entry.is_chosen
        entry.name = NO_STAGE if is_epoch else name
        entry.end_as(STAGE if is_epoch else SKIPPED)
    elif entry.is_chosen:
        entry.end_as(EVENT)
    elif entry.wording.is_deleted:
        entry.end_as(SKIPPED, "the scorer struck it out")
    elif entry.wording.is_remark and not entry.row.is_stage and (name or entry.seconds <= MOMENT_SECONDS):
        entry.end_as(REMARK)
    elif name:
        entry.end_as(EVENT)
    elif entry.row.is_unrelated and not (entry.wording.mentions_breathing or entry.wording.mentions_arousal):
        entry.end_as(SKIPPED, "its file lists it apart from the breathing events")
    else:
        entry.end_as(NOT_UNDERSTOOD, "its name is not recognised")


def _is_lost(entry: Entry) -> bool:
    """Give an unreadable row its outcome, and say whether it may have meant something."""
    row = entry.row
    wording = entry.wording
    fault = row.fault or ""
    has_time = not math.isnan(entry.start)
    is_nameless = row.text in (NO_NAME, "?") or not re.search(r"[^\W\d_]", row.text)
    if entry.outcome in (STAGE, EVENT) and (has_time or not is_nameless):
        may_count = entry.outcome == STAGE or entry.name in APNEAS
    elif entry.outcome == NOT_UNDERSTOOD:
        is_code = row.text.strip("-").isdigit() and row.is_stage
        is_telling = entry.is_surely_stage or wording.mentions_breathing
        may_count = has_time if is_nameless and not is_code else is_telling
    else:
        may_count = False
    if may_count:
        raise SnoozeError(Note.of(f"{entry.file.path}: ", entry.place, ": ", fault))
    figures = []
    if entry.outcome == EVENT:
        figures.append(RERA_COUNT)
    if entry.name == LIGHTS_ON:
        figures.append(SLEEP_TIME)
    entry.file.doubt(Note.of(entry.place, " cannot be read: ", fault), *figures)
    if entry.outcome in (SKIPPED, REMARK) and not figures:
        entry.end_as(entry.outcome, fault)
    else:
        entry.end_as(REMARK if is_nameless else NOT_UNDERSTOOD, fault)
    entry.name = None
    return entry.outcome == NOT_UNDERSTOOD


def _join_seconds(entries: Sequence[Entry]) -> None:
    """Where a table has a row for each second of an event, each run of rows is one event."""
    seconds = [entry for entry in entries if entry.row.duration_seconds in (0, 1) and not entry.row.fault]
    seconds.sort(key=lambda entry: (entry.row.scorer, entry.row.text, entry.start))
    steps = [
        round(entry.start - before.start, 2) if before.row.text == entry.row.text else None
        for before, entry in pairwise(seconds)
    ]
    if 2 * steps.count(1) < len(entries) + 2:
        return
    for entry, step in zip(seconds, [None, *steps], strict=True):
        if step not in (0, 1):
            first = entry
        first.stop = entry.start + 1
        if first is not entry:
            entry.end_as(DUPLICATE, "a later second of ", first.place)


def _join_edges(file: ScoringFile, entries: Sequence[Entry]) -> None:
    """A row for an event's start and one for its end are one event."""
    edges = [entry for entry in entries if entry.outcome == EVENT and entry.wording.edge]
    opened: dict[tuple[str | None, str, str, str], Entry] = {}
    for entry in sorted(edges, key=lambda entry: (entry.start, entry.wording.edge == "start")):
        key = (entry.name, entry.row.channel, entry.row.sheet, entry.row.scorer)
        if entry.wording.edge == "start":
            opened[key] = entry
        elif first := opened.pop(key, None):
            first.stop = entry.start
            entry.end_as(DUPLICATE, "the end of ", first.place)
        else:
            entry.end_as(NOT_UNDERSTOOD, "it ends an event that never began")
            file.warn(Note.of(entry.place, " ends an event that never began"), entry.figure)


def _find_notes_among_stages(stages: Sequence[Entry]) -> None:
    """A note such as "awake" or "L" reads as a stage, but is not written as this file's stages are."""
    moments = [stage for stage in stages if stage.seconds <= MOMENT_SECONDS]
    suspects = [stage for stage in moments if not (stage.is_surely_stage or stage.is_chosen)]
    if not suspects:
        return
    sure = {stage.name for stage in stages if stage.is_surely_stage}
    phase, on_grid = usual_phase(stages)
    has_grid = on_grid >= max(0.7 * len(stages), 4)
    for entry, is_within in zip(suspects, _are_within_longer_stages(suspects, stages), strict=True):
        may_be_event = entry.row.text.upper() in ("L", "R") or _is_movement(entry)
        if entry.name in NREM and entry.phase == phase:
            continue
        if _lacks_its_prefix(entry, sure):
            entry.end_as(REMARK, "this file's stages have a prefix or a column of their own")
        elif is_within:
            entry.end_as(REMARK, "it has no duration, and lies within a stage that has one")
        elif may_be_event and has_grid and entry.phase != phase and entry.start > EPOCH_SECONDS:
            entry.end_as(REMARK, "it does not begin an epoch, so it is a side or a movement")


def _lacks_its_prefix(entry: Entry, prefixed: Collection[str | None]) -> bool:
    """Some systems write "Stage 2" but plain "Wake" and "REM"."""
    is_letter = len(entry.row.text) == 1 and entry.name == NO_STAGE
    return "W" in prefixed or entry.name in prefixed or (bool(prefixed) and is_letter)


def _are_within_longer_stages(moments: Sequence[Entry], stages: Sequence[Entry]) -> Array:
    """That only tells where most stages have a duration."""
    longer = [stage for stage in stages if stage.seconds > MOMENT_SECONDS]
    is_usual = sum(stage.name in STAGES for stage in longer) > len(moments)
    starts = as_spans((entry.start, entry.start + 1e-6) for entry in moments)
    return overlapping(starts, spans_of(longer if is_usual else []))


def _find_notes_among_events(events: Sequence[Entry]) -> None:
    """An event lasts some time, and a scoring system names it in the same way each time."""
    wordy = [event for event in events if not event.wording.is_plain]
    counts = Counter(without_values(event.row.text) for event in wordy)
    has_durations = any(event.seconds > MOMENT_SECONDS for event in events)
    has_plain_apneas = any(event.wording.is_plain and event.name in APNEAS for event in events)
    for entry in (event for event in wordy if not event.is_chosen):
        is_rare = counts[without_values(entry.row.text)] < 3
        is_sentence = is_rare and len(entry.row.text.split()) > 2
        is_apnea = entry.name in APNEAS
        is_out_of_place = (has_durations or is_rare) if is_apnea else (has_durations and is_sentence)
        if entry.seconds <= MOMENT_SECONDS and is_out_of_place:
            entry.end_as(REMARK)
        elif is_apnea and is_sentence and has_plain_apneas:
            entry.end_as(NOT_UNDERSTOOD, "it may be a breathing event or a remark")


def unrecognised(entries: Sequence[Entry]) -> Note | None:
    """Return a warning about the names that are not understood, if there are any."""
    unknown = Counter[str]()
    for entry in entries:
        if entry.outcome == NOT_UNDERSTOOD and not entry.row.fault:
            unknown[without_values(entry.row.text)] += entry.row.row_count
    if not unknown:
        return None
    listed = [Note.of(quoted(text), f" ({count})") for text, count in unknown.most_common(_NAMES_SHOWN)]
    more = f" and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
    advice = "map them with --event-name TEXT=KIND"
    if all(re.fullmatch(r"-?[\d.]+", text) for text in unknown):
        advice = (
            "such codes differ between systems, so say what each means with --event-name CODE=KIND, "
            f"or name their table: --stage-codes {'|'.join(STAGE_CODES)}"
        )
    return Note.of("event names not recognised: ", joined(listed, ", "), f"{more}; {advice}")
