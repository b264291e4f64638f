"""Events from the three outputs. As in the Challenge's labels, no target lies near wake or an apnea."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from snooze.arrays import Array, runs
from snooze.tasks import TASK_OF_KIND, TASKS

KINDS = tuple(TASK_OF_KIND)
TARGET, APNEA, WAKE = (TASKS[name].event_kind for name in ("arousal", "apnea", "wake"))
OUTPUT_OF = {kind: task.name for kind, task in TASK_OF_KIND.items()}
MARGIN_SECONDS = 10
# Targets come in bouts, and between two the output seldom falls under the threshold: a valley parts them.
_VALLEY = 0.8


@dataclass(frozen=True, order=True)
class Event:
    """One model-labelled event.

    Attributes:
        onset_seconds: From the start of the recording.
        duration_seconds: Its length.
        peak_probability: The highest value of its output within it, from 0 to 1.
        kind: "target_arousal", "apnea" (which includes hypopneas) or "wake".
    """

    onset_seconds: float
    duration_seconds: float
    peak_probability: float
    kind: str = TARGET


def spans_over(probabilities: Array, rate: float, threshold: float, kind: str) -> Array:
    """(start, stop) of each stretch whose value, as a .vec would round it, reaches the threshold."""
    spans = runs(probabilities >= (np.ceil(round(1000 * threshold, 6)) - 0.5) / 1000)
    shortest, pause = TASK_OF_KIND[kind].shortest_seconds, TASK_OF_KIND[kind].pause_seconds
    is_apart = spans[1:, 0] - spans[:-1, 1] >= pause * rate
    if len(spans):
        spans = np.column_stack([spans[np.r_[True, is_apart], 0], spans[np.r_[is_apart, True], 1]])
    return spans[spans[:, 1] - spans[:, 0] >= shortest * rate]


def covered(spans: Array, length: int, margin: int = 0) -> Array:
    steps = np.zeros(length + 1, np.int32)
    np.add.at(steps, (spans[:, 0] - margin).clip(0, length), 1)
    np.add.at(steps, (spans[:, 1] + margin).clip(0, length), -1)
    return np.cumsum(steps[:-1]) > 0


def side_spans(outputs: Mapping[str, Array], thresholds: Mapping[str, float]) -> dict[str, Array]:
    """Wake and apneas in seconds, from whichever of those outputs there are. An apnea must touch sleep."""
    found = {
        kind: spans_over(outputs[kind], 1, thresholds[kind], kind)
        for kind in (WAKE, APNEA)
        if kind in outputs
    }
    if len(found) == 2:
        asleep_before = np.r_[0, np.cumsum(~covered(found[WAKE], len(outputs[WAKE])))]
        found[APNEA] = found[APNEA][np.diff(asleep_before[found[APNEA]], axis=1)[:, 0] > 0]
    return found


def clear_of(dead: Array, side: Mapping[str, Array], seconds: int) -> dict[str, Array]:
    """Wake is cut back to the time with signal. A signal's loss looks like an apnea, so those near it go."""
    kept = dict(side)
    if WAKE in side:
        kept[WAKE] = runs(covered(side[WAKE], seconds) & ~covered(dead, seconds))
    if APNEA in side:
        is_near = covered(dead, seconds, MARGIN_SECONDS)
        kept[APNEA] = side[APNEA][[not is_near[start:stop].any() for start, stop in side[APNEA].tolist()]]
    return kept


def left_out(side: Mapping[str, Array], seconds: int) -> Array:
    """For each second, whether the Challenge's rule would leave it unscored."""
    return covered(np.vstack([np.empty((0, 2), int), *side.values()]), seconds, MARGIN_SECONDS)


def _parted_at_valleys(arousal: Array, rate: float, spans: Array) -> Iterator[tuple[int, int]]:
    """A valley is where the output is under _VALLEY times the highest on both its sides."""
    waiting, step = spans.tolist()[::-1], max(round(rate), 1)
    while waiting:
        start, stop = waiting.pop()
        values = arousal[start:stop:step] + 1e-6
        depths = values / np.minimum(np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1])
        if depths.min() < _VALLEY:
            lowest = start + step * int(depths.argmin())
            waiting += [(lowest + step, stop), (start, lowest)]
        else:
            yield start, stop


def target_spans(arousal: Array, rate: float, threshold: float, is_left_out: Array) -> Array:
    """In samples. A stretch that lies mostly in left-out time belongs to the wake or the apnea there.

    Any other is cut back to its longest part outside that time.
    """
    kept = []
    for start, stop in _parted_at_valleys(arousal, rate, spans_over(arousal, rate, threshold, TARGET)):
        first = int(start / rate)
        is_free = ~is_left_out[first : int(np.ceil(stop / rate))]
        if 2 * is_free.sum() > len(is_free):
            begin, end = max(runs(is_free).tolist(), key=lambda run: run[1] - run[0])
            kept.append((max(start, round((first + begin) * rate)), min(stop, round((first + end) * rate))))
    spans = np.array(kept, int).reshape(-1, 2)
    return spans[spans[:, 1] - spans[:, 0] >= TASK_OF_KIND[TARGET].shortest_seconds * rate]


def as_events(spans: Array, probabilities: Array, rate: float, kind: str, end_seconds: float) -> list[Event]:
    return [
        Event(
            start / rate,
            min((stop - start) / rate, end_seconds - start / rate),
            round(float(probabilities[start:stop].max()), 3),
            kind,
        )
        for start, stop in spans.tolist()
    ]
