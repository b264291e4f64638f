"""Training either of the paper's CNNs on either of its images."""

from collections.abc import Sequence
from dataclasses import dataclass

from snooze.methods.distance_cnn import METHOD, SIDE
from snooze_training.data.example import Example
from snooze_training.data.sampling import BlockSampler, Sampler
from snooze_training.frameworks import Network, Optimizer, keras, layers
from snooze_training.onnx_graph import GraphWriter, array
from snooze_training.recipe import Recipe
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

# (filters, kernel) of each convolution, the first two followed by pooling; then the dense width.
ARCHITECTURES = {
    "first": (((16, 5), (32, 5), (64, 5), (128, 5)), 100),
    "second": (((16, 9), (32, 7), (64, 5)), 500),
}
_SHAPE = (len(METHOD.channels), SIDE, SIDE)


@dataclass(frozen=True)
class DistanceCnnSettings(CommonSettings):
    dropout: float = 0.2
    weight_decay: float = 0.0
    image: str = setting("distance", choices=METHOD.options["image"], inherited=True)
    cnn: str = setting("first", choices=tuple(ARCHITECTURES), inherited=True)
    block_steps: int = 0  # consecutive windows in one read from the cache; 0 reads each window singly


class DistanceCnnRecipe(Recipe):
    method = METHOD
    presets = {
        "quick": DistanceCnnSettings(steps=10, batch_size=16, learning_rate=0.01, validation_runs=1),
        "shipped": DistanceCnnSettings(
            steps=4000,
            batch_size=64,
            learning_rate=0.01,
            cosine_decay=True,
            validation_runs=1,
            validation_share=0.04,
            augmented_copies=1,
            clip_copies=6,
            planted_share=0.8,
            simulated_share=0.1,
        ),
        "paper": DistanceCnnSettings(
            steps=60_000,
            batch_size=256,
            learning_rate=0.01,
            validation_runs=4,
            validation_records=30,
            block_steps=32,
        ),
        FINE_TUNE: DistanceCnnSettings(
            steps=1000, batch_size=64, learning_rate=0.003, augmented_copies=1, **FEW_NIGHTS
        ),
    }

    def network(self, settings: DistanceCnnSettings) -> Network:
        convolutions, width = ARCHITECTURES[settings.cnn]
        stack = [keras.Input(_SHAPE), layers.Permute((2, 3, 1))]
        for index, (filters, kernel) in enumerate(convolutions):
            stack.append(layers.Conv2D(filters, kernel, activation="relu"))
            if index < 2:
                stack.append(layers.MaxPooling2D())
        stack.append(layers.Flatten())
        for _ in range(2):
            stack += [layers.Dense(width, "relu"), layers.Dropout(settings.dropout)]
        return keras.Sequential([*stack, layers.Dense(2, "softmax")])

    def sampler(self, examples: Sequence[Example], settings: DistanceCnnSettings) -> Sampler:
        if settings.block_steps:
            return BlockSampler(examples, settings.batch_size, settings.simulated_share, settings.block_steps)
        return super().sampler(examples, settings)

    def optimizer(self, learning_rate: object, settings: DistanceCnnSettings) -> Optimizer:
        return keras.optimizers.SGD(learning_rate, momentum=0.9, weight_decay=settings.weight_decay or None)

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        graph = GraphWriter(["windows", *_SHAPE])
        x = graph.input
        for layer in network.layers:
            if isinstance(layer, layers.Conv2D):
                x = graph.activation(
                    graph.op("Conv", x, array(layer.kernel).transpose(3, 2, 0, 1), array(layer.bias)), layer
                )
            elif isinstance(layer, layers.MaxPooling2D):
                x = graph.op("MaxPool", x, kernel_shape=[2, 2], strides=[2, 2])
            elif isinstance(layer, layers.Flatten):
                x = graph.op("Flatten", graph.op("Transpose", x, perm=[0, 2, 3, 1]))
            elif isinstance(layer, layers.Dense):
                x = graph.dense(x, layer)
        return {f"network{number}": graph.finish(graph.take(x, 1, 2, axis=1))}


RECIPE = DistanceCnnRecipe()
