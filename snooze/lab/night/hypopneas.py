"""Which of the scored hypopneas count, by the night's SpO2 and scored arousals."""

import math
from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.tasks import APNEA_COUNT
from snooze.common.words import counted
from snooze.labels.scoring import APNEAS, AROUSAL, AS_SCORED, HYPOPNEA, THREE_PERCENT, Scoring
from snooze.records.channels import RATE, SAO2
from snooze.records.recording import Recording

_EVERY_HYPOPNEA = Note(
    "NSRR's files mark hypopneas whatever their desaturation, so this AHI may be twice the published one, "
    "which counts only those with a fall of 3 % or 4 %; choose such a rule with --hypopnea-rule"
)
# In seconds after a hypopnea's end. The blood takes some time to reach the finger.
_LATEST_NADIR = 45
_EARLIEST_CUT = 15
_LATEST_BASELINE = 5
_LATEST_AROUSAL = 5
# For this many seconds after its onset, the finger still shows the SpO2 from before the event.
_DELAY = 20
# A stored SpO2 is a whole percentage only to within its calibration's step.
_ROUNDING = 0.1


def desaturations(recording: Recording, events: Array) -> Array:
    """Measure how far SpO2 falls below its baseline before each event.

    It is NaN where the oximeter was off.
    """
    signal = recording.signals.get(SAO2)
    falls = np.full(len(events), np.nan)
    if signal is None:
        return falls
    percent = replace(signal, stored=signal.stored[RATE // 2 :: RATE]).values()
    percent[signal.is_off(len(percent))] = np.nan
    nadir = 0
    next_onsets = [*events[1:, 0], math.inf]
    for index, ((start, stop), following) in enumerate(zip(events.tolist(), next_onsets, strict=False)):
        # One fall belongs to one event: the search begins at the last nadir, and ends in the next event.
        first = max(int(start) - 2, nadir, 0)
        window = percent[
            first : math.ceil(min(stop + _LATEST_NADIR, max(following + 3, stop + _EARLIEST_CUT)))
        ]
        if len(window) and np.isfinite(window).mean() > 0.7:
            baseline = np.fmax.accumulate(window)
            last = int(np.clip(min(start + _DELAY, stop + _LATEST_BASELINE) - first, 0, len(window) - 1))
            baseline[last:] = baseline[last]
            drops = baseline - window
            if np.isnan(drops).all():
                continue
            falls[index] = round(float(np.nanmax(drops)), 3)
            nadir = first + int(np.nanargmax(drops)) if falls[index] > 1 else nadir
    return falls


def every_hypopnea_notes(scoring: Scoring) -> list[Note]:
    """Warn of a scoring whose hypopneas were marked under no rule."""
    return [_EVERY_HYPOPNEA] if scoring.marks_every_hypopnea and len(scoring.spans(HYPOPNEA)) else []


def by_rule(recording: Recording, scoring: Scoring, rule: str) -> Scoring:
    """Return the scoring without the hypopneas that the rule does not count.

    One that cannot be judged stays.
    """
    if rule == AS_SCORED or not len(scoring.spans(HYPOPNEA)):
        return scoring
    events = scoring.spans(*APNEAS)
    is_hypopnea = np.isin(events[:, 0], scoring.spans(HYPOPNEA)[:, 0])
    falls = desaturations(recording, events)
    counts = ~is_hypopnea | (falls >= (3 if rule == THREE_PERCENT else 4) - _ROUNDING)
    is_unknown = np.isnan(falls)
    lacking = "SpO2"
    if rule == THREE_PERCENT and scoring.knows_arousals:
        onsets = np.sort(scoring.spans(AROUSAL)[:, 0])
        arousals_before = np.searchsorted(onsets, events[:, 0])
        counts |= arousals_before < np.searchsorted(onsets, events[:, 1] + _LATEST_AROUSAL, "right")
    elif rule == THREE_PERCENT:
        is_unknown[:] = True
        lacking = "SpO2 or scored arousals"
    is_unknown &= ~counts
    notes = list(scoring.notes)
    if is_unknown.any():
        why = (
            f"the {rule} rule cannot be applied to {counted(int(is_unknown.sum()), 'hypopnea')} for want of "
            f"{lacking}, so the AHI includes what may not meet it"
        )
        notes.append(Note(why, doubts=(APNEA_COUNT,), is_warning=False))
    dropped = set(events[~counts & ~is_unknown, 0].tolist())
    kept = [
        event
        for event in scoring.events
        if event.name != HYPOPNEA or scoring.span_of(event)[0] not in dropped
    ]
    return replace(scoring, events=kept, notes=notes)
