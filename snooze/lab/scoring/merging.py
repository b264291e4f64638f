"""A night's rows from several files, sheets or scorers. Each may be a part, a copy or a second opinion."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from snooze.common.notes import Note, joined, quoted
from snooze.common.spans import overlapping
from snooze.lab.scoring.classification import (
    DUPLICATE,
    EVENT,
    FIGURE_OF,
    MOMENT_SECONDS,
    NREM,
    REMARK,
    STAGE,
    Entry,
    ended_as,
    grouped,
    spans_of,
)
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.labels.scoring import NO_STAGE

_DUPLICATE_SHARE = 0.3
_AUTOMATIC = re.compile(
    r"auto(?!r)|machine|program|algorithm|model|predict|comput|somnolyzer|(?<![a-z])ai(?![a-z])",
    re.IGNORECASE,
)
_AUTOMATIC_FILE = re.compile(r".+[-_. ](auto|automatic|autoscor\w*)([-_. ].*)?", re.IGNORECASE)
_CONSENSUS = re.compile("consensus|majority|final|adjudicat", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """The rows of one family, such as the stages, that one scorer has in one sheet of one file."""

    file: ScoringFile
    sheet: str
    scorer: str
    entries: list[Entry]

    @property
    def title(self) -> Note:
        parts = [quoted(part) for part in (self.sheet, self.scorer) if part]
        return joined([Note(self.file.path.name), *parts], " ")

    @property
    def is_automatic(self) -> bool:
        return bool(
            _AUTOMATIC.search(f"{self.sheet} {self.scorer}") or _AUTOMATIC_FILE.fullmatch(self.file.path.stem)
        )

    @property
    def is_consensus(self) -> bool:
        return bool(_CONSENSUS.search(self.scorer + self.sheet))

    def is_named(self, scorer: str | None) -> bool:
        return bool(scorer) and str(scorer).casefold() in (self.sheet.casefold(), self.scorer.casefold())

    def replaces(self, other: "Source", scorer: str | None) -> bool:
        """Say whether this is the scorer that the user chose, and the other another one in the same file."""
        return self.is_named(scorer) and other.file is self.file and not other.is_named(scorer)


def _outline(source: Source) -> set[tuple[int, str | None]]:
    """What it says, to the second, whether it lists epochs or runs."""
    ordered = sorted(source.entries, key=lambda entry: entry.start)
    if ordered[0].outcome == STAGE:
        ordered = [next(run) for _, run in groupby(ordered, key=lambda entry: entry.name)]
    return {(round(entry.start), entry.name) for entry in ordered}


def _are_rivals(family: str, source: Source, other: Source) -> bool:
    # A person's sheet or file replaces the machine's. In one table, the two may complete each other.
    is_one_table = source.file is other.file and source.sheet == other.sheet
    if source.is_automatic and not (other.is_automatic or is_one_table):
        return True
    first = spans_of(source.entries, 1e-3)
    second = spans_of(other.entries, 1e-3)
    if family == "stages" and not all(entry.seconds for entry in (*source.entries, *other.entries)):
        return bool(first[:, 0].min() <= second[:, 0].max() and second[:, 0].min() <= first[:, 0].max())
    return bool(max(overlapping(first, second).mean(), overlapping(second, first).mean()) > _DUPLICATE_SHARE)


def _sources(entries: Sequence[Entry]) -> list[Source]:
    groups = grouped(entries, lambda entry: (entry.file, entry.row.sheet, entry.row.scorer))
    return [Source(*key, group) for key, group in groups.items()]


def _disagreement(used: Source, other: Source, subject: str) -> Note:
    if used.file is other.file:
        opening = Note.of(
            f"{used.file.path.name}: ", quoted(other.scorer or other.sheet), f" has other {subject}"
        )
        choice = quoted(used.scorer or used.sheet)
        return Note.of(opening, ", and only those of ", choice, " were used; choose with --scorer")
    ending = f" score the same {subject} differently, and only the first was used; choose with --scoring"
    return Note.of(used.title, " and ", other.title, ending)


def _find_notes_beside_a_hypnogram(sources: Sequence[Source]) -> None:
    """A log that says "awake" or "REM?" now and then is no second hypnogram."""
    if not any(entry.name in NREM for source in sources for entry in source.entries):
        return
    for source in sources:
        if not any(
            entry.name in NREM or entry.seconds > MOMENT_SECONDS or entry.is_surely_stage or entry.is_chosen
            for entry in source.entries
        ):
            for entry in source.entries:
                entry.end_as(REMARK, "the stages are in another file or sheet")


def merge(entries: Sequence[Entry], scorer: str | None) -> None:
    """Where two sources score the same thing, one counts and the other's rows end as duplicates."""
    _find_notes_beside_a_hypnogram(_sources(ended_as(entries, STAGE)))
    for family, members in grouped(ended_as(entries, STAGE, EVENT), lambda entry: entry.family).items():
        # "Movement" in a file of events is no part of another file's hypnogram.
        sources = [
            source for source in _sources(members) if any(entry.name != NO_STAGE for entry in source.entries)
        ]
        sources.sort(
            key=lambda source: (not source.is_named(scorer), source.is_automatic, not source.is_consensus)
        )
        _choose(family, sources, scorer)


def _choose(family: str, sources: Sequence[Source], scorer: str | None) -> None:
    """Keep each source that has no rival among those before it."""
    subject = family if family in ("stages", "apneas") else "arousals"
    figures = [FIGURE_OF[family]] if family in FIGURE_OF else []
    kept: list[Source] = []
    for source in sources:
        rivals = [
            other for other in kept if other.replaces(source, scorer) or _are_rivals(family, source, other)
        ]
        if not rivals:
            kept.append(source)
            continue
        rival = rivals[0]
        if _outline(source) != _outline(rival) and not rival.is_named(scorer):
            note = _disagreement(rival, source, subject)
            is_settled = source.is_automatic > rival.is_automatic or rival.is_consensus
            rival.file.notes.append(note if is_settled else note.doubting(*figures))
        for entry in source.entries:
            entry.end_as(DUPLICATE, rival.title, f" scores the same {subject}")
    if kept and figures and all(source.is_automatic for source in kept):
        note = Note.of(kept[0].title, f": its {subject} are marked as a machine's, not a scorer's")
        kept[0].file.notes.append(note.doubting(*figures))
