"""A RERA and what a scorer decided about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from snooze.arrays import Array
from snooze.notes import Note
from snooze.spans import Span, as_spans

ACCEPTED, REJECTED, UNDECIDED = STATES = ("accepted", "rejected", "not reviewed")
# Who proposed it: a model, a scored EEG arousal, the scorer who reviewed, or the lab's own scoring.
MODEL, FROM_AROUSAL, SCORER, LAB = SOURCES = ("model", "arousal", "scorer", "lab")
# The Challenge's labels, and so the models' events, reach this far before and after a RERA, in seconds.
MARGINS = (2, 10)
SHORTEST_SECONDS = 10


@dataclass(frozen=True, order=True)
class Rera:
    """From `start` to `stop`, in seconds. Edges that a person placed have no margins."""

    start: float
    stop: float
    state: str = UNDECIDED
    source: str = MODEL
    has_margins: bool = True
    peak_probability: float = field(default=0.0, compare=False)
    eeg_arousal: bool | None = field(default=None, compare=False)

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
        if stop - start >= SHORTEST_SECONDS:
            return start, stop
        # It stays within the event that the scorer saw, where that is long enough.
        start = max(stop - SHORTEST_SECONDS, min(self.start, self.stop - SHORTEST_SECONDS), 0)
        return start, start + SHORTEST_SECONDS


@dataclass(frozen=True)
class Review:
    """`recording` is a digest of the night's samples, and `saved` is in seconds since 1970."""

    path: Path
    reras: Sequence[Rera]
    recording: str | None = None
    saved: float | None = None
    notes: Sequence[Note] = ()

    @property
    def has_decisions(self) -> bool:
        return any(rera.state != UNDECIDED for rera in self.reras)

    def spans(self, state: str) -> Array:
        return as_spans((rera.start, rera.stop) for rera in self.reras if rera.state == state)
