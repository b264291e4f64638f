"""A method in Keras: a small CNN on how deep the breathing is in each second of a 30 s window."""

import keras
import numpy as np

from snooze.dsp import frames
from snooze.methods.base import Grid, Method
from snooze.records.recording import BREATHING, RATE
from snooze_training.recipe import Recipe
from snooze_training.settings import CommonSettings

SECONDS = 30
GRID = Grid(window=SECONDS * RATE, hop=5 * RATE)  # one output for each window


def prepare(recording, options):
    """Make an array of (windows, seconds, channels). An absent channel stays zero."""
    count = GRID.step_count(recording.signal_length)
    depths = np.zeros((count, SECONDS, len(BREATHING)), np.float32)
    for index, channel in enumerate(BREATHING):
        if signal := recording.signals.get(channel):
            for part, windows in frames(signal, count, window=GRID.window, hop=GRID.hop):
                depths[part, :, index] = windows.reshape(-1, SECONDS, RATE).std(axis=2)
    return np.log1p(depths / (np.median(depths, axis=(0, 1)) + 1e-6))


METHOD = Method("belts", BREATHING, GRID, prepare)


class BeltsRecipe(Recipe):
    method = METHOD
    presets = {
        "quick": CommonSettings(steps=150, batch_size=32, learning_rate=3e-3, validation_runs=2),
        "shipped": CommonSettings(steps=5000, batch_size=128, learning_rate=1e-3, augmented_copies=2),
    }

    def network(self, settings):
        return keras.Sequential(
            [
                keras.Input((SECONDS, len(BREATHING))),
                keras.layers.Conv1D(16, 5, strides=2, activation="relu"),
                keras.layers.Flatten(),
                keras.layers.Dense(1, "sigmoid"),
            ]
        )
