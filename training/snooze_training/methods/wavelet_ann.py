"""Training the wavelet network on balanced segments."""

from collections.abc import Sequence
from dataclasses import dataclass

from snooze.common.arrays import Array
from snooze.methods.wavelet_ann import BANDS, GRID, METHOD, STATISTICS
from snooze_training.data.example import Example
from snooze_training.data.sampling import Sampler, balanced_windows, majority_labels
from snooze_training.frameworks import Network, Optimizer, keras, layers
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import Recipe
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

FEATURES = len(METHOD.channels) * BANDS * STATISTICS
_OPENING_STEPS = 100_000 // GRID.hop


def segment_labels(label_rows: Array) -> Array:
    """The paper leaves out a night's first 100,000 samples; a short record cannot spare them."""
    labels = majority_labels(label_rows)
    if len(labels) > 10 * _OPENING_STEPS:
        labels[:_OPENING_STEPS] = -1
    return labels


@dataclass(frozen=True)
class WaveletAnnSettings(CommonSettings):
    dropout: float = 0.3
    weight_decay: float = 1e-2  # the paper's L2 factor, beta, on half the squared weights
    features: str = setting("logarithmic", choices=METHOD.options["features"], inherited=True)


class WaveletAnnRecipe(Recipe):
    method = METHOD
    presets = {
        "quick": WaveletAnnSettings(steps=100, batch_size=32, learning_rate=1e-3, validation_runs=2),
        "shipped": WaveletAnnSettings(
            steps=5000,
            batch_size=128,
            learning_rate=5e-4,
            cosine_decay=True,
            validation_runs=1,
            validation_share=0.04,
            augmented_copies=2,
            clip_copies=16,
            planted_share=0.8,
            simulated_share=0.2,
        ),
        "paper": WaveletAnnSettings(
            steps=40_000, batch_size=128, learning_rate=1e-4, validation_runs=5, features="plain"
        ),
        FINE_TUNE: WaveletAnnSettings(
            steps=2000, batch_size=128, learning_rate=1e-4, augmented_copies=2, **FEW_NIGHTS
        ),
    }

    def network(self, settings: WaveletAnnSettings) -> Network:
        penalty = keras.regularizers.L2(settings.weight_decay / 2)
        hidden = [
            layer
            for units in (200, 100)
            for layer in (
                layers.Dense(units, "relu", kernel_regularizer=penalty),
                layers.Dropout(settings.dropout),
            )
        ]
        return keras.Sequential(
            [keras.Input((FEATURES,)), *hidden, layers.Dense(2, "softmax", kernel_regularizer=penalty)]
        )

    def sampler(self, examples: Sequence[Example], settings: WaveletAnnSettings) -> Sampler:
        return balanced_windows(examples, settings.batch_size, settings.simulated_share, segment_labels)

    def optimizer(self, learning_rate: object, settings: WaveletAnnSettings) -> Optimizer:
        return keras.optimizers.Adam(learning_rate)

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        graph = GraphWriter(["segments", FEATURES])
        x = graph.input
        for layer in network.layers:
            if isinstance(layer, layers.Dense):
                x = graph.dense(x, layer)
        return {f"network{number}": graph.finish(graph.take(x, 1, 2, axis=1))}


RECIPE = WaveletAnnRecipe()
