"""A method in scikit-learn: boosted trees on how strong each signal is, second by second."""

import joblib
import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

CHANNELS = ("C3-M2", "Chin1-Chin2", "ABD", "CHEST", "AIRFLOW")
SHIFTS = range(-20, 21, 5)  # seconds of context


def features(recording):
    """Make a row for each second. An absent channel stays zero."""
    seconds = recording.signal_length // 200
    levels = np.zeros((seconds, len(CHANNELS)))
    for column, name in enumerate(CHANNELS):
        if name in recording.signals:
            spread = recording.signals[name].values()[: 200 * seconds].reshape(seconds, 200).std(axis=1)
            levels[:, column] = np.convolve(spread / (np.median(spread) + 1e-9), np.ones(5) / 5, "same")
    return np.hstack([np.roll(levels, shift, axis=0) for shift in SHIFTS])


def train(training, validation, folder, seed):
    rows = []
    labels = []
    for recording in training:
        inputs = features(recording)
        truth = recording.labels.arousals[recording.middles_of_seconds()][: len(inputs)]
        rows.append(inputs[truth >= 0])
        labels.append(truth[truth >= 0])
    trees = HistGradientBoostingClassifier(max_iter=50, random_state=seed)
    joblib.dump(trees.fit(np.vstack(rows), np.concatenate(labels)), folder / "trees.joblib")


def load(folder):
    trees = joblib.load(folder / "trees.joblib")
    return lambda recording: (trees.predict_proba(features(recording))[:, 1], 1)  # one value a second
