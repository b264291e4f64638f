"""One batch on the GPU and on the CPU, so that a faulty driver or kernel is found before days are spent."""

from dataclasses import replace
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.system.console import say
from snooze_training.data.sampling import Batch
from snooze_training.frameworks import Network, on_the_cpu, tf
from snooze_training.recipe import Recipe
from snooze_training.runs.backend import full_precision

# Relative.
_LOSS_TOLERANCE = 1e-3
_GRADIENT_TOLERANCE = 2e-2
_ROUNDING = 1e-4  # by which two runs on one CPU may differ
# Of Keras's dropout layers, of GaussianNoise, and of recurrent cells and attention.
_AMOUNTS_OF_NOISE = ("rate", "stddev", "dropout", "recurrent_dropout")


def loss_and_gradient(
    recipe: Recipe, network: Network, batch: Batch, *, use_xla: bool = False
) -> tuple[float, Array]:
    def compute(inputs: Any, targets: Any) -> tuple[Any, Any]:
        with tf.GradientTape() as tape:
            loss = recipe.loss(targets, network(inputs, training=True)) + sum(network.losses)
        return loss, tape.gradient(loss, network.trainable_variables)

    loss, gradients = tf.function(compute, jit_compile=use_xla, autograph=False)(*batch)
    # An embedding's gradient is sparse.
    dense = [tf.convert_to_tensor(gradient) for gradient in gradients if gradient is not None]
    return float(loss), np.concatenate([np.ravel(gradient) for gradient in dense])


def _without_noise(recipe: Recipe, settings: Any) -> Network:
    """Make the network without dropout or added noise, since two devices need not draw the same numbers."""
    network = recipe.network(replace(settings, dropout=0.0) if hasattr(settings, "dropout") else settings)
    for layer in network._flatten_layers():
        if not hasattr(layer, "seed_generator"):
            continue
        for name in _AMOUNTS_OF_NOISE:
            if isinstance(vars(layer).get(name), int | float):
                setattr(layer, name, 0.0)
    return network


def compare_with_cpu(recipe: Recipe, settings: Any, batch: Batch) -> None:
    network = _without_noise(recipe, settings)
    with tf.device("/CPU:0"):
        on_cpu = _without_noise(recipe, settings)
        on_cpu.set_weights(network.get_weights())
    with full_precision():
        with on_the_cpu(on_cpu):
            expected_loss, expected = loss_and_gradient(recipe, on_cpu, batch)
        loss, gradient = loss_and_gradient(recipe, network, batch, use_xla=recipe.compiles_with_xla())
    difference = _relative_difference(gradient, expected)
    if np.isclose(loss, expected_loss, rtol=_LOSS_TOLERANCE) and difference <= _GRADIENT_TOLERANCE:
        return
    with on_the_cpu(on_cpu):
        _, repeated = loss_and_gradient(recipe, on_cpu, batch)
    if _relative_difference(repeated, expected) > _ROUNDING:
        say(f"warning: {recipe.method.name} draws random numbers, so the GPU cannot be checked")
        return
    raise SnoozeError(
        f"{recipe.method.name}: the GPU and the CPU disagree on one batch. Their losses are {loss:.6g} and "
        f"{expected_loss:.6g}, and their gradients differ by {difference:.1%}. Check the driver and CUDA, "
        "or train with --device cpu"
    )


def _relative_difference(gradient: Array, expected: Array) -> float:
    return float(np.linalg.norm(gradient - expected)) / max(float(np.linalg.norm(expected)), 1e-12)
