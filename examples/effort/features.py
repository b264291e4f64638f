"""What the trees see of a night: how strong each signal is, in each second and in those around it."""

import json
from pathlib import Path

import numpy as np

import snooze

CHANNELS = json.loads((Path(__file__).parent / "channels.json").read_text())
RATE = 200


def strength(signal, seconds):
    spread = signal.values()[: RATE * seconds].reshape(seconds, RATE).std(axis=1)
    return np.convolve(spread / (np.median(spread) + 1e-9), np.ones(5) / 5, "same")


@snooze.cached
def features(recording, context):
    """Make a row for each second, with `context` seconds on both sides. An absent channel stays zero."""
    seconds = recording.signal_length // RATE
    levels = np.zeros((seconds, len(CHANNELS)), np.float32)
    for column, name in enumerate(CHANNELS):
        if name in recording.signals:
            levels[:, column] = strength(recording.signals[name], seconds)
    return np.hstack([np.roll(levels, shift, axis=0) for shift in range(-context, context + 1, 5)])
