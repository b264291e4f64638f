"""Time in which nothing can be judged, because every EEG lead or every breathing signal was off."""

import math

import numpy as np

from snooze.arrays import Array, runs
from snooze.events.detection import covered
from snooze.records.channels import BREATHING, EEG, ChannelSource
from snooze.records.recording import Recording

# A coarse belt can lie flat through a whole central apnea.
_LEAST_FLAT_SECONDS, _LEAST_SECONDS = 120, 15


def _is_off(source: ChannelSource, seconds: int) -> Array:
    flat = [(start, stop) for start, stop in source.flat if stop - start >= _LEAST_FLAT_SECONDS]
    return covered(np.rint([*flat, *source.missing]).astype(int).reshape(-1, 2), seconds)


def dead_spans(recording: Recording) -> Array:
    """(start, stop) in seconds. A family that the recording lacks altogether does not count."""
    seconds = math.ceil(recording.duration_seconds)
    is_dead = np.zeros(seconds, bool)
    for family in (EEG, BREATHING):
        sources = [
            one for name, one in recording.sources.items() if name in family and name in recording.signals
        ]
        if sources:
            is_dead |= np.all([_is_off(source, seconds) for source in sources], axis=0)
    spans = runs(is_dead)
    return spans[spans[:, 1] - spans[:, 0] >= _LEAST_SECONDS]
