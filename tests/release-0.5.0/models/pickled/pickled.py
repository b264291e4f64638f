"""A method whose weights are a pickled class of its own."""

import pickle

import numpy as np


def spread(recording):
    seconds = recording.signal_length // 200
    return recording.signals["ABD"].values()[: 200 * seconds].reshape(seconds, 200).std(axis=1)


class Scaler:
    def __init__(self, middle):
        self.middle = middle

    def __call__(self, recording):
        return 1 / (1 + np.exp((self.middle - spread(recording)) / 5))


def train(training, validation, folder, seed):
    middle = float(np.mean([spread(recording).mean() for recording in training]))
    (folder / "scaler.pickle").write_bytes(pickle.dumps(Scaler(middle)))


def load(folder):
    return pickle.loads((folder / "scaler.pickle").read_bytes())
