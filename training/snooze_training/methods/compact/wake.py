"""`compact`'s wake network. It is nearly linear: a freer one learns which data set a stretch came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from snooze.common.arrays import Array
from snooze.methods.compact import WAKE_INPUT
from snooze.methods.compact.wake import BANDS, CONTEXT_SECONDS, WIDTH, in_context
from snooze_training.augmentation.wake_splices import WakeSplicer
from snooze_training.data.cache import Augmenter
from snooze_training.data.example import Example
from snooze_training.data.label_rows import positive_and_negative, share_and_weight
from snooze_training.data.records import TrainingRecord
from snooze_training.data.sampling import Batch, Sampler, crop_starts, read_crops
from snooze_training.frameworks import Network, keras, layers, ops
from snooze_training.methods.compact.auxiliary import AuxiliaryRecipe, AuxiliarySettings
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import forward, weighted_mean

_HIDDEN = 16


@dataclass(frozen=True)
class WakeSettings(AuxiliarySettings):
    stiffness: float = 0.0015  # the loss for the squared weights of the part that is not linear


class WakeRecipe(AuxiliaryRecipe):
    method = WAKE_INPUT
    task = "wake"
    base = WakeSettings(steps=0, batch_size=32, learning_rate=0.02, crop_steps=300, jitter=0.12)

    def augmenter(self, settings: WakeSettings, splice_records: Sequence[TrainingRecord]) -> Augmenter:
        return WakeSplicer(
            tuple(splice_records), tuple(splice_record.content for splice_record in splice_records)
        )

    def can_label_clips(self, splice_records: Sequence[TrainingRecord]) -> bool:
        return bool(splice_records)

    def network(self, settings: WakeSettings) -> Network:
        inputs = keras.Input((None, WIDTH))
        penalty = keras.regularizers.L2(settings.stiffness)
        hidden = layers.Dense(_HIDDEN, "relu", kernel_regularizer=penalty, name="hidden")(inputs)
        bend = layers.Dense(1, kernel_regularizer=penalty, name="bend")(hidden)
        return keras.Model(inputs, layers.Dense(1, kernel_initializer="zeros", name="line")(inputs) + bend)

    def sampler(self, examples: Sequence[Example], settings: WakeSettings) -> Sampler:
        pool = crop_starts(examples, settings.crop_steps, settings.simulated_share)

        def sample(random: Generator) -> Batch:
            inputs, label_rows = read_crops(pool.draw(random, settings.batch_size), settings.crop_steps)
            has_signal = inputs[..., -1]
            # Another head or montage shifts the spectrum's shape.
            shifts = settings.jitter * random.standard_normal((len(inputs), 1, BANDS), np.float32)
            inputs[..., :BANDS] += shifts * has_signal[..., None]
            share, weight = share_and_weight(*positive_and_negative(label_rows, self.task))
            return inputs, np.stack([share, weight * has_signal, has_signal], axis=-1)

        return sample

    def loss(self, targets: Any, outputs: Any) -> Any:
        """On the logits in their context, as `in_context` gives them."""
        has_signal = targets[..., 2:]
        box = np.ones((CONTEXT_SECONDS, 1, 1), np.float32)
        totals, counts = (
            ops.conv(values, box, padding="same") for values in (outputs * has_signal, has_signal)
        )
        logits = 0.5 * (outputs + totals / ops.maximum(counts, 1e-3))
        return weighted_mean(
            ops.binary_crossentropy(targets[..., :1], logits, from_logits=True), targets[..., 1:2]
        )

    def predict_together(self, networks: Sequence[Network], inputs: Array) -> Array:
        logits = np.mean([forward(network, inputs[None])[0, :, 0] for network in networks], axis=0)
        return expit(in_context(logits, inputs[:, -1]))[:, None]

    def graph(self, networks: Sequence[Network]) -> bytes:
        """(seconds, WIDTH) to each second's logit."""
        graph = GraphWriter(["seconds", WIDTH])
        parts = [
            part
            for layer in (network.get_layer for network in networks)
            for part in (
                graph.dense(graph.input, layer("line")),
                graph.dense(graph.dense(graph.input, layer("hidden")), layer("bend")),
            )
        ]
        return graph.finish(graph.op("Div", graph.op("Sum", *parts), float(len(networks))))
