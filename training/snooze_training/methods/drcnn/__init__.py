"""Training the DRCNN: three tasks from one four-way softmax."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.inference.drcnn_graphs import fold_graphs
from snooze.methods.drcnn import APNEA, AROUSAL, METHOD, WAKE
from snooze_training.augmentation.devices import jitter_channels
from snooze_training.data.example import Example
from snooze_training.data.label_rows import STAGE_COLUMNS, LabelColumn, arousal_target, label_or_teacher
from snooze_training.data.sampling import Batch, Sampler, crops, whole_records
from snooze_training.frameworks import Network, Optimizer, keras
from snooze_training.recipe import Recipe, cross_entropy, forward, weighted_mean
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

_TASKS = ((AROUSAL, 2.0), (WAKE, 1.0), (APNEA, 1.0))
# A step needs nearly 1 GB for each hour of signal.
_LONGEST_SECONDS = 7 * 3600


def remapped_targets(label_rows: Array, teacher_share: float = 0.0, as_authors: bool = False) -> Array:
    """(batch, seconds, task, 2): the target and the weight of arousal, wake and apnea.

    As in the paper: unstaged time carries no loss, apnea means asleep, other unscored time means
    awake, and a central or mixed apnea is unknown to the apnea task. The authors' code differs
    in two ways: every kind of apnea is positive, and unstaged time is sleep to the wake task.
    """
    arousal, scored = arousal_target(label_rows, teacher_share)
    obstructive, central, clear = (
        label_rows[..., column]
        for column in (LabelColumn.OBSTRUCTIVE, LabelColumn.CENTRAL, LabelColumn.NO_APNEA)
    )
    has_apnea_labels = obstructive + central + clear > 0.5
    staged = label_rows[..., STAGE_COLUMNS].sum(axis=-1)
    # Scoring without stages has no unstaged time to leave out.
    is_fully_scored = has_apnea_labels & (staged.sum(axis=-1, keepdims=True) > 0)
    counted = np.where(is_fully_scored, staged, 1)
    has_arousal_labels = scored + label_rows[..., LabelColumn.LEFT_OUT] > 0.5
    wake = np.where(
        has_apnea_labels & has_arousal_labels, (clear - scored).clip(0, 1), label_rows[..., LabelColumn.WAKE]
    )
    if as_authors:
        obstructive = obstructive + central
        wake = np.where(is_fully_scored, wake * staged, wake)
        staged = np.where(is_fully_scored, 1, staged)
    tasks = [
        (arousal, scored * counted),
        label_or_teacher(wake, staged, label_rows, LabelColumn.TEACHER_WAKE),
        label_or_teacher(obstructive, (obstructive + clear) * counted, label_rows, LabelColumn.TEACHER_APNEA),
    ]
    return np.moveaxis(np.array(tasks, np.float32), (0, 1), (-2, -1))


@dataclass(frozen=True)
class DrcnnSettings(CommonSettings):
    crop_steps: int = 0  # seconds in an example; 0 is a whole night
    target_crops: float = 0.0  # the share of crops that are centred on a target arousal
    # How far a dilated kernel looks to either side; its further taps are zero. 0 keeps all of them.
    reach_seconds: int = setting(0, inherited=True)
    saturation: str = setting("filled", choices=METHOD.options["saturation"], inherited=True)
    teacher_share: float = 0.0  # of the arousal target, where there is a teacher
    as_authors: bool = False  # train in every detail as the authors' code does; see the method's page

    def idle(self) -> dict[str, str]:
        return {} if self.crop_steps else {"batch_size": "a step is one whole night unless crop_steps is set"}


class DrcnnRecipe(Recipe):
    method = METHOD
    networks_are_folds = True
    batch_shapes = ((None, None, len(METHOD.channels)), (None, None, len(_TASKS), 2))
    presets = {
        "quick": DrcnnSettings(steps=4, batch_size=1, learning_rate=1e-3, crop_steps=60, validation_runs=1),
        "shipped": DrcnnSettings(
            steps=6000,
            batch_size=4,
            learning_rate=2e-3,
            cosine_decay=True,
            crop_steps=120,
            target_crops=0.35,
            reach_seconds=40,
            validation_runs=1,
            validation_share=0.04,
            augmented_copies=1,
            clip_copies=12,
            planted_share=0.8,
            simulated_share=0.12,
            teacher_share=0.1,
        ),
        "paper": DrcnnSettings(
            steps=30_000,
            batch_size=1,
            learning_rate=1e-3,
            networks=4,
            validation_runs=60,
            as_authors=True,
            validation_share=100 / 894,
            test_share=100 / 994,
            saturation="as-recorded",
        ),
        FINE_TUNE: DrcnnSettings(steps=300, batch_size=2, learning_rate=3e-4, crop_steps=300, **FEW_NIGHTS),
    }

    def network(self, settings: DrcnnSettings) -> Network:
        from snooze_training.methods.drcnn.network import Drcnn

        return Drcnn(settings.reach_seconds, settings.as_authors)

    def weights_of(self, network: Network) -> Mapping[str, Array]:
        from snooze_training.methods.drcnn.weights import weights_of

        return weights_of(network)

    def load_weights(self, network: Network, weights: Mapping[str, Array]) -> None:
        from snooze_training.methods.drcnn.weights import load_weights

        load_weights(network, weights)

    def seconds_in_a_batch(self, settings: DrcnnSettings, record_seconds: Sequence[float]) -> float:
        return settings.batch_size * settings.crop_steps or float(
            np.minimum(record_seconds, _LONGEST_SECONDS).mean()
        )

    def sampler(self, examples: Sequence[Example], settings: DrcnnSettings) -> Sampler:
        if settings.crop_steps:
            draw = crops(
                examples,
                settings.batch_size,
                settings.crop_steps,
                settings.simulated_share,
                settings.target_crops,
            )
        else:
            draw = whole_records(examples, settings.simulated_share, _LONGEST_SECONDS)

        def sample(random: Generator) -> Batch:
            inputs, label_rows = draw(random)
            return jitter_channels(random, inputs) if settings.augmented_copies else inputs, remapped_targets(
                label_rows, settings.teacher_share, settings.as_authors
            )

        return sample

    def loss(self, targets: Any, outputs: Any) -> Any:
        losses = [
            weight
            * weighted_mean(cross_entropy(targets[..., task, 0], outputs[..., column]), targets[..., task, 1])
            for task, (column, weight) in enumerate(_TASKS)
        ]
        return sum(losses) / sum(weight for _, weight in _TASKS)

    def optimizer(self, learning_rate: Any, settings: DrcnnSettings) -> Optimizer:
        from snooze_training.methods.drcnn.network import TorchAdam

        kind = TorchAdam if settings.as_authors else keras.optimizers.Adam
        # Short crops give noisier gradients than the paper's whole nights.
        return kind(learning_rate, global_clipnorm=1.0 if settings.crop_steps else None)

    def predict(self, network: Network, inputs: Array) -> Array:
        return forward(network, inputs[None])[0][:, [column for column, _ in _TASKS]]

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        return fold_graphs(self.weights_of(network), number)


RECIPE = DrcnnRecipe()
