"""What a method is, in training. The defaults suit a classifier of fixed windows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import keras
import numpy as np
import tensorflow as tf

from snooze.arrays import Array
from snooze.methods.base import Method
from snooze.system.threads import spans
from snooze_training.data.cache import Example
from snooze_training.data.sampling import Sampler, balanced_windows
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.freezing import Ensemble
from snooze_training.held_out import HeldOut, merged
from snooze_training.settings import Settings


@dataclass(frozen=True)
class Member:
    """A trained network at its best checkpoint, and how it did there on its validation records."""

    network: keras.Model
    split: Split
    held_out: HeldOut


class Recipe(ABC):
    method: ClassVar[Method]
    presets: ClassVar[Mapping[str, Settings]]
    # XLA is slow to compile and needs fixed shapes, but speeds up LSTMs and wide convolutions.
    use_xla: ClassVar[bool] = False

    @abstractmethod
    def network(self, settings: Settings) -> keras.Model:
        """A new network with random weights."""

    @abstractmethod
    def graphs(self, network: keras.Model, number: int) -> dict[str, bytes]:
        """Network `number` of an ensemble as ONNX, under the names that the method's `infer` expects."""

    def input_options(self, settings: Settings) -> dict[str, str]:
        return {name: getattr(settings, name) for name in self.method.options if hasattr(settings, name)}

    def splits(self, records: Records, settings: Settings, seed: int) -> list[Split]:
        return [
            Split(*hold_out(records, settings.validation_share, seed, turn))
            for turn in range(settings.networks)
        ]

    def parent(self, index: int, settings: Settings) -> int | None:
        """The earlier network that this one branches from, for `branch_steps`; None starts it at random."""
        return None

    def sampler(self, examples: Sequence[Example], settings: Settings) -> Sampler:
        return balanced_windows(examples, settings.batch_size, settings.simulated_share)

    def loss(self, targets: Any, outputs: Any) -> Any:
        """Cross-entropy on the last output: a lone sigmoid, or the second of two softmax classes."""
        return keras.ops.mean(cross_entropy(targets, outputs[..., -1:]))

    def optimizer(self, learning_rate: Any, settings: Settings) -> keras.optimizers.Optimizer:
        return keras.optimizers.Adam(learning_rate, weight_decay=settings.weight_decay or None)

    def predict(self, network: keras.Model, inputs: Array) -> Array:
        """(steps, outputs) for a record's prepared inputs, through Keras."""
        return np.concatenate([forward(network, inputs[rows])[:, -1:] for rows in spans(len(inputs), 256)])

    def ensemble(self, networks: Sequence[keras.Model]) -> Ensemble:
        graphs = {
            name: graph
            for number, one in enumerate(networks, 1)
            for name, graph in self.graphs(one, number).items()
        }
        return Ensemble(
            graphs, lambda inputs: np.mean([self.predict(network, inputs) for network in networks], axis=0)
        )

    def finish(self, members: Sequence[Member], settings: Settings) -> tuple[Ensemble, HeldOut]:
        """The whole model, and its held-out predictions, from which the event threshold is chosen."""
        return self.ensemble([member.network for member in members]), merged(
            member.held_out for member in members
        )


def cross_entropy(targets: Any, probabilities: Any) -> Any:
    # Adding, not clipping, keeps a gradient where the network is confidently wrong.
    return -targets * keras.ops.log(probabilities + 1e-7) - (1 - targets) * keras.ops.log(
        1 + 2e-7 - probabilities
    )


def weighted_mean(losses: Any, weights: Any) -> Any:
    """The mean over what is labelled; 0 where nothing is."""
    return keras.ops.sum(losses * weights) / keras.ops.maximum(keras.ops.sum(weights), 1.0)


@lru_cache(maxsize=16)
def _traced(network: keras.Model, shape: tuple[int | None, ...]) -> Callable[[Array], Any]:
    return tf.function(lambda inputs: network(inputs)).get_concrete_function(tf.TensorSpec(shape))


def never_alone(network: keras.Model, batch: Array) -> Array:
    """A lone example, twice: without AVX-512, oneDNN convolves a batch of one up to 1,000 times slower."""
    convolves = any(isinstance(layer, keras.layers.Conv1D | keras.layers.Conv2D) for layer in network.layers)
    return np.concatenate([batch, batch]) if convolves and len(batch) == 1 else batch


def forward(network: keras.Model, inputs: Array) -> Array:
    """The network in inference mode, traced once for inputs of any size."""
    shape = getattr(network, "input_shape", (None, None, inputs.shape[-1]))
    outputs = _traced(network, shape)(tf.constant(never_alone(network, inputs), tf.float32))
    return np.asarray(outputs)[: len(inputs)]
