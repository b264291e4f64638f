"""A bidirectional LSTM whose gradient costs time in proportion to its length.

TensorFlow's gradient of a loop copies a list of all steps at every step, which for a night's 25,000
seconds takes longer than all the rest. Here the loop back through time is written out.
"""

from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf


def _gates(sums: Any) -> tuple[Any, Any, Any, Any]:
    opened, kept, _, shown = tf.split(tf.sigmoid(sums), 4, axis=-1)
    return opened, kept, tf.tanh(tf.split(sums, 4, axis=-1)[2]), shown


def _delayed(steps: Any) -> Any:
    return tf.concat([tf.zeros_like(steps[:1]), steps[:-1]], axis=0)


@tf.custom_gradient
def _recur(drive: Any, recurrent: Any) -> tuple[Any, Callable[[Any], tuple[Any, Any]]]:
    """`drive` is the input's part of the gates, (time, direction, batch, 4 * units)."""

    def forward(state: tuple[Any, Any], now: Any) -> tuple[Any, Any]:
        opened, kept, candidate, shown = _gates(now + tf.matmul(state[0], recurrent))
        cell = kept * state[1] + opened * candidate
        return shown * tf.tanh(cell), cell

    nothing = tf.zeros_like(tf.split(drive[0], 4, axis=-1)[0])
    outputs, cells = tf.nest.map_structure(
        tf.stop_gradient, tf.scan(forward, tf.stop_gradient(drive), (nothing, nothing))
    )

    def gradient(wanted: Any) -> tuple[Any, Any]:
        before = _delayed(outputs)
        squashed = tf.tanh(cells)
        opened, kept, candidate, shown = _gates(drive + tf.einsum("tdbu,dug->tdbg", before, recurrent))
        # How each gate's sum moves the cell, or for the last gate the output.
        slopes = [candidate * opened * (1 - opened), _delayed(cells) * kept * (1 - kept)]
        slopes += [opened * (1 - candidate**2), squashed * shown * (1 - shown)]

        def backward(state: tuple[Any, Any], now: tuple[Any, Any, Any, Any]) -> tuple[Any, Any]:
            of_output = now[0] + tf.matmul(state[0], recurrent, transpose_b=True)
            of_cell = state[1] + of_output * now[1]
            return tf.concat([of_cell, of_cell, of_cell, of_output], axis=-1) * now[2], of_cell * now[3]

        steps = (wanted, shown * (1 - squashed**2), tf.concat(slopes, axis=-1), kept)
        of_sums, _ = tf.scan(backward, steps, (tf.zeros_like(drive[0]), nothing), reverse=True)
        return of_sums, tf.einsum("tdbu,tdbg->dug", before, of_sums)

    return outputs, gradient


def bidirectional(weights: Sequence[Any], inputs: Any) -> Any:
    """What a Keras Bidirectional(LSTM) with these six weights gives for (batch, time, features)."""
    weights = [tf.convert_to_tensor(weight) for weight in weights]
    rows = tf.transpose(inputs, (1, 0, 2))
    ahead, behind = (tf.einsum("tbf,fg->tbg", rows, weights[first]) + weights[first + 2] for first in (0, 3))
    recurrent = tf.stack(weights[1::3])
    outputs = _recur(tf.stack([ahead, tf.reverse(behind, [0])], axis=1), recurrent)
    return tf.transpose(tf.concat([outputs[:, 0], tf.reverse(outputs[:, 1], [0])], axis=-1), (1, 0, 2))
