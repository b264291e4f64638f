"""A night's rows from several files, sheets or scorers. Each may be a part, a copy or a second opinion."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from snooze.common.arrays import Array
from snooze.common.notes import Note, joined, quoted
from snooze.common.spans import as_spans, overlapping
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES
from snooze.lab.scoring.classification import DUPLICATE, EVENT, MOMENT_SECONDS, REMARK, STAGE, Entry
from snooze.lab.scoring.scored_events import ScoringFile
from snooze.labels.scoring import APNEAS, RERA

_DUPLICATE_SHARE = 0.3
_NREM = STAGES[1:4]
_AUTOMATIC = re.compile(
    r"auto(?!r)|machine|program|algorithm|model|predict|comput|(?<![a-z])ai(?![a-z])", re.IGNORECASE
)
_AUTOMATIC_FILE = re.compile(r".+[-_. ](auto|automatic|autoscor\w*)([-_. ].*)?", re.IGNORECASE)
_CONSENSUS = re.compile("consensus|majority|final|adjudicat", re.IGNORECASE)
_FIGURES = {"stages": [SLEEP_TIME], "apneas": [APNEA_COUNT], RERA: [RERA_COUNT]}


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

    def is_named(self, scorer: str | None) -> bool:
        return bool(scorer) and str(scorer).casefold() in (self.sheet.casefold(), self.scorer.casefold())

    def replaces(self, other: "Source", scorer: str | None) -> bool:
        """Say whether this is the scorer that the user chose, and the other another one in the same file."""
        return self.is_named(scorer) and other.file is self.file and not other.is_named(scorer)


def _family(entry: Entry) -> str:
    return "stages" if entry.outcome == STAGE else "apneas" if entry.name in APNEAS else str(entry.name)


def _overlapping_share(entries: Sequence[Entry], others: Sequence[Entry]) -> float:
    def spans(listed: Sequence[Entry]) -> Array:
        return as_spans((entry.start, max(entry.stop, entry.start + 1e-3)) for entry in listed)

    return float(overlapping(spans(entries), spans(others)).mean())


def _outline(source: Source) -> set[tuple[int, str | None]]:
    """What it says, to the second, whether it lists epochs or runs."""
    ordered = sorted(source.entries, key=lambda entry: entry.start)
    pairs = zip([None, *ordered], ordered, strict=False)
    changes = [
        entry
        for before, entry in pairs
        if not (entry.outcome == STAGE and before and before.name == entry.name)
    ]
    return {(round(entry.start), entry.name) for entry in changes}


def _are_rivals(family: str, source: Source, other: Source) -> bool:
    own = source.entries
    theirs = other.entries
    # A person's own sheet or file replaces the machine's. In one table, the two may complete each other.
    if (
        source.is_automatic
        and not other.is_automatic
        and (source.file, source.sheet) != (other.file, other.sheet)
    ):
        return True
    if family == "stages" and not all(entry.seconds for entry in (*own, *theirs)):
        first, second = ([entry.start for entry in entries] for entries in (own, theirs))
        return min(first) <= max(second) and min(second) <= max(first)
    share = max(_overlapping_share(own, theirs), _overlapping_share(theirs, own))
    return share > _DUPLICATE_SHARE


def _by_family(read: Sequence[tuple[ScoringFile, Sequence[Entry]]]) -> dict[str, list[Source]]:
    families: dict[str, dict[tuple[int, str, str], Source]] = {}
    for number, (file, entries) in enumerate(read):
        for entry in (entry for entry in entries if entry.outcome in (STAGE, EVENT)):
            sources = families.setdefault(_family(entry), {})
            key = (number, entry.row.sheet, entry.row.scorer)
            if key not in sources:
                sources[key] = Source(file, *key[1:], [])
            sources[key].entries.append(entry)
    return {family: list(sources.values()) for family, sources in families.items()}


def _disagreement(used: Source, other: Source, subject: str) -> Note:
    if used.file is other.file:
        return Note.of(
            f"{used.file.path.name}: ",
            quoted(other.scorer or other.sheet),
            f" has other {subject}, and only those of ",
            quoted(used.scorer or used.sheet),
            " were used; choose with --scorer",
        )
    return Note.of(
        used.title,
        " and ",
        other.title,
        f" score the same {subject} differently, and only the first was used; choose with --scoring",
    )


def _find_notes_beside_a_hypnogram(sources: Sequence[Source]) -> None:
    """A log that says "awake" or "REM?" now and then is no second hypnogram."""
    if not any(entry.name in _NREM for source in sources for entry in source.entries):
        return
    for source in sources:
        if not any(
            entry.name in _NREM or entry.seconds > MOMENT_SECONDS or entry.is_surely_stage or entry.is_chosen
            for entry in source.entries
        ):
            for entry in source.entries:
                entry.end_as(REMARK, "the stages are in another file or sheet")


def merge(read: Sequence[tuple[ScoringFile, Sequence[Entry]]], scorer: str | None) -> None:
    """Where two sources score the same thing, one counts and the other's rows end as duplicates."""
    _find_notes_beside_a_hypnogram(_by_family(read).get("stages", []))
    for family, sources in _by_family(read).items():
        sources.sort(
            key=lambda source: (
                not source.is_named(scorer),
                source.is_automatic,
                not _CONSENSUS.search(source.scorer + source.sheet),
            )
        )
        if family == "stages":
            # "Movement" in a file of events is no part of another file's hypnogram.
            sources = [source for source in sources if any(entry.name in STAGES for entry in source.entries)]
        subject = family if family in ("stages", "apneas") else "arousals"
        figures = _FIGURES.get(family, [])
        kept: list[Source] = []
        for source in sources:
            rival = next(
                (
                    other
                    for other in kept
                    if other.replaces(source, scorer) or _are_rivals(family, source, other)
                ),
                None,
            )
            if rival is None:
                kept.append(source)
                continue
            is_settled = source.is_automatic > rival.is_automatic or _CONSENSUS.search(
                rival.scorer + rival.sheet
            )
            if _outline(source) != _outline(rival) and not rival.is_named(scorer):
                note = _disagreement(rival, source, subject)
                rival.file.notes.append(note if is_settled else note.doubting(*figures))
            for entry in source.entries:
                entry.end_as(DUPLICATE, rival.title, f" scores the same {subject}")
        if kept and figures and all(source.is_automatic for source in kept):
            note = Note.of(kept[0].title, f": its {subject} are marked as a machine's, not a scorer's")
            kept[0].file.notes.append(note.doubting(*figures))
