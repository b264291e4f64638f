"""Events from the three outputs. As in the Challenge's labels, no target lies near wake or an apnea."""

from collections.abc import Iterator, Mapping

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import as_spans, at_least, bridged, runs
from snooze.common.tasks import TASK_OF_KIND, TASKS

KINDS = tuple(TASK_OF_KIND)
TARGET, APNEA, WAKE = (TASKS[name].event_kind for name in ("arousal", "apnea", "wake"))
OUTPUT_OF = {kind: task.name for kind, task in TASK_OF_KIND.items()}
KIND_NAMES = {kind: task.title for kind, task in TASK_OF_KIND.items()}
MARGIN_SECONDS = 10
# Further thresholds that a card may give, each with the output that it belongs to. Their default is 0.
WAKE_PEAK = "wake_peak"
APNEA_WITHOUT_SPO2 = "apnea_without_spo2"
FURTHER_THRESHOLDS = {WAKE_PEAK: "wake", APNEA_WITHOUT_SPO2: "apnea"}
# Targets come in bouts, and between two the output seldom falls under the threshold: a valley parts them.
_VALLEY = 0.8


def spans_over(probabilities: Array, rate: float, threshold: float | Array, kind: str) -> Array:
    """Find each stretch whose value, as a .vec would round it, reaches the threshold."""
    task = TASK_OF_KIND[kind]
    spans = runs(probabilities >= (np.ceil(np.round(1000 * threshold, 6)) - 0.5) / 1000)
    return at_least(bridged(spans, task.pause_seconds * rate), task.shortest_seconds * rate)


def wake_spans(probabilities: Array, thresholds: Mapping[str, float]) -> Array:
    """Find the spells of wake. Light sleep often crosses the threshold, but seldom reaches `wake_peak`."""
    spans = spans_over(probabilities, 1, thresholds[WAKE], WAKE)
    peaks = np.array([probabilities[start:stop].max() for start, stop in spans.tolist()])
    return spans[peaks >= thresholds.get(WAKE_PEAK, 0)]


def apnea_thresholds(thresholds: Mapping[str, float], has_spo2: Array) -> Array:
    """Give a threshold for each second.

    Without SpO2 a slight hypopnea looks like a RERA, so more is asked.
    """
    strict = max(thresholds[APNEA], thresholds.get(APNEA_WITHOUT_SPO2, 0))
    return np.where(has_spo2, thresholds[APNEA], strict)


def apnea_spans(probabilities: Array, thresholds: Mapping[str, float], has_spo2: Array) -> Array:
    return spans_over(probabilities, 1, apnea_thresholds(thresholds, has_spo2), APNEA)


def _parted_at_valleys(arousal: Array, rate: float, spans: Array) -> Iterator[tuple[int, int]]:
    """Split the spans wherever the output is under _VALLEY times the highest on both sides."""
    waiting = spans.tolist()[::-1]
    step = max(round(rate), 1)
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
    """Find the target arousals, in samples.

    A stretch that lies mostly in left-out time belongs to the wake or the apnea there. Any other is cut
    back to its longest part outside that time.
    """
    kept = []
    for start, stop in _parted_at_valleys(arousal, rate, spans_over(arousal, rate, threshold, TARGET)):
        first = int(start / rate)
        is_free = ~is_left_out[first : int(np.ceil(stop / rate))]
        if 2 * is_free.sum() > len(is_free):
            begin, end = max(runs(is_free).tolist(), key=lambda run: run[1] - run[0])
            kept.append((max(start, round((first + begin) * rate)), min(stop, round((first + end) * rate))))
    return at_least(as_spans(kept, int), TASK_OF_KIND[TARGET].shortest_seconds * rate)
