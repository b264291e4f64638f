"""What a method is, in training. The defaults suit a classifier of fixed windows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.errors import SnoozeError
from snooze.inference.graph_runner import open_graph
from snooze.inference.model_folder import ModelFolder
from snooze.inference.own_code.importing import OwnFile
from snooze.methods.base import Graphs, Method
from snooze.records.channels import RATE
from snooze_training.augmentation.planted_reras import ReraPlanter
from snooze_training.data.cache import Augmenter, CachedRecord
from snooze_training.data.example import Example
from snooze_training.data.records import TrainingRecord
from snooze_training.data.sampling import Sampler, balanced_windows
from snooze_training.data.splits import Records, Split, hold_out
from snooze_training.frameworks import Network, Optimizer, keras, on_the_cpu, tf
from snooze_training.onnx_graph import exported_by_keras
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings
from snooze_training.validation import HeldOut, Predict

# Ways to predict as the finished model would, each with records that it never trained on.
HeldOutPredictors = Sequence[tuple[Predict, Records]]


@dataclass(frozen=True)
class Ensemble:
    """A whole model twice over: as ONNX graphs by name, and as Keras computes it."""

    graphs: Mapping[str, bytes]
    predict_with_keras: Callable[[Array], Array]

    def opened(self) -> Graphs:
        return {name: open_graph(content) for name, content in self.graphs.items()}


@dataclass(frozen=True)
class TrainedNetwork:
    """A trained network at its best checkpoint, and how it did there on its validation records."""

    network: Network
    split: Split
    held_out: HeldOut
    validations: int = 1  # that its weights were chosen from


class Recipe(ABC):
    """Every `settings` below is one of the recipe's presets, with the user's changes."""

    method: ClassVar[Method]
    presets: ClassVar[Mapping[str, CommonSettings]]
    # XLA is slow to compile and needs fixed shapes, but speeds up LSTMs and wide convolutions.
    use_xla: ClassVar[bool] = False
    # Whether, given test records, cross-validation makes a fold of each network.
    networks_are_folds: ClassVar[bool] = False
    # Given for a network that takes records of any length, so that its step is traced only once.
    batch_shapes: ClassVar[tuple[tuple[int | None, ...], ...]] = ()
    task: ClassVar[str] = "arousal"  # of the first output, by which checkpoints are chosen

    own_file: OwnFile | None = None  # the user's file that it came from, if it is none of Snooze's

    @abstractmethod
    def network(self, settings: Any) -> Network:
        """A new network with random weights."""

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        """Export network `number` as ONNX, under the names that the method's `infer` expects."""
        return {f"network{number}": exported_by_keras(network)}

    def compiles_with_xla(self) -> bool:
        return self.use_xla

    def preset(self, name: str) -> CommonSettings | None:
        """A recipe with no preset for fine-tuning gets a shorter, gentler form of its shipped one."""
        if name == FINE_TUNE and name not in self.presets and self.presets:
            usual = self.presets.get("shipped") or next(iter(self.presets.values()))
            return replace(
                usual, steps=max(usual.steps // 5, 1), learning_rate=usual.learning_rate / 3, **FEW_NIGHTS
            )
        if name == "shipped" and self.own_file and name not in self.presets:
            return next(iter(self.presets.values()), None)
        return self.presets.get(name)

    def input_options(self, settings: Any) -> dict[str, str]:
        return {name: getattr(settings, name) for name in self.method.options if hasattr(settings, name)}

    def augmenter(self, settings: Any, splice_records: Sequence[TrainingRecord]) -> Augmenter:
        """What makes the augmented copies of a record."""
        return ReraPlanter(settings.planted_share)

    def seconds_in_a_batch(self, settings: Any, record_seconds: Sequence[float]) -> float:
        """Of the records, for counting epochs. Overlapping windows count once."""
        return settings.batch_size * max(getattr(settings, "crop_steps", 1), 1) * self.method.grid.hop / RATE

    @property
    def weights_prefix(self) -> str:
        """Of its networks' names among a model's training weights."""
        return "network" if self.task == "arousal" else self.task

    def weights_of(self, network: Network) -> Mapping[str, Array]:
        return {f"{index:03d}": values for index, values in enumerate(network.get_weights())}

    def load_weights(self, network: Network, weights: Mapping[str, Array]) -> None:
        if [tuple(weight.shape) for weight in network.weights] != [
            weight.shape for weight in weights.values()
        ]:
            raise SnoozeError(
                "the starting model's network has other shapes; leave its shape's settings as they were"
            )
        network.set_weights(list(weights.values()))

    def splits(self, records: Records, settings: Any, seed: int) -> list[Split]:
        return [
            Split(*hold_out(records, settings.validation_share, seed, turn))
            for turn in range(settings.networks)
        ]

    def check_splits(self, splits: Sequence[Split], settings: Any) -> None:  # noqa: B027
        """Raise SnoozeError now if `finish` would fail on these prepared records."""

    def parent(self, index: int, settings: Any) -> int | None:
        """The earlier network that this one branches from; None starts it at random."""
        return None

    def settings_of(self, index: int, settings: Any) -> CommonSettings:
        """Those of one network in an ensemble."""
        return settings

    def steps_on(self, records: Records, settings: Any) -> int:
        """The steps that a network takes on these training records, which may not be prepared yet."""
        return int(settings.steps)

    def sampler(self, examples: Sequence[Example], settings: Any) -> Sampler:
        return balanced_windows(examples, settings.batch_size, settings.simulated_share)

    def loss(self, targets: Any, outputs: Any) -> Any:
        """Cross-entropy on the last output: a lone sigmoid, or the second of two softmax classes."""
        return keras.ops.mean(cross_entropy(targets, outputs[..., -1:]))

    def optimizer(self, learning_rate: Any, settings: Any) -> Optimizer:
        return keras.optimizers.Adam(learning_rate, weight_decay=getattr(settings, "weight_decay", 0) or None)

    def predict(self, network: Network, inputs: Array) -> Array:
        """(steps, outputs) for a record's prepared inputs, through Keras."""
        return np.concatenate([forward(network, inputs[rows])[:, -1:] for rows in slices(len(inputs), 256)])

    def ensemble(self, networks: Sequence[Network]) -> Ensemble:
        graphs: dict[str, bytes] = {}
        for number, network in enumerate(networks, 1):
            with on_the_cpu(network):
                graphs |= self.graphs(network, number)
        return Ensemble(
            graphs, lambda inputs: np.mean([self.predict(network, inputs) for network in networks], axis=0)
        )

    def finish(self, members: Sequence[TrainedNetwork], settings: Any) -> tuple[Ensemble, HeldOutPredictors]:
        """The whole model, and the means to choose its event threshold on held-out records."""
        predictors = [(partial(self.predict, member.network), member.split.validation) for member in members]
        return self.ensemble([member.network for member in members]), predictors

    def finish_from(
        self, members: Sequence[TrainedNetwork], settings: Any, start: ModelFolder | None
    ) -> tuple[Ensemble, HeldOutPredictors]:
        """As `finish`, for a recipe that keeps more of the starting model than its networks."""
        return self.finish(members, settings)

    def auxiliaries(self, settings: Any) -> Mapping[str, tuple["Recipe", CommonSettings]]:
        """Recipes for networks that take over one of the outputs, by that output."""
        return {}

    def can_learn_from(
        self, record: CachedRecord, settings: Any, splice_records: Sequence[TrainingRecord]
    ) -> bool:
        """For an auxiliary recipe: whether the record, or its augmented copies, have labels for the task."""
        return self.task in record.tasks

    def with_auxiliaries(
        self, ensemble: Ensemble, auxiliaries: Mapping[str, Sequence[Any]]
    ) -> tuple[Method, Ensemble]:
        """The model with its auxiliaries' networks, and the method that runs it."""
        return self.method, ensemble


def cross_entropy(targets: Any, probabilities: Any) -> Any:
    # Adding, not clipping, keeps a gradient where the network is confidently wrong.
    return -targets * keras.ops.log(probabilities + 1e-7) - (1 - targets) * keras.ops.log(
        1 + 2e-7 - probabilities
    )


def weighted_mean(losses: Any, weights: Any) -> Any:
    """The mean over what is labelled; 0 where nothing is."""
    return keras.ops.sum(losses * weights) / keras.ops.maximum(keras.ops.sum(weights), 1.0)


@lru_cache(maxsize=16)
def _traced(network: Network, shape: tuple[int | None, ...]) -> Callable[[Array], Any]:
    return tf.function(lambda inputs: network(inputs)).get_concrete_function(tf.TensorSpec(shape))


def at_least_two(network: Network, batch: Array) -> Array:
    """A lone example, twice: without AVX-512, oneDNN convolves a batch of one up to 1,000 times slower."""
    convolves = any(isinstance(layer, keras.layers.Conv1D | keras.layers.Conv2D) for layer in network.layers)
    return np.concatenate([batch, batch]) if convolves and len(batch) == 1 else batch


def forward(network: Network, inputs: Array) -> Array:
    """The network in inference mode, traced once for inputs of any size."""
    shape = getattr(network, "input_shape", (None, None, inputs.shape[-1]))
    outputs = _traced(network, shape)(tf.constant(at_least_two(network, inputs), tf.float32))
    return np.asarray(outputs)[: len(inputs)]
