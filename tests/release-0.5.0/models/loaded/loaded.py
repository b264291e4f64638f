"""A method whose weights were made elsewhere."""

import numpy as np


def load(folder):
    middle, width = np.load(folder / "levels.npy")

    def predict(recording):
        seconds = recording.signal_length // 200
        spread = recording.signals["CHEST"].values()[: 200 * seconds].reshape(seconds, 200).std(axis=1)
        return 1 / (1 + np.exp((middle - spread) / width))

    return predict
