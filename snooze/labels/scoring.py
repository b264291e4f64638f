"""One night's scored stages and events, as the rule takes them, and the names that they go by."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from snooze.common.arrays import Array
from snooze.common.notes import Note, doubts_by_figure
from snooze.common.spans import Annotation, Span, as_spans
from snooze.common.tasks import CENTRAL, OBSTRUCTIVE, STAGES, Labels

# These are the Challenge's names.
RERA = "arousal_rera"
AROUSAL = "arousal_other"
OTHER_TARGET = "resp_other"
HYPOPNEA = "resp_hypopnea"
APNEAS = {
    HYPOPNEA: OBSTRUCTIVE,
    "resp_obstructiveapnea": OBSTRUCTIVE,
    "resp_centralapnea": CENTRAL,
    "resp_mixedapnea": CENTRAL,
}
LEG_MOVEMENT, SNORE, DESATURATION = ("Leg Movement", "Snore", "Desaturation")
NO_STAGE = "unstaged"
EPOCH_SECONDS = 30
SHORTEST_RERA_SECONDS = 10
# The arousal that ends a RERA begins at most this long after its last breath.
AROUSAL_DELAY_SECONDS = 5
TARGET_NAMES = (RERA, AROUSAL, OTHER_TARGET)
EVENT_TASKS = ("arousal", "apnea")
AS_SCORED, THREE_PERCENT, FOUR_PERCENT = HYPOPNEA_RULES = ("scored", "3-percent-or-arousal", "4-percent")


def is_stage(annotation: Annotation) -> bool:
    return annotation.name in (*STAGES, NO_STAGE)


@dataclass(frozen=True)
class Scoring:
    """The lab's stages and events, in seconds from the start of a recording of this length and rate.

    Attributes:
        stages: Each stage, for as long as it lasts.
        events: The arousals and the breathing events. Those that overlap are one.
        listed_events: The same as the files list them, which is what the Challenge's rule labels.
        other_events: Leg movements, snores and desaturations, under our names and never in the file's words.
        unscored: The time that has no stage.
        truly_none: The EVENT_TASKS that are known to have been scored, even if they have no event.
        label_file: The Challenge's published labels, which have the last word on targets.
        is_found: Whether any file held scoring. If none did, the notes may say why.
        is_challenges: Whether it is the Challenge's, in which whatever is not listed did not happen.
        is_wake_alone: Whether the stages are only spells of wake, which are no hypnogram.
        hypopnea_rule: The one that the lab states among its options, if it does.
        marks_every_hypopnea: Whether hypopneas are marked whatever their desaturation, as in NSRR's files.
    """

    sample_count: int
    sampling_frequency: float
    stages: Sequence[Annotation[float]] = ()
    events: Sequence[Annotation[float]] = ()
    listed_events: Sequence[Annotation[float]] = ()
    other_events: Sequence[Annotation[float]] = ()
    unscored: Sequence[Span] = ()
    truly_none: Collection[str] = ()
    label_file: Labels | None = None
    is_found: bool = False
    is_challenges: bool = False
    is_wake_alone: bool = False
    marks_every_hypopnea: bool = False
    hypopnea_rule: str | None = None
    notes: Sequence[Note] = ()

    def span_of(self, event: Annotation[float]) -> Span:
        """Return an event's span, to the nearest sample and cut to the recording."""
        rate = self.sampling_frequency
        start = min(max(round(event.start * rate), 0), self.sample_count)
        stop = min(max(round(event.stop * rate), 0), self.sample_count)
        return start / rate, stop / rate

    def spans(self, *names: str) -> Array:
        """Return the spans of the events that have these names, in order."""
        return as_spans(sorted({self.span_of(event) for event in self.events if event.name in names}))

    @property
    def knows_arousals(self) -> bool:
        """Whether EEG arousals were scored."""
        return len(self.spans(AROUSAL)) > 0 or "arousal" in self.truly_none

    @property
    def warnings(self) -> list[Note]:
        return [note for note in self.notes if note.is_warning]

    @property
    def doubts(self) -> dict[str, Note]:
        """Why a figure cannot be called scored, by figure."""
        return doubts_by_figure(self.notes)
