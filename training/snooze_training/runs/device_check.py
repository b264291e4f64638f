"""One batch on the GPU and on the CPU, so that a faulty driver or kernel is found before days are spent."""

from dataclasses import replace
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze_training.data.sampling import Batch
from snooze_training.frameworks import Network, tf
from snooze_training.recipe import Recipe
from snooze_training.runs.backend import full_precision

# Relative.
_LOSS_TOLERANCE = 1e-3
_GRADIENT_TOLERANCE = 2e-2


def loss_and_gradient(
    recipe: Recipe, network: Network, batch: Batch, *, use_xla: bool = False
) -> tuple[float, Array]:
    def compute(inputs: Any, targets: Any) -> tuple[Any, Any]:
        with tf.GradientTape() as tape:
            loss = recipe.loss(targets, network(inputs, training=True)) + sum(network.losses)
        return loss, tape.gradient(loss, network.trainable_variables)

    loss, gradients = tf.function(compute, jit_compile=use_xla, autograph=False)(*batch)
    return float(loss), np.concatenate([np.ravel(gradient) for gradient in gradients if gradient is not None])


def compare_with_cpu(recipe: Recipe, settings: Any, batch: Batch) -> None:
    # The two devices need not drop the same units.
    settings = replace(settings, dropout=0.0) if hasattr(settings, "dropout") else settings
    network = recipe.network(settings)
    with full_precision():
        with tf.device("/CPU:0"):
            on_cpu = recipe.network(settings)
            on_cpu.set_weights(network.get_weights())
            for layer in on_cpu._flatten_layers():
                if hasattr(layer, "use_cudnn"):
                    layer.use_cudnn = False
            expected_loss, expected = loss_and_gradient(recipe, on_cpu, batch)
        loss, gradient = loss_and_gradient(recipe, network, batch, use_xla=recipe.compiles_with_xla())
    difference = np.linalg.norm(gradient - expected) / max(float(np.linalg.norm(expected)), 1e-12)
    if not (np.isclose(loss, expected_loss, rtol=_LOSS_TOLERANCE) and difference <= _GRADIENT_TOLERANCE):
        raise SnoozeError(
            f"{recipe.method.name}: the GPU and the CPU disagree on one batch. Their losses are {loss:.6g} "
            "and "
            f"{expected_loss:.6g}, and their gradients differ by {difference:.1%}. Check the driver and "
            "CUDA, "
            "or train with --device cpu"
        )
