"""A project of several modules, with settings and cached features. This is the file that Snooze is given."""

import joblib
from detector import Detector


def train(training, validation, folder, seed, *, leaves=31, context=20):
    detector = Detector(leaves, context, seed)
    detector.fit(training)
    joblib.dump(detector, folder / "detector.joblib")


def load(folder):
    detector = joblib.load(folder / "detector.joblib")
    return lambda recording: (detector.probabilities(recording), 1)
