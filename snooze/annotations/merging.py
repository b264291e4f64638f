"""A night's rows from several files, sheets or scorers. Each may be a part, a copy or a second opinion."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snooze.annotations.classification import DUPLICATE, EVENT, MOMENT_SECONDS, REMARK, STAGE, Entry
from snooze.annotations.rule import APNEAS, RERA
from snooze.annotations.scored_events import ScoringFile, quoted
from snooze.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, STAGES

_DUPLICATE_SHARE, _NREM = 0.3, STAGES[1:4]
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
    def title(self) -> str:
        return " ".join([self.file.path.name, *(quoted(one) for one in (self.sheet, self.scorer) if one)])

    @property
    def is_automatic(self) -> bool:
        return bool(
            _AUTOMATIC.search(f"{self.sheet} {self.scorer}") or _AUTOMATIC_FILE.fullmatch(self.file.path.stem)
        )

    def is_named(self, scorer: str | None) -> bool:
        return bool(scorer) and str(scorer).casefold() in (self.sheet.casefold(), self.scorer.casefold())


def _family(entry: Entry) -> str:
    return "stages" if entry.outcome == STAGE else "apneas" if entry.name in APNEAS else str(entry.name)


def _overlapping_share(entries: Sequence[Entry], others: Sequence[Entry]) -> float:
    starts, stops = np.array(sorted((one.start, max(one.stop, one.start + 1e-3)) for one in others)).T
    last = np.searchsorted(starts, [max(one.stop, one.start + 1e-3) for one in entries]) - 1
    return float(np.mean((last >= 0) & (np.maximum.accumulate(stops)[last] > [one.start for one in entries])))


def _outline(source: Source) -> set[tuple[int, str | None]]:
    """What it says, to the second, whether it lists epochs or runs."""
    ordered = sorted(source.entries, key=lambda one: one.start)
    pairs = zip([None, *ordered], ordered, strict=False)
    changes = [
        one for before, one in pairs if not (one.outcome == STAGE and before and before.name == one.name)
    ]
    return {(round(one.start), one.name) for one in changes}


def _are_rivals(family: str, source: Source, other: Source) -> bool:
    own, theirs = source.entries, other.entries
    # A person's own sheet or file replaces the machine's. In one table, the two may complete each other.
    if (
        source.is_automatic
        and not other.is_automatic
        and (source.file, source.sheet) != (other.file, other.sheet)
    ):
        return True
    if family == "stages" and not all(one.seconds for one in (*own, *theirs)):
        first, second = ([one.start for one in entries] for entries in (own, theirs))
        return min(first) <= max(second) and min(second) <= max(first)
    share = max(_overlapping_share(own, theirs), _overlapping_share(theirs, own))
    return share > _DUPLICATE_SHARE


def _by_family(read: Sequence[tuple[ScoringFile, Sequence[Entry]]]) -> dict[str, list[Source]]:
    families: dict[str, dict[tuple[int, str, str], Source]] = {}
    for number, (file, entries) in enumerate(read):
        for entry in (one for one in entries if one.outcome in (STAGE, EVENT)):
            sources, key = (
                families.setdefault(_family(entry), {}),
                (number, entry.row.sheet, entry.row.scorer),
            )
            if key not in sources:
                sources[key] = Source(file, *key[1:], [])
            sources[key].entries.append(entry)
    return {family: list(sources.values()) for family, sources in families.items()}


def _disagreement(used: Source, other: Source, subject: str) -> str:
    if used.file is other.file:
        first, second = (quoted(one.scorer or one.sheet) for one in (used, other))
        what = f"{second} has other {subject}, and only those of {first} were used"
        return f"{used.file.path.name}: {what}; choose with --scorer"
    what = f"{used.title} and {other.title} score the same {subject} differently"
    return f"{what}, and only the first was used; choose with --scoring"


def _find_notes_beside_a_hypnogram(sources: Sequence[Source]) -> None:
    """A log that says "awake" or "REM?" now and then is no second hypnogram."""
    if not any(entry.name in _NREM for source in sources for entry in source.entries):
        return
    for source in sources:
        if not any(
            one.name in _NREM or one.seconds > MOMENT_SECONDS or one.is_surely_stage or one.is_chosen
            for one in source.entries
        ):
            for entry in source.entries:
                entry.end_as(REMARK, "the stages are in another file or sheet")


def merge(read: Sequence[tuple[ScoringFile, Sequence[Entry]]], scorer: str | None) -> None:
    """Where two sources score the same thing, one counts and the other's rows end as duplicates."""
    _find_notes_beside_a_hypnogram(_by_family(read).get("stages", []))
    for family, sources in _by_family(read).items():
        sources.sort(
            key=lambda one: (
                not one.is_named(scorer),
                one.is_automatic,
                not _CONSENSUS.search(one.scorer + one.sheet),
            )
        )
        if family == "stages":
            # "Movement" in a file of events is no part of another file's hypnogram.
            sources = [one for one in sources if any(entry.name in STAGES for entry in one.entries)]
        subject, figures, kept = (
            family if family in ("stages", "apneas") else "arousals",
            _FIGURES.get(family, []),
            list[Source](),
        )
        for source in sources:
            rival = next((one for one in kept if _are_rivals(family, source, one)), None)
            if rival is None:
                kept.append(source)
                continue
            is_settled = source.is_automatic > rival.is_automatic or _CONSENSUS.search(
                rival.scorer + rival.sheet
            )
            if _outline(source) != _outline(rival) and not rival.is_named(scorer):
                rival.file.note(_disagreement(rival, source, subject), *([] if is_settled else figures))
            for entry in source.entries:
                entry.end_as(DUPLICATE, f"{rival.title} scores the same {subject}")
        if kept and figures and all(one.is_automatic for one in kept):
            kept[0].file.note(
                f"{kept[0].title}: its {subject} are marked as a machine's, not a scorer's", *figures
            )
