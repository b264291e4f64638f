"""A RERA and what a scorer decided about it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import Span, as_spans
from snooze.labels.scoring import SHORTEST_RERA_SECONDS
from snooze.system.tables import folded

ACCEPTED, REJECTED, UNDECIDED = STATES = ("accepted", "rejected", "not reviewed")
# A decision may also take a RERA off the list, when its addition is undone or it is split.
REMOVED = "removed"
# What a RERA is when two people differ, and neither saw the other's decision.
DISPUTED = "disputed"
# Who proposed it: a model, a scored EEG arousal, the scorer who reviewed, or the lab's own scoring.
MODEL, FROM_AROUSAL, SCORER, LAB = SOURCES = ("model", "arousal", "scorer", "lab")
# The Challenge's labels, and so the models' events, reach this far before and after a RERA, in seconds.
MARGINS = (2, 10)
# How the page names a scorer who has not yet typed initials.
UNSIGNED = "unnamed "


@dataclass(frozen=True, order=True)
class Rera:
    """From `start` to `stop`, in seconds. Edges that a person placed have no margins.

    Attributes:
        key: Names it wherever it is moved, if a person has dealt with it.
        scorer: Who decided. For a disputed one, what each person decided.
        replaces: What its decisions replace, which includes the versions of the lab's that they overrule.
        labs: The lab's version of it, if there is one.
        difference: How the lab's scoring differs from it, while nobody has settled that.
        overrules_lab: Whether it was decided in sight of the lab's scoring as that now is.
        is_on_apnea: Whether it lies on a scored apnea or hypopnea, and so is not counted.
    """

    start: float
    stop: float
    state: str = UNDECIDED
    source: str = MODEL
    has_margins: bool = True
    peak_probability: float = field(default=0.0, compare=False)
    eeg_arousal: bool | None = field(default=None, compare=False)
    key: str = field(default="", compare=False)
    scorer: str = field(default="", compare=False)
    replaces: tuple[str, ...] = field(default=(), compare=False)
    labs: Span | None = field(default=None, compare=False)
    difference: str = field(default="", compare=False)
    overrules_lab: bool = field(default=False, compare=False)
    is_on_apnea: bool = field(default=False, compare=False)

    @property
    def is_decided(self) -> bool:
        return self.state in (ACCEPTED, REJECTED)

    @property
    def with_margins(self) -> Span:
        return (
            (self.start, self.stop) if self.has_margins else (self.start - MARGINS[0], self.stop + MARGINS[1])
        )

    @property
    def without_margins(self) -> Span:
        """The RERA itself, which by the AASM's rule lasts at least 10 s. A short one grows backwards."""
        start, stop = (
            (self.start + MARGINS[0], self.stop - MARGINS[1]) if self.has_margins else (self.start, self.stop)
        )
        if stop - start >= SHORTEST_RERA_SECONDS:
            return start, stop
        # It stays within the event that the scorer saw, where that is long enough.
        start = max(stop - SHORTEST_RERA_SECONDS, min(self.start, self.stop - SHORTEST_RERA_SECONDS), 0)
        return start, start + SHORTEST_RERA_SECONDS


def with_margins(reras: Iterable[Rera]) -> Array:
    return as_spans(rera.with_margins for rera in reras)


def without_margins(reras: Iterable[Rera]) -> Array:
    return as_spans(rera.without_margins for rera in reras)


def key_of_candidate(rera: Rera) -> str:
    """Name a candidate by where it was offered, so that every page calls it the same."""
    start, stop = rera.without_margins
    return f"offered {start:.3f} to {stop:.3f}"


@dataclass(frozen=True)
class Decision:
    """What one person made of one RERA at one time. A candidate that waits has neither person nor time.

    Attributes:
        key: Names the RERA, wherever it is moved.
        time: In seconds since 1970.
        replaces: The ids of the decisions that the person saw and changed.
    """

    rera: Rera
    id: str
    key: str
    scorer: str = ""
    time: float | None = None
    replaces: tuple[str, ...] = ()

    @property
    def is_waiting(self) -> bool:
        return self.rera.state == UNDECIDED and self.time is None

    def outdates(self, other: "Decision") -> bool:
        """Say whether the same person made this one later."""
        is_later = other.time is not None and (self.time or 0) > other.time
        return is_later and folded(self.scorer) == folded(other.scorer)

    @property
    def offered_at(self) -> Span | None:
        found = re.fullmatch(r"offered (\d+\.\d+) to (\d+\.\d+)", self.key)
        return (float(found[1]), float(found[2])) if found else None


@dataclass(frozen=True)
class Review:
    """The decisions in all of a night's review files, and the `reras` that they come to.

    Attributes:
        waiting: The candidates that any file lists as waiting, whether or not they still do.
        closed: Where candidates were offered that have been decided, moved or split.
        scorer: The one person whose view the `reras` are, if the user chose one.
    """

    paths: Sequence[Path]
    decisions: Sequence[Decision]
    reras: Sequence[Rera]
    waiting: Sequence[Rera] = ()
    closed: Sequence[Span] = ()
    notes: Sequence[Note] = ()
    scorer: str = ""

    @property
    def file_names(self) -> str:
        return ", ".join(path.name for path in self.paths)

    @property
    def scorers(self) -> list[str]:
        return sorted({decision.scorer for decision in self.decisions} - {""})

    @property
    def has_decisions(self) -> bool:
        return not self.reras or any(rera.is_decided for rera in self.reras)
