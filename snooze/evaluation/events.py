"""The events that a model lists in a night by itself, each judged against the labels."""

import math
from dataclasses import dataclass

import numpy as np

from snooze.common.arrays import Array
from snooze.inference.member import Member
from snooze.inference.model import FrozenModel
from snooze.metrics.detection import TARGET, WAKE, target_spans
from snooze.metrics.event_scores import EventResult, Reference, matches, score_events

# A true or a listed event. Times are in seconds, and `stage` indexes STAGES or is UNSTAGED.
EVENT_ROW = np.dtype(
    [
        ("onset", "<f8"),
        ("duration", "<f8"),
        ("is_listed", "?"),
        ("is_matched", "?"),
        ("stage", "i1"),
        ("peak", "<f4"),
    ]
)
FOUND, MISSED, FALSE = OUTCOMES = ("found", "missed", "false")
CARD = "card"
DEFAULT = "default"
MEAN = "mean"
FLAG = "--threshold"


@dataclass(frozen=True)
class Threshold:
    """The probability from which events are listed, and whether it is from CARD, DEFAULT, MEAN or FLAG."""

    value: float
    source: str
    chosen_on: str = ""

    @classmethod
    def of(cls, model: FrozenModel, output: str) -> "Threshold":
        value = round(model.threshold(output), 12)
        if len(model.members) > 1:
            return cls(value, MEAN)
        (member,) = model.members
        if not _states_threshold(member, output):
            return cls(value, DEFAULT)
        return cls(value, CARD, member.card.thresholds_chosen_on)


def _states_threshold(member: Member, output: str) -> bool:
    card = member.card
    if output == "arousal":
        # A card always has a number, which is 0.5 where nothing was chosen.
        return bool(card.thresholds_chosen_on) or card.event_threshold != 0.5
    return output in card.side_thresholds


@dataclass(frozen=True)
class JudgedEvents:
    """One kind of event in one night. `rows` has an EVENT_ROW for each event that `scores` counts."""

    scores: EventResult
    rows: Array
    threshold: Threshold


def outcomes(rows: Array) -> Array:
    """Say of each row whether it was found, missed or false."""
    return np.where(rows["is_matched"], FOUND, np.where(rows["is_listed"], FALSE, MISSED))


@dataclass(frozen=True)
class EventJudge:
    """What a model's events in one night are judged by.

    Attributes:
        stages: The scored stage of each second.
        wake: The spans in seconds that the model takes for wake, or None if it cannot tell.
    """

    reference: Reference
    stages: Array
    wake: Array | None

    def judge(
        self, kind: str, spans: Array, output: Array, rate: float, threshold: Threshold
    ) -> JudgedEvents:
        """Match the `spans`, in seconds, that were found in an `output` with `rate` values a second."""
        found = {kind: spans} if self.wake is None else {kind: spans, WAKE: self.wake}
        listed = self.reference.judgeable(kind, spans)
        true = self.reference.spans(kind)
        pairs = matches(listed, true)
        true_rows = self._rows(true, pairs[:, 1], output, rate)
        listed_rows = self._rows(listed, pairs[:, 0], output, rate)
        listed_rows["is_listed"] = True
        rows = np.concatenate([true_rows, listed_rows])
        in_order = rows[np.argsort(rows["onset"], kind="stable")]
        return JudgedEvents(score_events(found, self.reference)[kind], in_order, threshold)

    def _rows(self, spans: Array, matched: Array, output: Array, rate: float) -> Array:
        rows = np.zeros(len(spans), EVENT_ROW)
        rows["onset"] = spans[:, 0]
        rows["duration"] = spans[:, 1] - spans[:, 0]
        rows["is_matched"][matched] = True
        rows["stage"] = self.stages[spans[:, 0].astype(np.intp)]
        rows["peak"] = [_peak(output, start * rate, stop * rate) for start, stop in spans.tolist()]
        return rows


def _peak(output: Array, start: float, stop: float) -> float:
    first = min(round(start), len(output) - 1)
    return round(float(output[first : max(math.ceil(stop), first + 1)].max()), 3)


@dataclass(frozen=True)
class ArousalTrace:
    """All that it takes to list a night's target arousals at any threshold, without model or signals.

    Attributes:
        levels: The output that events are found in, in thousandths, with `rate` values a second.
        is_left_out: For each second, whether no target arousal may lie there.
    """

    levels: Array
    rate: float
    is_left_out: Array
    judge: EventJudge

    def events(self, threshold: Threshold, unrounded: Array | None = None) -> JudgedEvents:
        """List and judge the events. The `unrounded` output may part two of them at another second."""
        output = self.levels / np.float32(1000) if unrounded is None else unrounded
        spans = target_spans(output, self.rate, threshold.value, self.is_left_out) / self.rate
        return self.judge.judge(TARGET, spans, output, self.rate, threshold)
