"""Boosted trees, together with the context that their features were made with."""

import numpy as np
from features import features
from sklearn.ensemble import HistGradientBoostingClassifier


class Detector:
    def __init__(self, leaves, context, seed):
        self.context = context
        self.trees = HistGradientBoostingClassifier(max_iter=50, max_leaf_nodes=leaves, random_state=seed)

    def fit(self, nights):
        rows = []
        labels = []
        for recording in nights:
            inputs = features(recording, self.context)
            truth = recording.labels.arousals[recording.middles_of_seconds()][: len(inputs)]
            rows.append(inputs[truth >= 0])
            labels.append(truth[truth >= 0])
        self.trees.fit(np.vstack(rows), np.concatenate(labels))

    def probabilities(self, recording):
        """Give one for each second."""
        return self.trees.predict_proba(features(recording, self.context))[:, 1]
