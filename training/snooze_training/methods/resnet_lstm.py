"""Training the ResNet-LSTM on rebalanced 20,000-sample segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array, slices
from snooze.methods.resnet_lstm import (
    GRID,
    METHOD,
    SEGMENT_SAMPLES,
    SEGMENT_STEPS,
    join_segments,
    segment,
    segment_starts,
)
from snooze.records.channels import RATE
from snooze_training.augmentation.devices import jitter_channels
from snooze_training.data.example import Example
from snooze_training.data.label_rows import LabelColumn, arousal_target
from snooze_training.data.sampling import Batch, Pool, Sampler
from snooze_training.frameworks import Network, Tensor, keras, layers
from snooze_training.onnx_graph import GraphWriter
from snooze_training.recipe import Recipe, cross_entropy, forward, weighted_mean
from snooze_training.settings import FEW_NIGHTS, FINE_TUNE, CommonSettings, setting

BLOCKS = ((32, 16), (32, 16), (64, 8), (64, 8), (96, 4), (96, 4), (128, 2))  # width, kernel
_AROUSAL_SEGMENT_SHARE = 0.05


def _known(label_rows: Array) -> Array:
    return label_rows[..., [LabelColumn.TARGET, LabelColumn.NON_TARGET, LabelColumn.LEFT_OUT]].sum(axis=-1)


def _segment_means(column: Array, starts: Array) -> Array:
    totals = np.concatenate([[0], np.cumsum(column, dtype=float)])
    return (totals.take(starts + SEGMENT_STEPS, mode="clip") - totals[starts]) / SEGMENT_STEPS


def rebalanced_starts(examples: Sequence[Example], stride: int, random: Generator) -> list[Array]:
    """First steps of the segments to keep: all with a target, and as many without as have over 5 %."""
    starts = []
    shares = []
    for example in examples:
        first = np.arange(0, max(example.step_count - SEGMENT_STEPS, 0) + 1, stride, dtype=np.int32)
        label_rows = example.label_rows()
        first = first[_segment_means(_known(label_rows), first) > 0]
        starts.append(first)
        shares.append(_segment_means(label_rows[:, LabelColumn.TARGET], first))
    every_share = np.concatenate(shares)
    is_kept = every_share > 0
    wanted = np.count_nonzero(every_share > _AROUSAL_SEGMENT_SHARE)
    is_kept[random.permutation(np.flatnonzero(~is_kept))[:wanted]] = True
    kept = np.split(is_kept, np.cumsum([len(first) for first in starts])[:-1])
    return [first[keep] for first, keep in zip(starts, kept, strict=True)]


@dataclass(frozen=True)
class ResnetLstmSettings(CommonSettings):
    dropout: float = 0.0
    weight_decay: float = 0.0
    # Outputs from one segment's start to the next one's.
    segment_stride: int = setting(SEGMENT_STEPS, lowest=1)
    teacher_share: float = 0.0  # of the arousal target, where there is a teacher


class ResnetLstmRecipe(Recipe):
    method = METHOD
    use_xla = True
    presets = {
        "quick": ResnetLstmSettings(steps=2, batch_size=1, learning_rate=1e-3, validation_runs=1),
        "shipped": ResnetLstmSettings(
            steps=3600,
            batch_size=3,
            learning_rate=1.5e-3,
            cosine_decay=True,
            validation_runs=1,
            validation_share=0.04,
            segment_stride=12,
            augmented_copies=1,
            clip_copies=6,
            planted_share=0.8,
            simulated_share=0.08,
            teacher_share=0.2,
        ),
        "paper": ResnetLstmSettings(
            steps=50_000, batch_size=32, learning_rate=1e-3, dropout=0.5, validation_runs=10
        ),
        FINE_TUNE: ResnetLstmSettings(
            steps=600, batch_size=5, learning_rate=3e-4, segment_stride=12, augmented_copies=1, **FEW_NIGHTS
        ),
    }

    def network(self, settings: ResnetLstmSettings) -> Network:
        def activated(x: Tensor, name: str, dropout: float = settings.dropout) -> Tensor:
            x = layers.ReLU()(layers.BatchNormalization(momentum=0.98, name=name)(x))
            return layers.Dropout(dropout)(x) if dropout else x

        inputs = keras.Input((SEGMENT_SAMPLES, len(METHOD.channels)))
        x = activated(layers.Conv1D(*BLOCKS[0], padding="same", name="stem")(inputs), "stem_norm", dropout=0)
        for block, (width, kernel) in enumerate(BLOCKS):
            shortcut = keras.ops.pad(layers.MaxPooling1D()(x), ((0, 0), (0, 0), (0, width - x.shape[-1])))
            x = activated(x, f"entry_norm{block}") if block else x
            x = activated(
                layers.Conv1D(width, kernel, padding="same", name=f"first{block}")(x), f"norm{block}"
            )
            x = (
                layers.MaxPooling1D()(layers.Conv1D(width, kernel, padding="same", name=f"second{block}")(x))
                + shortcut
            )
        lstm_dropout = min(settings.dropout, 0.2)
        # XLA cannot compile cuDNN's kernel, which Keras would pick on a GPU.
        lstm = layers.LSTM(
            64, return_sequences=True, use_cudnn=False, dropout=lstm_dropout, recurrent_dropout=lstm_dropout
        )
        x = layers.Bidirectional(lstm, name="lstm")(activated(x, "last_norm", dropout=0))
        return keras.Model(
            inputs, layers.Dense(1, "sigmoid", name="output")(layers.Dense(16, "relu", name="hidden")(x))
        )

    def seconds_in_a_batch(self, settings: ResnetLstmSettings, record_seconds: Sequence[float]) -> float:
        return settings.batch_size * SEGMENT_SAMPLES / RATE

    def sampler(self, examples: Sequence[Example], settings: ResnetLstmSettings) -> Sampler:
        starts = rebalanced_starts(examples, settings.segment_stride, np.random.default_rng(0))
        pool = Pool(examples, starts, settings.simulated_share)

        def sample(random: Generator) -> Batch:
            drawn = pool.draw(random, settings.batch_size)
            inputs = np.stack(
                [
                    example.inputs(start, start + SEGMENT_STEPS + 1)[:SEGMENT_SAMPLES]
                    for example, start in drawn
                ]
            )
            label_rows = np.stack(
                [example.label_rows(start, start + SEGMENT_STEPS) for example, start in drawn]
            )
            arousal, scored = arousal_target(label_rows, settings.teacher_share)
            # Samples near wake and apneas count as 0, as in the paper; those never scored do not count.
            targets = np.stack([arousal * scored, _known(label_rows)], axis=-1)
            return jitter_channels(random, inputs) if settings.augmented_copies else inputs, targets

        return sample

    def loss(self, targets: Any, outputs: Any) -> Any:
        return weighted_mean(cross_entropy(targets[..., :1], outputs), targets[..., 1:])

    def predict(self, network: Network, inputs: Array) -> Array:
        step_count = len(inputs) // GRID.hop
        starts = segment_starts(step_count)
        outputs: list[Array] = []
        for batch in slices(len(starts), 4):
            outputs.extend(forward(network, np.stack([segment(inputs, start).T for start in starts[batch]])))
        return join_segments(outputs, step_count)

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        layer = network.get_layer
        graph = GraphWriter([1, len(METHOD.channels), 1, SEGMENT_SAMPLES])
        x = graph.op("Relu", graph.conv1d(graph.input, layer("stem"), layer("stem_norm")))
        inputs = BLOCKS[0][0]
        for block, (width, _) in enumerate(BLOCKS):
            shortcut = graph.pool(x, 2)
            if width > inputs:
                shortcut = graph.conv(shortcut, np.eye(width, inputs)[:, :, None])
            x = graph.op("Relu", graph.batch_norm(x, layer(f"entry_norm{block}"))) if block else x
            x = graph.op("Relu", graph.conv1d(x, layer(f"first{block}"), layer(f"norm{block}")))
            x = graph.op("Add", graph.pool(graph.conv1d(x, layer(f"second{block}")), 2), shortcut)
            inputs = width
        x = graph.bilstm(
            graph.time_first(graph.op("Relu", graph.batch_norm(x, layer("last_norm")))), layer("lstm")
        )
        x = graph.dense(graph.dense(x, layer("hidden")), layer("output"))
        return {f"network{number}": graph.finish(graph.op("Squeeze", x, [1]))}


RECIPE = ResnetLstmRecipe()
