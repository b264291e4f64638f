"""Training 90 BiLSTMs, and then 9 quadratic discriminants on their outputs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.methods.base import Method
from snooze.methods.lstm_qda import AS_AUTHORS, FEATURES, FRAMES, GRID, METHOD, UNCENTRED, first_halves, infer
from snooze.records.channels import RATE
from snooze_training.data.cache import Augmenter
from snooze_training.data.example import Example
from snooze_training.data.records import TrainingRecord
from snooze_training.data.sampling import Sampler, balanced_windows, majority_labels
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.frameworks import Layer, Network, Optimizer, keras, layers, uses_gpu
from snooze_training.methods.lstm_qda import authors
from snooze_training.methods.lstm_qda.discriminants import Discriminant, graph_of_lstms
from snooze_training.recipe import Ensemble, HeldOutPredictors, Recipe, TrainedNetwork
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

UNITS = 50
_STACKING_SHARE = 0.2
_LEFT_OUT_BY_EACH = 0.25


def _open_long_memories(lstm: Layer) -> None:
    """Start each unit's memory at 1 to 258 frames, or the last output would ignore most of the minute."""
    kernel, recurrent, bias = lstm.get_weights()
    forgetting = np.log(np.asarray(keras.random.uniform((UNITS,), 1, FRAMES - 1)))
    bias[: 2 * UNITS] = np.concatenate([-forgetting, forgetting])
    lstm.set_weights([kernel, recurrent, bias])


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
    # Train and predict as the authors' entry does; see the method's page.
    as_authors: bool = setting(False, inherited=True)
    epochs: int = setting(50, lowest=1)  # with as_authors, an LSTM stops after these, or else at `steps`

    def __post_init__(self) -> None:
        for name in ("augmented_copies", "clip_copies"):
            if self.as_authors and getattr(self, name):
                raise UsageError(f"as_authors does not augment records; add --set {name}=0")

    def copy_counts(self) -> tuple[int, int]:
        """The authors' minutes come from one copy of each record, in which its scored samples are joined."""
        return (1, 1) if self.as_authors else super().copy_counts()

    def affecting_weights(self) -> dict[str, Any]:
        """Without as_authors, a run is described as it was before that setting existed, and so goes on."""
        settings = super().affecting_weights()
        if not self.as_authors:
            del settings["as_authors"], settings["epochs"]
        return settings

    def idle(self) -> dict[str, str]:
        if not self.as_authors:
            return {"epochs": "only as_authors trains in epochs"}
        return {
            "overlap": "the minutes of as_authors never overlap",
            "planted_share": "as_authors does not augment records",
            "simulated_share": "as_authors takes every minute once an epoch",
        }


class _AuthorsEnsemble(Ensemble):
    """One that is to predict as the authors' entry does."""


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
            steps=100_000,  # more than 50 epochs of any ten nights take
            batch_size=5,
            learning_rate=0.01,
            networks=90,
            validation_runs=1,
            validation_share=94 / 994,
            validation_records=3,
            features=UNCENTRED,
            overlap=False,
            as_authors=True,
        ),
        FINE_TUNE: LstmQdaSettings(
            steps=60, batch_size=32, learning_rate=0.003, augmented_copies=1, **FEW_NIGHTS
        ),
    }

    def compiles_with_xla(self) -> bool:
        """On a GPU the LSTMs go to cuDNN, whose kernel XLA cannot compile."""
        return not uses_gpu()

    def augmenter(self, settings: LstmQdaSettings, splice_records: Sequence[TrainingRecord]) -> Augmenter:
        if settings.as_authors:
            return authors.ScoredSampleJoiner()
        return super().augmenter(settings, splice_records)

    def seconds_in_a_batch(self, settings: LstmQdaSettings, record_seconds: Sequence[float]) -> float:
        if settings.as_authors:
            return settings.batch_size * GRID.window / RATE
        return super().seconds_in_a_batch(settings, record_seconds)

    def steps_on(self, records: Records, settings: LstmQdaSettings) -> int:
        if not settings.as_authors:
            return settings.steps
        batches = authors.batches_in_an_epoch(sum(map(authors.minute_count, records)), settings.batch_size)
        return min(settings.epochs * batches, settings.steps)

    def sampler(self, examples: Sequence[Example], settings: LstmQdaSettings) -> Sampler:
        if settings.as_authors:
            return authors.EpochSampler(examples, settings.batch_size)
        label = partial(minute_labels, overlap=settings.overlap)
        return balanced_windows(examples, settings.batch_size, settings.simulated_share, label)

    def network(self, settings: LstmQdaSettings) -> Network:
        both = layers.Bidirectional(layers.LSTM(UNITS, use_cudnn="auto" if uses_gpu() else False))
        network = keras.Sequential([keras.Input((FRAMES, FEATURES)), both, layers.Dense(2, "softmax")])
        if not settings.as_authors:
            _open_long_memories(both.forward_layer)
            _open_long_memories(both.backward_layer)
        return network

    def splits(self, records: Records, settings: LstmQdaSettings, seed: int) -> list[Split]:
        if settings.networks % settings.groups:
            raise UsageError(
                f"networks ({settings.networks}) must be a multiple of groups ({settings.groups})"
            )
        if settings.as_authors:
            return authors.dealt_in_order(
                records, settings.networks, settings.groups, settings.validation_share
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
        return keras.optimizers.Adam(learning_rate, clipnorm=None if settings.as_authors else 1.0)

    def check_splits(self, splits: Sequence[Split], settings: LstmQdaSettings) -> None:
        for split in splits[:: max(len(splits) // settings.groups, 1)]:
            _stacking_labels(split, settings)

    def finish(
        self, members: Sequence[TrainedNetwork], settings: LstmQdaSettings
    ) -> tuple[Ensemble, HeldOutPredictors]:
        size = len(members) // settings.groups
        discriminants = [
            Discriminant.fit(
                [member.network for member in members[first : first + size]],
                _stacking_minutes(members[first].split, settings),
                uses_classes=settings.as_authors,
            )
            for first in range(0, len(members), size)
        ]

        def predict(inputs: Array) -> Array:
            answers = [
                discriminant.predict(np.hstack([self.predict(lstm, inputs) for lstm in discriminant.lstms]))
                for discriminant in discriminants
            ]
            return np.mean(answers, axis=0)

        graphs = {f"group{number}": one.graph() for number, one in enumerate(discriminants, 1)}
        ensemble = _AuthorsEnsemble(graphs, predict) if settings.as_authors else Ensemble(graphs, predict)
        return ensemble, [(partial(infer, graphs=ensemble.opened()), members[0].split.validation)]

    def with_auxiliaries(
        self, ensemble: Ensemble, auxiliaries: Mapping[str, Sequence[Any]]
    ) -> tuple[Method, Ensemble]:
        if not isinstance(ensemble, _AuthorsEnsemble):
            return METHOD, ensemble

        def predict(inputs: Array) -> Array:
            return first_halves(ensemble.predict_with_keras(inputs[:-1]))

        return AS_AUTHORS, Ensemble(ensemble.graphs, predict)

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        return {f"lstm{number}": graph_of_lstms([network])}


def _stacking_labels(split: Split, settings: LstmQdaSettings) -> list[tuple[Example, Array]]:
    """Label the minutes that a discriminant is fitted on.

    Records that were kept for it are joined by its LSTM's training records only if a class is lacking.
    """
    for records in (split.stacking, [*split.stacking, *split.train]):
        if settings.as_authors:
            copies = [copy for record in records for copy in record.augmented_copies]
            labelled = [(copy, authors.joined_labels(copy)) for copy in copies]
        else:
            examples = [record.plain for record in records]
            labelled = [(plain, minute_labels(plain.label_rows(), settings.overlap)) for plain in examples]
        if all(sum(np.sum(labels == wanted) for _, labels in labelled) >= 2 for wanted in (0, 1)):
            return [(example, labels) for example, labels in labelled if np.any(labels >= 0)]
    raise SnoozeError(
        "too few minutes count as target arousal, or too few as none, to fit the discriminants; "
        "add records, or lower groups with --set"
    )


def _stacking_minutes(split: Split, settings: LstmQdaSettings) -> Iterator[tuple[Array, Array]]:
    """Read those minutes and their labels, a record at a time."""
    for example, labels in _stacking_labels(split, settings):
        if settings.as_authors:
            yield authors.JoinedMinutes(example).inputs(range(len(labels))), labels
        else:
            yield example.inputs()[labels >= 0], labels[labels >= 0]


RECIPE = LstmQdaRecipe()
