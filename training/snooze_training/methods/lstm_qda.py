"""Training 90 BiLSTMs, and 9 quadratic discriminants on records that their LSTMs did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import keras
import numpy as np
from keras import layers
from sklearn.covariance import ShrunkCovariance
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.methods.lstm_qda import FRAMES, METHOD
from snooze_training.data.sampling import majority_labels
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import Ensemble, HeldOutPredictors, Recipe, TrainedNetwork
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

FEATURES, UNITS = 2 * len(METHOD.channels), 50
_STACKING_SHARE, _LEFT_OUT_BY_EACH = 0.2, 0.25


def _open_long_memories(lstm: layers.LSTM) -> None:
    """Start each unit's memory at 1 to 258 frames, or the last output would ignore most of the minute."""
    kernel, recurrent, bias = lstm.get_weights()
    forgetting = np.log(np.asarray(keras.random.uniform((UNITS,), 1, FRAMES - 1)))
    bias[: 2 * UNITS] = np.concatenate([-forgetting, forgetting])
    lstm.set_weights([kernel, recurrent, bias])


class _RidgedCovariance(ShrunkCovariance):
    """LSTMs that agree, or that say the same of every minute, must still give a usable covariance."""

    def fit(self, X: Array, y: None = None) -> "_RidgedCovariance":
        super().fit(X)
        self.covariance_: Array = self.covariance_ + 1e-3 * np.eye(X.shape[1])
        return self


@dataclass(frozen=True)
class LstmQdaSettings(CommonSettings):
    groups: int = setting(9, lowest=1, inherited=True)  # discriminants
    branch_steps: int = 0  # if not 0, a group's other LSTMs take this many steps on from its first


class LstmQdaRecipe(Recipe):
    method = METHOD
    use_xla = True
    presets = {
        "quick": LstmQdaSettings(steps=3, batch_size=8, learning_rate=0.01, networks=4, groups=2, checks=1),
        "shipped": LstmQdaSettings(
            steps=900,
            branch_steps=30,
            batch_size=32,
            learning_rate=0.01,
            cosine_decay=True,
            networks=90,
            checks=1,
            views=2,
            clip_views=8,
            planted_share=0.7,
            simulated_share=0.3,
        ),
        "paper": LstmQdaSettings(steps=3000, batch_size=150, learning_rate=0.01, networks=90, checks=3),
        FINE_TUNE: LstmQdaSettings(steps=60, batch_size=32, learning_rate=0.003, views=1, **FEW_NIGHTS),
    }

    def network(self, settings: LstmQdaSettings) -> keras.Model:
        both = layers.Bidirectional(layers.LSTM(UNITS, use_cudnn=False))  # XLA cannot compile cuDNN's kernel
        network = keras.Sequential([keras.Input((FRAMES, FEATURES)), both, layers.Dense(2, "softmax")])
        for lstm in (both.forward_layer, both.backward_layer):
            _open_long_memories(lstm)
        return network

    def splits(self, records: Records, settings: LstmQdaSettings, seed: int) -> list[Split]:
        if settings.networks % settings.groups:
            raise UsageError(
                f"networks ({settings.networks}) must be a multiple of groups ({settings.groups})"
            )
        fitted, validation = hold_out(records, settings.validation_share, seed)
        splits = []
        for number in range(settings.networks):
            rest, stacking = hold_out(
                fitted, _STACKING_SHARE, seed, number * settings.groups // settings.networks
            )
            splits.append(
                Split(hold_out(rest, _LEFT_OUT_BY_EACH, seed + 1 + number)[0], validation, stacking)
            )
        return splits

    def parent(self, index: int, settings: LstmQdaSettings) -> int | None:
        place_in_group = index % (settings.networks // settings.groups)
        return index - place_in_group if settings.branch_steps and place_in_group else None

    def settings_of(self, index: int, settings: LstmQdaSettings) -> LstmQdaSettings:
        if self.parent(index, settings) is None:
            return settings
        return replace(settings, steps=settings.branch_steps, learning_rate=settings.learning_rate / 2)

    def optimizer(self, learning_rate: object, settings: LstmQdaSettings) -> keras.optimizers.Optimizer:
        return keras.optimizers.Adam(learning_rate, clipnorm=1.0)

    def _opinions(self, networks: Sequence[keras.Model], inputs: Array) -> Array:
        return np.hstack([self.predict(network, inputs) for network in networks])

    def _discriminant(self, group: Sequence[TrainedNetwork]) -> QuadraticDiscriminantAnalysis:
        """Falls back on the LSTMs' own records only where the others lack a class."""
        networks, split = [member.network for member in group], group[0].split
        for records in (split.stacking, [*split.stacking, *split.train]):
            labels = np.concatenate([[], *(majority_labels(record.plain.tracks()) for record in records)])
            if min(np.sum(labels == 0), np.sum(labels == 1)) >= 2:
                opinions = np.vstack([self._opinions(networks, record.plain.inputs()) for record in records])
                discriminant = QuadraticDiscriminantAnalysis(
                    solver="eigen", covariance_estimator=_RidgedCovariance()
                )
                return discriminant.fit(opinions[labels >= 0].astype(float), labels[labels >= 0])
        raise SnoozeError("too few minutes are mostly target arousal to fit the discriminants; add records")

    def finish(
        self, members: Sequence[TrainedNetwork], settings: LstmQdaSettings
    ) -> tuple[Ensemble, HeldOutPredictors]:
        size = len(members) // settings.groups
        groups = [members[start : start + size] for start in range(0, len(members), size)]
        stages = [([member.network for member in group], self._discriminant(group)) for group in groups]

        def predict(inputs: Array) -> Array:
            return np.mean(
                [qda.predict_proba(self._opinions(lstms, inputs))[:, 1:] for lstms, qda in stages], axis=0
            )

        ensemble = Ensemble(
            {f"group{number}": _group_graph(*stage) for number, stage in enumerate(stages, 1)}, predict
        )
        graphs = ensemble.opened()
        return ensemble, [(lambda inputs: METHOD.infer(inputs, graphs), members[0].split.validation)]

    def graphs(self, network: keras.Model, number: int) -> dict[str, bytes]:
        graph = GraphWriter(["minutes", FRAMES, FEATURES])
        return {f"lstm{number}": graph.finish(_opinion_nodes(graph, [network]))}


def _opinion_nodes(graph: GraphWriter, networks: Sequence[keras.Model]) -> str:
    x = graph.op("Transpose", graph.input, perm=[1, 0, 2])
    opinions = [
        graph.take(graph.dense(graph.bilstm(x, lstm), classes), 1, 2, axis=1)
        for lstm, classes in (network.layers for network in networks)
    ]
    return graph.op("Concat", *opinions, axis=1)


def _group_graph(networks: Sequence[keras.Model], qda: QuadraticDiscriminantAnalysis) -> bytes:
    graph = GraphWriter(["minutes", FRAMES, FEATURES])
    opinions = _opinion_nodes(graph, networks)
    log_posteriors = []
    for mean, rotation, variances, prior in zip(
        qda.means_, qda.rotations_, qda.scalings_, qda.priors_, strict=True
    ):
        whitened = graph.op("MatMul", graph.op("Sub", opinions, mean), rotation / np.sqrt(variances))
        distance = graph.op("MatMul", graph.op("Mul", whitened, whitened), np.full((len(mean), 1), -0.5))
        log_posteriors.append(graph.op("Add", distance, float(np.log(prior) - 0.5 * np.log(variances).sum())))
    return graph.finish(graph.op("Sigmoid", graph.op("Sub", log_posteriors[1], log_posteriors[0])))


RECIPE = LstmQdaRecipe()
