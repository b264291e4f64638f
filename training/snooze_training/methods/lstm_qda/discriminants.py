"""The second stage: a quadratic discriminant on what a group of LSTMs says of each minute."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.inference.model_folder import open_graph
from snooze.methods.lstm_qda import FEATURES, FRAMES, METHOD
from snooze_training.frameworks import Network
from snooze_training.onnx_graph import GraphWriter

_INPUT_SHAPE: tuple[int | str, ...] = ("minutes", FRAMES, FEATURES)


class _RidgedCovariance:
    """LSTMs that agree, or that say the same of every minute, must still give a usable covariance."""

    def fit(self, opinions: Array) -> "_RidgedCovariance":
        from sklearn.covariance import ShrunkCovariance

        self.covariance_ = ShrunkCovariance().fit(opinions).covariance_ + 1e-3 * np.eye(opinions.shape[1])
        return self


@dataclass(frozen=True)
class Discriminant:
    """With `uses_classes` it takes its LSTMs' classes and gives a class, and otherwise probabilities."""

    lstms: Sequence[Network]
    qda: Any
    uses_classes: bool

    @classmethod
    def fit(
        cls, lstms: Sequence[Network], labelled: Iterable[tuple[Array, Array]], uses_classes: bool
    ) -> "Discriminant":
        """Fit it on each record's minutes and their labels."""
        from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

        # ONNX Runtime runs these LSTMs several times as fast as Keras does.
        graphs = {"lstms": open_graph(graph_of_lstms(lstms))}
        probabilities = []
        labels = []
        for minutes, labels_of_minutes in labelled:
            probabilities.append(METHOD.infer(minutes, graphs))
            labels.append(labels_of_minutes)
        opinions = np.vstack(probabilities)
        if uses_classes:
            opinions = opinions > 0.5
        qda = QuadraticDiscriminantAnalysis(solver="eigen", covariance_estimator=_RidgedCovariance())
        return cls(lstms, qda.fit(opinions.astype(float), np.concatenate(labels).astype(float)), uses_classes)

    def predict(self, probabilities: Array) -> Array:
        """(minutes, 1), from the LSTMs' probabilities, through scikit-learn."""
        if self.uses_classes:
            return self.qda.predict((probabilities > 0.5).astype(float))[:, None]
        return self.qda.predict_proba(probabilities)[:, 1:]

    def graph(self) -> bytes:
        """Write the LSTMs and the discriminant as one ONNX graph."""
        graph = GraphWriter(_INPUT_SHAPE)
        opinions = _lstm_nodes(graph, self.lstms)
        if self.uses_classes:
            opinions = _class_node(graph, opinions)
        qda = self.qda
        log_posteriors = []
        for mean, rotation, variances, prior in zip(
            qda.means_, qda.rotations_, qda.scalings_, qda.priors_, strict=True
        ):
            whitened = graph.op("MatMul", graph.op("Sub", opinions, mean), rotation / np.sqrt(variances))
            distance = graph.op("MatMul", graph.op("Mul", whitened, whitened), np.full((len(mean), 1), -0.5))
            constant = float(np.log(prior) - 0.5 * np.log(variances).sum())
            log_posteriors.append(graph.op("Add", distance, constant))
        probability = graph.op("Sigmoid", graph.op("Sub", log_posteriors[1], log_posteriors[0]))
        return graph.finish(_class_node(graph, probability) if self.uses_classes else probability)


def graph_of_lstms(lstms: Sequence[Network]) -> bytes:
    """Write a graph that gives each LSTM's probability of a target."""
    graph = GraphWriter(_INPUT_SHAPE)
    return graph.finish(_lstm_nodes(graph, lstms))


def _lstm_nodes(graph: GraphWriter, lstms: Sequence[Network]) -> str:
    x = graph.op("Transpose", graph.input, perm=[1, 0, 2])
    probabilities = [
        graph.take(graph.dense(graph.bilstm(x, lstm), classes), 1, 2, axis=1)
        for lstm, classes in (network.layers for network in lstms)
    ]
    return graph.op("Concat", *probabilities, axis=1)


def _class_node(graph: GraphWriter, probabilities: str) -> str:
    return graph.op("Where", graph.op("Greater", probabilities, 0.5), 1.0, 0.0)
