"""Which of the scored hypopneas count, by the night's own SpO2 and scored arousals."""

import math
from dataclasses import replace

import numpy as np

from snooze.arrays import Array, covered
from snooze.errors import UsageError
from snooze.records.channels import RATE, SAO2
from snooze.records.recording import Recording
from snooze.tasks import APNEA_COUNT, EEG_AROUSAL, HYPOPNEA, NO_APNEA, Labels

AS_SCORED, THREE_PERCENT, FOUR_PERCENT = HYPOPNEA_RULES = ("scored", "3-percent-or-arousal", "4-percent")
EVERY_HYPOPNEA_NOTE = (
    "NSRR's files mark hypopneas whatever their desaturation, so this AHI may be twice the published one, "
    "which counts only those with a fall of 3 % or 4 %; choose such a rule with --hypopnea-rule"
)
# In seconds after a hypopnea's end. The blood takes some time to reach the finger.
_LATEST_NADIR, _EARLIEST_CUT, _LATEST_AROUSAL = 45, 15, 5
# A stored SpO2 is a whole percentage only to within its calibration's step.
_ROUNDING = 0.1


def desaturations(recording: Recording, events: Array) -> Array:
    """For each event, the largest fall in SpO2 that it can have caused. NaN where the oximeter was off."""
    signal, falls = recording.signals.get(SAO2), np.full(len(events), np.nan)
    if signal is None:
        return falls
    percent = replace(signal, stored=signal.stored[RATE // 2 :: RATE]).values()
    percent[signal.is_off(len(percent))] = np.nan
    nadir, next_onsets = 0, [*events[1:, 0], math.inf]
    for index, ((start, stop), following) in enumerate(zip(events.tolist(), next_onsets, strict=False)):
        # One fall belongs to one event: the search begins at the last nadir, and ends in the next event.
        first = max(int(start) - 2, nadir, 0)
        window = percent[
            first : math.ceil(min(stop + _LATEST_NADIR, max(following + 3, stop + _EARLIEST_CUT)))
        ]
        if len(window) and np.isfinite(window).mean() > 0.7:
            drops = np.fmax.accumulate(window) - window
            falls[index] = np.nanmax(drops)
            nadir = first + int(np.nanargmax(drops)) if falls[index] > 1 else nadir
    return falls


def by_rule(recording: Recording, labels: Labels, rule: str) -> Labels:
    """The labels without the hypopneas that the rule does not count. One that cannot be judged stays."""
    if rule not in HYPOPNEA_RULES:
        raise UsageError(f"the hypopnea rule is {rule!r}; it must be {' or '.join(HYPOPNEA_RULES)}")
    if rule == AS_SCORED or HYPOPNEA not in labels.events or labels.apneas is None:
        return labels
    events, arousals = labels.events["apnea"], labels.events.get(EEG_AROUSAL)
    is_hypopnea = np.isin(events[:, 0], labels.events[HYPOPNEA][:, 0])
    falls = desaturations(recording, events)
    counts = ~is_hypopnea | (falls >= (3 if rule == THREE_PERCENT else 4) - _ROUNDING)
    is_unknown, lacking = np.isnan(falls), "SpO2"
    if rule == THREE_PERCENT and arousals is None:
        is_unknown, lacking = np.ones(len(events), bool), "SpO2 or scored arousals"
    elif rule == THREE_PERCENT and arousals is not None:
        onsets = np.sort(arousals[:, 0])
        counts |= np.searchsorted(onsets, events[:, 0]) < np.searchsorted(
            onsets, events[:, 1] + _LATEST_AROUSAL, "right"
        )
    is_unknown &= ~counts
    kept, doubts = counts | is_unknown, dict(labels.doubts)
    if is_unknown.any():
        doubts[APNEA_COUNT] = (
            f"{is_unknown.sum()} hypopnea(s) cannot be judged by the {rule} rule for want of {lacking}, and "
            "were counted"
        )
    is_dropped = covered(
        np.rint(events[~kept] * recording.sampling_frequency).astype(int), len(labels.apneas)
    )
    apneas = np.where(is_dropped & (labels.apneas > 0), NO_APNEA, labels.apneas)
    return replace(labels, apneas=apneas, events={**labels.events, "apnea": events[kept]}, doubts=doubts)
