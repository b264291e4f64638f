"""A night's wake and apneas, from the model or from the lab's scoring, and the time that they leave."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import NO_SPANS, covered, mostly_overlap, rounded_outwards, runs, touching
from snooze.labels.scoring import APNEAS, Scoring
from snooze.metrics import detection
from snooze.metrics.detection import APNEA, MARGIN_SECONDS, WAKE
from snooze.records import quality
from snooze.records.channels import BREATHING, EEG, SAO2
from snooze.records.recording import Recording


@dataclass(frozen=True)
class Timeline:
    """Masks have a value a second, and spans are (start, stop) in seconds.

    `estimated` and `scored` hold the wake and apneas that came from the model and from the scoring.
    """

    estimated: Mapping[str, Array]
    without_signal: Array
    is_asleep: Array | None  # None if nothing tells wake from sleep
    is_sleep_unknown: Array
    scored: Mapping[str, Array] = field(default_factory=dict)
    is_staged: Array | None = None

    def spans(self, kind: str) -> Array:
        return np.vstack([self.estimated.get(kind, NO_SPANS), self.scored.get(kind, NO_SPANS)])

    def knows(self, kind: str) -> bool:
        return kind in self.estimated or kind in self.scored

    def without_estimated_apneas_on(self, reras: Array) -> "Timeline":
        """Drop a model's apneas where a person has scored a RERA, since no event is both."""
        if APNEA not in self.estimated:
            return self
        apneas = self.estimated[APNEA]
        return replace(
            self, estimated={**self.estimated, APNEA: apneas[~mostly_overlap(apneas, reras).any(axis=1)]}
        )

    def left_out(self) -> Array:
        """For each second, whether no target arousal may lie there."""
        spans = np.vstack([self.spans(WAKE), self.spans(APNEA), runs(self.without_signal)])
        return covered(rounded_outwards(spans), len(self.without_signal), MARGIN_SECONDS)


def notes_on_lost_signal(without_signal: Array) -> list[Note]:
    """Warn of the seconds in which a model can find nothing."""
    if not without_signal.any():
        return []
    return [
        Note(
            f"for {int(without_signal.sum())} s, all EEG leads or all breathing signals are off, "
            "so the model lists no event there, and its estimated rates leave that time out"
        )
    ]


def has_spo2(recording: Recording) -> Array:
    """For each second, whether an oximeter works."""
    return quality.usable_seconds(recording.signals, [SAO2], math.ceil(recording.duration_seconds))


def build_timeline(
    recording: Recording,
    outputs: Mapping[str, Array],
    thresholds: Mapping[str, float],
    scoring: Scoring | None = None,
) -> Timeline:
    """Place wake and apneas.

    With `scoring`, the recording's labels replace the `outputs` where they are known.
    """
    labels = recording.labels if scoring else None
    seconds = math.ceil(recording.duration_seconds)
    rate = recording.sampling_frequency
    without_signal = recording.without_signal
    eeg_is_off = quality.all_off(recording.signals, EEG, seconds)
    is_awake = np.zeros(seconds, bool)
    is_known = np.zeros(seconds, bool)
    estimated = {}
    scored = {}
    is_staged = None
    if WAKE in outputs:
        is_known = ~eeg_is_off
        is_awake = is_known & covered(detection.wake_spans(outputs[WAKE], thresholds), seconds)
        estimated[WAKE] = runs(is_awake & ~without_signal)
    if labels and WAKE in labels.tasks:
        truth = labels.truth(WAKE)
        is_staged = truth[recording.middles_of_seconds()] >= 0
        scored[WAKE] = runs(truth > 0) / rate
        estimated[WAKE] = runs(is_awake & ~is_staged & ~without_signal)
        is_awake = np.where(is_staged, truth[recording.middles_of_seconds()] > 0, is_awake)
        is_known = is_known | is_staged
        # A hypnogram makes up for the EEG, and where nothing tells sleep from wake, nothing is listed.
        has_breathing = quality.usable_seconds(recording.signals, BREATHING, seconds)
        without_signal = (without_signal & ~(is_staged & has_breathing)) | ~is_known
    is_asleep = is_known & ~is_awake if WAKE in estimated else None

    if APNEA in outputs:
        spans = detection.apnea_spans(outputs[APNEA], thresholds, has_spo2(recording))
        estimated[APNEA] = possible_apneas(spans, is_asleep, without_signal)
    if scoring and labels and APNEA in labels.tasks:
        truth = labels.truth(APNEA)
        scored[APNEA] = scoring.spans(*APNEAS) if scoring.is_found else runs(truth > 0) / rate
        if APNEA in estimated:
            is_scored = truth[recording.middles_of_seconds()] >= 0
            estimated[APNEA] = estimated[APNEA][~touching(estimated[APNEA], is_scored)]
    return Timeline(estimated, without_signal, is_asleep, ~is_known, scored, is_staged)


def possible_apneas(spans: Array, is_asleep: Array | None, without_signal: Array) -> Array:
    """Keep the apneas that touch sleep, and are not near a loss of signal, which looks like one."""
    is_near_loss = covered(runs(without_signal), len(without_signal), MARGIN_SECONDS)
    spans = spans[~touching(spans, is_near_loss)]
    return spans if is_asleep is None else spans[touching(spans, is_asleep)]
