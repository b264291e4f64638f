"""`compact`'s apnea network. It sees how deep the breathing is, and the saturation, and nothing else."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from snooze.common.arrays import Array
from snooze.methods.compact import APNEA_GROUPS, APNEA_INPUT, REACH_SECONDS, with_margins
from snooze.records.channels import BREATHING, SAO2
from snooze_training.augmentation.imposed_apneas import ApneaImposer
from snooze_training.data.cache import Augmenter
from snooze_training.data.example import Example
from snooze_training.data.label_rows import positive_and_negative, share_and_weight
from snooze_training.data.records import TrainingRecord
from snooze_training.data.sampling import Batch, Sampler, crop_starts, read_crops
from snooze_training.frameworks import Network, Optimizer, keras, layers, ops
from snooze_training.methods.compact.auxiliary import AuxiliaryRecipe, AuxiliarySettings
from snooze_training.methods.compact.batch_augmentation import absent_span
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import forward, weighted_mean

_CHANNELS = 32
_DILATIONS = (1, 2, 4, 8, 16, 32, 64, 2)
_WIDTH = APNEA_GROUPS[SAO2].stop
_HIDDEN_SATURATION_CHANCE = 0.35
_BREATHING_COUNT_CHANCES = (0.04, 0.31, 0.3, 0.35)


def _hide_and_jitter(random: Generator, inputs: Array, size: float) -> None:
    """In place: any few of the channels, each as another sleeper's."""
    for example in inputs:
        present = [name for name in BREATHING if example[:, APNEA_GROUPS[name]].any()]
        count = random.choice(len(_BREATHING_COUNT_CHANCES), p=_BREATHING_COUNT_CHANCES)
        hidden = list(random.permutation(present)[count:])
        hidden += [SAO2] if count and present and (random.random() < _HIDDEN_SATURATION_CHANCE) else []
        for name, columns in APNEA_GROUPS.items():
            if name in hidden:
                example[absent_span(random, len(example)), columns] = 0
            measures = example[:, columns][:, :-1]
            is_there = example[:, columns][:, -1:]
            noise = random.uniform(0, size) * random.standard_normal(measures.shape, np.float32)
            measures[:] = is_there * (measures + noise) * random.lognormal(0, size)


class ApneaRecipe(AuxiliaryRecipe):
    method = APNEA_INPUT
    task = "apnea"
    base = AuxiliarySettings(steps=0, batch_size=24, learning_rate=5e-3, crop_steps=256, jitter=0.2)

    def augmenter(self, settings: AuxiliarySettings, splice_records: Sequence[TrainingRecord]) -> Augmenter:
        return ApneaImposer()

    def network(self, settings: AuxiliarySettings) -> Network:
        def unit(x: Any, name: str, dilation: int = 1) -> Any:
            x = layers.Conv1D(
                _CHANNELS, 3, padding="same", dilation_rate=dilation, use_bias=False, name=name
            )(x)
            return layers.ReLU()(layers.BatchNormalization(momentum=0.98, name=f"{name}_norm")(x))

        inputs = keras.Input((None, _WIDTH))
        x = unit(inputs, "merge")
        for block, dilation in enumerate(_DILATIONS):
            x = x + unit(x, f"context{block}", dilation)
        return keras.Model(inputs, layers.Conv1D(1, 1, name="logit")(x))

    def optimizer(self, learning_rate: Any, settings: AuxiliarySettings) -> Optimizer:
        return keras.optimizers.Adam(learning_rate, weight_decay=0.1)

    def sampler(self, examples: Sequence[Example], settings: AuxiliarySettings) -> Sampler:
        pool = crop_starts(examples, settings.crop_steps, settings.simulated_share)

        def sample(random: Generator) -> Batch:
            inputs, label_rows = read_crops(pool.draw(random, settings.batch_size), settings.crop_steps)
            _hide_and_jitter(random, inputs, settings.jitter)
            return inputs, np.stack(share_and_weight(*positive_and_negative(label_rows, self.task)), axis=-1)

        return sample

    def loss(self, targets: Any, outputs: Any) -> Any:
        return weighted_mean(
            ops.binary_crossentropy(targets[..., :1], outputs, from_logits=True), targets[..., 1:]
        )

    def predict_together(self, networks: Sequence[Network], inputs: Array) -> Array:
        padded = with_margins(inputs, 0, len(inputs))[None]
        return expit(
            np.mean(
                [forward(network, padded)[0, REACH_SECONDS:-REACH_SECONDS] for network in networks], axis=0
            )
        )

    def graph(self, networks: Sequence[Network]) -> bytes:
        """(seconds, width) to (seconds, 1) probabilities."""
        graph = GraphWriter(["seconds", _WIDTH])
        rows = graph.op("Unsqueeze", graph.op("Transpose", graph.input), [0, 2])

        def logit(network: Network) -> str:
            def unit(x: str, name: str) -> str:
                return graph.op(
                    "Relu", graph.conv1d(x, network.get_layer(name), network.get_layer(f"{name}_norm"))
                )

            x = unit(rows, "merge")
            for block in range(len(_DILATIONS)):
                x = graph.op("Add", x, unit(x, f"context{block}"))
            return graph.conv1d(x, network.get_layer("logit"))

        mean = graph.op("Div", graph.op("Sum", *map(logit, networks)), float(len(networks)))
        return graph.finish(graph.op("Sigmoid", graph.op("Reshape", mean, [-1, 1])))
