"""Training 90 BiLSTMs, and 9 quadratic discriminants on records that their LSTMs did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.inference.model_folder import open_graph
from snooze.methods.lstm_qda import FRAMES, METHOD
from snooze_training.data.example import Example
from snooze_training.data.sampling import Sampler, balanced_windows, majority_labels
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.frameworks import Layer, Network, Optimizer, keras, layers, uses_gpu
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import Ensemble, HeldOutPredictors, Recipe, TrainedNetwork
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

FEATURES = 2 * len(METHOD.channels)
UNITS = 50
_STACKING_SHARE = 0.2
_LEFT_OUT_BY_EACH = 0.25


def _open_long_memories(lstm: Layer) -> None:
    """Start each unit's memory at 1 to 258 frames, or the last output would ignore most of the minute."""
    kernel, recurrent, bias = lstm.get_weights()
    forgetting = np.log(np.asarray(keras.random.uniform((UNITS,), 1, FRAMES - 1)))
    bias[: 2 * UNITS] = np.concatenate([-forgetting, forgetting])
    lstm.set_weights([kernel, recurrent, bias])


class _RidgedCovariance:
    """LSTMs that agree, or that say the same of every minute, must still give a usable covariance."""

    def fit(self, opinions: Array) -> "_RidgedCovariance":
        from sklearn.covariance import ShrunkCovariance

        self.covariance_ = ShrunkCovariance().fit(opinions).covariance_ + 1e-3 * np.eye(opinions.shape[1])
        return self


def minute_labels(label_rows: Array, overlap: bool) -> Array:
    """The cache's minutes overlap by half, so every other one is left out to have none overlap."""
    labels = majority_labels(label_rows)
    if not overlap:
        labels[1::2] = -1
    return labels


@dataclass(frozen=True)
class LstmQdaSettings(CommonSettings):
    groups: int = setting(9, lowest=1, inherited=True)  # discriminants
    branch_steps: int = 0  # if not 0, a group's other LSTMs take this many steps on from its first
    features: str = setting("logarithmic", choices=METHOD.options["features"], inherited=True)
    overlap: bool = True  # whether the minutes that are trained on overlap by half


class LstmQdaRecipe(Recipe):
    method = METHOD
    presets = {
        "quick": LstmQdaSettings(
            steps=3, batch_size=8, learning_rate=0.01, networks=4, groups=2, validation_runs=1
        ),
        "shipped": LstmQdaSettings(
            steps=900,
            branch_steps=30,
            batch_size=32,
            learning_rate=0.01,
            cosine_decay=True,
            networks=90,
            validation_runs=1,
            augmented_copies=2,
            clip_copies=8,
            planted_share=0.7,
            simulated_share=0.3,
        ),
        "paper": LstmQdaSettings(
            steps=3000,
            batch_size=150,
            learning_rate=0.01,
            networks=90,
            validation_runs=1,
            validation_records=3,
            features="plain",
            overlap=False,
        ),
        FINE_TUNE: LstmQdaSettings(
            steps=60, batch_size=32, learning_rate=0.003, augmented_copies=1, **FEW_NIGHTS
        ),
    }

    def compiles_with_xla(self) -> bool:
        """On a GPU the LSTMs go to cuDNN, whose kernel XLA cannot compile."""
        return not uses_gpu()

    def sampler(self, examples: Sequence[Example], settings: LstmQdaSettings) -> Sampler:
        label = partial(minute_labels, overlap=settings.overlap)
        return balanced_windows(examples, settings.batch_size, settings.simulated_share, label)

    def network(self, settings: LstmQdaSettings) -> Network:
        both = layers.Bidirectional(layers.LSTM(UNITS, use_cudnn="auto" if uses_gpu() else False))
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

    def optimizer(self, learning_rate: object, settings: LstmQdaSettings) -> Optimizer:
        return keras.optimizers.Adam(learning_rate, clipnorm=1.0)

    def _opinions(self, networks: Sequence[Network], inputs: Array) -> Array:
        return np.hstack([self.predict(network, inputs) for network in networks])

    def check_splits(self, splits: Sequence[Split], settings: LstmQdaSettings) -> None:
        for split in splits[:: max(len(splits) // settings.groups, 1)]:
            _stacking_labels(split, settings)

    def _discriminant(self, group: Sequence[TrainedNetwork], settings: LstmQdaSettings) -> Any:
        from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

        graph = GraphWriter(["minutes", FRAMES, FEATURES])
        # ONNX Runtime runs these LSTMs several times as fast as Keras does.
        lstms = {
            "lstms": open_graph(graph.finish(_opinion_nodes(graph, [member.network for member in group])))
        }
        labelled = _stacking_labels(group[0].split, settings)
        opinions = [METHOD.infer(example.inputs()[labels >= 0], lstms) for example, labels in labelled]
        classes = np.concatenate([labels[labels >= 0] for _, labels in labelled]).astype(float)
        discriminant = QuadraticDiscriminantAnalysis(solver="eigen", covariance_estimator=_RidgedCovariance())
        return discriminant.fit(np.vstack(opinions).astype(float), classes)

    def finish(
        self, members: Sequence[TrainedNetwork], settings: LstmQdaSettings
    ) -> tuple[Ensemble, HeldOutPredictors]:
        size = len(members) // settings.groups
        groups = [members[start : start + size] for start in range(0, len(members), size)]
        stages = [
            ([member.network for member in group], self._discriminant(group, settings)) for group in groups
        ]

        def predict(inputs: Array) -> Array:
            return np.mean(
                [qda.predict_proba(self._opinions(lstms, inputs))[:, 1:] for lstms, qda in stages], axis=0
            )

        ensemble = Ensemble(
            {f"group{number}": _group_graph(*stage) for number, stage in enumerate(stages, 1)}, predict
        )
        graphs = ensemble.opened()
        return ensemble, [(lambda inputs: METHOD.infer(inputs, graphs), members[0].split.validation)]

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        graph = GraphWriter(["minutes", FRAMES, FEATURES])
        return {f"lstm{number}": graph.finish(_opinion_nodes(graph, [network]))}


def _stacking_labels(split: Split, settings: LstmQdaSettings) -> list[tuple[Example, Array]]:
    """Label the minutes that a discriminant is fitted on.

    The LSTMs' own are added only if a class is lacking.
    """
    for records in (split.stacking, [*split.stacking, *split.train]):
        labelled = [
            (record.plain, minute_labels(record.plain.label_rows(), settings.overlap)) for record in records
        ]
        if all(sum(np.sum(labels == wanted) for _, labels in labelled) >= 2 for wanted in (0, 1)):
            return [(example, labels) for example, labels in labelled if labels.max() >= 0]
    raise SnoozeError("too few minutes are mostly target arousal to fit the discriminants; add records")


def _opinion_nodes(graph: GraphWriter, networks: Sequence[Network]) -> str:
    x = graph.op("Transpose", graph.input, perm=[1, 0, 2])
    opinions = [
        graph.take(graph.dense(graph.bilstm(x, lstm), classes), 1, 2, axis=1)
        for lstm, classes in (network.layers for network in networks)
    ]
    return graph.op("Concat", *opinions, axis=1)


def _group_graph(networks: Sequence[Network], qda: Any) -> bytes:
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
