"""One event of a night, and who stands behind it."""

from dataclasses import dataclass, field

from snooze.inference.model_names import ANSWERS_PREFIX
from snooze.lab.review.decisions import ACCEPTED, DISPUTED, LAB, REJECTED
from snooze.metrics.detection import TARGET

THE_LAB = "the lab"
THE_REVIEW = "the review"


def by_model(name: str | None) -> str:
    """Say that a model, or a folder of answers, stands behind an event or a figure."""
    if name and all(part.startswith(ANSWERS_PREFIX) for part in name.split("+")):
        return f"the answers {name}"
    return f"the model {name}" if name else "no scorer yet"


@dataclass(frozen=True, order=True)
class Event:
    """One event of a night. It is model-labelled, unless it came from the lab's scoring or a review.

    Attributes:
        onset_seconds: From the start of the recording.
        duration_seconds: Its length.
        peak_probability: The highest value of its output within it, from 0 to 1. A scored event has 1.
        kind: "target_arousal", "apnea" (which includes hypopneas) or "wake".
        eeg_arousal: For a target arousal, whether an EEG arousal that the lab scored begins near its end.
            It is None where that is unknown.
        review: For a target arousal, "accepted", "not reviewed" or "disputed". The lab's own RERAs are
            accepted.
        source: Who proposed it: a "model", a scored "arousal", the "scorer" or the "lab".
        model: The name of the model that proposed it, if one did in this run.
    """

    onset_seconds: float
    duration_seconds: float
    peak_probability: float
    kind: str = TARGET
    eeg_arousal: bool | None = field(default=None, compare=False)
    review: str | None = field(default=None, compare=False)
    source: str | None = field(default=None, compare=False)
    model: str | None = field(default=None, compare=False)

    @property
    def whose(self) -> str:
        """Who stands behind it: "the lab", "the review", or "the model" with its name."""
        if self.source == LAB:
            return THE_LAB
        if self.review in (ACCEPTED, REJECTED, DISPUTED):
            return THE_REVIEW
        return by_model(self.model)

    @property
    def end_seconds(self) -> float:
        """From the start of the recording."""
        return self.onset_seconds + self.duration_seconds
