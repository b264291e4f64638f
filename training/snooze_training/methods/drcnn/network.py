"""The DRCNN in Keras.

Inside, tensors are (channels, batch, time) and every convolution is a matrix product: on a CPU,
TensorFlow's depthwise gradient is nine times slower than the banded product used here.
"""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops

from snooze.methods.drcnn import DILATIONS, EPSILON, GROWTH, LSTM_UNITS, POOLS, ROOT_TWO
from snooze_training.frameworks import uses_gpu
from snooze_training.methods.drcnn.long_lstm import bidirectional

BOTTLENECK = 96
POOLING_TAPS = 51
CONTEXT_TAPS = 25
_MOMENTUM = 0.985


class NormalisedKernel(keras.layers.Layer):
    """Weight normalisation: each output's kernel is a direction times a length."""

    def __init__(self, outputs: int, fan_in: int, is_plain: bool = False) -> None:
        super().__init__()
        self.is_plain = is_plain  # then `direction` is the kernel itself
        self.direction = self.add_weight(
            shape=(outputs, fan_in), initializer=keras.initializers.RandomNormal(0, fan_in**-0.5)
        )
        self.length = self.add_weight(shape=(outputs, 1), initializer="ones", trainable=not is_plain)
        self.bias = self.add_weight(shape=(outputs, 1), initializer="zeros")
        self.built = True

    def kernel(self) -> Any:
        if self.is_plain:
            return ops.convert_to_tensor(self.direction)
        return self.direction * (self.length / ops.norm(self.direction, axis=1, keepdims=True))

    def call(self, x: Any) -> Any:
        """As a pointwise convolution on (channels, positions)."""
        return ops.matmul(self.kernel(), x) + self.bias


def depthwise(x: Any, kernel: Any, dilation: int) -> Any:
    """Same-length convolution of each channel of (channels, batch, time) with a separate kernel."""
    channels, width = kernel.shape
    block = width - 1
    _, batch, length = ops.shape(x)
    blocks = (length + block * dilation - 1) // (block * dilation) + 1
    before = block // 2 * dilation
    x = ops.pad(x, ((0, 0), (0, 0), (before, blocks * block * dilation - length - before)))
    if dilation > 1:
        x = ops.transpose(ops.reshape(x, (channels, batch, -1, dilation)), (0, 1, 3, 2))
    x = ops.reshape(x, (channels, -1, block))
    tap_at = np.arange(2 * block)[:, None] - np.arange(block)
    selector = (tap_at.ravel() == np.arange(width)[:, None]).astype(np.float32)
    band = ops.reshape(ops.matmul(kernel, selector), (channels, 2 * block, block))
    # A block of outputs needs the same block of inputs and the next; each row's last block is spare.
    y = ops.matmul(x, band[:, :block]) + ops.roll(ops.matmul(x, band[:, block:]), -1, axis=1)
    if dilation > 1:
        y = ops.transpose(ops.reshape(y, (channels, batch, dilation, -1)), (0, 1, 3, 2))
    return ops.reshape(y, (channels, batch, -1))[:, :, :length]


class RunningNorm(keras.layers.Layer):
    """Normalises by running statistics even in training; no gradient flows through them."""

    def __init__(self, channels: int, as_authors: bool = False) -> None:
        super().__init__()
        self.as_authors = as_authors
        self.scale = self.add_weight(shape=(channels, 1), initializer="ones", trainable=not as_authors)
        self.shift = self.add_weight(shape=(channels, 1), initializer="zeros", trainable=not as_authors)
        self.mean = self.add_weight(shape=(channels, 1), initializer="zeros", trainable=False)
        self.variance = self.add_weight(shape=(channels, 1), initializer="ones", trainable=False)
        self.built = True

    def observe(self, x: Any) -> None:
        mean, variance = ops.moments(ops.stop_gradient(x), axes=[1], keepdims=True)
        updated = _MOMENTUM * self.mean + (1 - _MOMENTUM) * mean
        self.mean.assign(updated)
        if self.as_authors:
            variance += ops.square(mean - updated)  # the mean square about the running mean
        self.variance.assign(_MOMENTUM * self.variance + (1 - _MOMENTUM) * variance)

    def line(self) -> tuple[Any, Any]:
        slope = ops.abs(self.scale) / (ops.sqrt(self.variance) + EPSILON)
        return slope, self.shift - self.mean * slope


class HalfUnit(keras.layers.Layer):
    """Depthwise convolution, pointwise convolution, norm, SELU."""

    def __init__(
        self, inputs: int, outputs: int, width: int, dilation: int, across_channels: bool, as_authors: bool
    ) -> None:
        super().__init__()
        self.dilation = dilation
        self.across_channels = across_channels
        self.depthwise = NormalisedKernel(inputs, width)
        if across_channels:
            # Starting near the identity keeps the timing of its input, which shortens training.
            self.depthwise.direction.assign(0.4 * self.depthwise.direction + np.eye(width)[width // 2])
        self.pointwise = NormalisedKernel(outputs, inputs)
        self.norm = RunningNorm(outputs, as_authors)
        self.built = True

    def mixing(self) -> tuple[Any, Any]:
        """The pointwise kernel and bias, with the depthwise bias and any centring folded in."""
        kernel = self.pointwise.kernel()
        bias = ops.matmul(kernel, self.depthwise.bias) + self.pointwise.bias
        if self.across_channels:
            return kernel - ops.mean(kernel, axis=0, keepdims=True), bias - ops.mean(bias)
        return kernel, bias

    def call(self, x: Any, training: bool = False) -> Any:
        filtered = ops.reshape(depthwise(x, self.depthwise.kernel(), self.dilation), (x.shape[0], -1))
        kernel, bias = self.mixing()
        mixed = ops.matmul(kernel, filtered) + bias
        if self.across_channels:
            variance = ops.sum(ops.square(mixed), axis=0, keepdims=True) / (kernel.shape[0] - 1)
            mixed = mixed * (1 / (ops.sqrt(variance + EPSILON**4) + EPSILON))
        if training:
            self.norm.observe(mixed)
        slope, offset = self.norm.line()
        if self.across_channels:
            normalised = mixed * slope + offset
        else:
            # Mixing again with the norm folded in spares the gradient a night-long tensor.
            normalised = ops.matmul(kernel * slope, filtered) + (bias * slope + offset)
        return ops.reshape(ops.selu(normalised), (kernel.shape[0], *ops.shape(x)[1:]))


class DenseUnit(keras.layers.Layer):
    def __init__(
        self,
        inputs: int,
        width: int,
        dilation: int = 1,
        across_channels: bool = False,
        as_authors: bool = False,
    ) -> None:
        super().__init__()
        self.first = HalfUnit(inputs, BOTTLENECK, width, dilation, across_channels, as_authors)
        self.second = HalfUnit(BOTTLENECK, GROWTH, width, dilation, across_channels, as_authors)
        self.built = True

    def call(self, x: Any, training: bool = False) -> Any:
        return ops.concatenate([self.second(self.first(x, training=training), training=training), x], axis=0)


class LongLstm(keras.layers.Layer):
    """The bidirectional LSTM. Its authors normalised the forward kernels, and trained two biases each way."""

    def __init__(self, inputs: int, as_authors: bool) -> None:
        super().__init__()
        self.use_cudnn = uses_gpu()
        self.both = keras.layers.Bidirectional(keras.layers.LSTM(LSTM_UNITS, return_sequences=True))
        self.both.build((None, None, inputs))
        self.lengths, self.second_biases = (
            [self.add_weight(shape=(4 * LSTM_UNITS,), initializer="zeros") for _ in range(2 * as_authors)]
            for _ in range(2)
        )
        self.load(self.both.get_weights())
        self.built = True

    def load(self, weights: Sequence[Any]) -> None:
        self.both.set_weights(weights)
        for length, kernel, bias in zip(self.lengths, weights, self.second_biases, strict=False):
            length.assign(np.linalg.norm(kernel, axis=0))
            bias.assign(np.zeros(bias.shape))

    def effective_weights(self) -> list[Any]:
        """The input kernel, the recurrent kernel and the bias, forwards and then backwards."""
        weights = [ops.convert_to_tensor(variable) for variable in self.both.trainable_variables]
        for index, (length, bias) in enumerate(zip(self.lengths, self.second_biases, strict=True)):
            weights[index] *= length / ops.norm(weights[index], axis=0)
            weights[3 * index + 2] += bias
        return weights

    def call(self, x: Any) -> Any:
        if self.use_cudnn:
            return self.both.stateless_call(self.effective_weights(), self.both.non_trainable_variables, x)[0]
        return bidirectional(self.effective_weights(), x)


class TorchAdam(keras.optimizers.Adam):
    """PyTorch adds its epsilon of 1e-8 after the bias correction, and Keras adds its epsilon before."""

    def update_step(self, gradient: Any, variable: Any, learning_rate: Any) -> None:
        self.epsilon = 1e-8 * ops.sqrt(1 - ops.power(self.beta_2, ops.cast(self.iterations + 1, "float32")))
        super().update_step(gradient, variable, learning_rate)


def _taps_within(reach_seconds: int, dilation: int) -> int:
    """A tap that always falls outside a training crop would stay random, and add noise to a whole night."""
    if not reach_seconds:
        return CONTEXT_TAPS
    return min(2 * max(reach_seconds // dilation, 1) + 1, CONTEXT_TAPS)


class Drcnn(keras.Model):
    """(batch, 50 rows a second, 12) to (batch, seconds, 4) probabilities."""

    def __init__(self, reach_seconds: int = 0, as_authors: bool = False) -> None:
        super().__init__()
        widths = [12 + GROWTH * index for index in range(len(POOLS) + len(DILATIONS) + 1)]
        self.pooling_units = [
            DenseUnit(width, POOLING_TAPS, as_authors=as_authors) for width in widths[: len(POOLS)]
        ]
        self.context_units = [
            DenseUnit(
                width,
                _taps_within(reach_seconds, dilation),
                dilation,
                across_channels=True,
                as_authors=as_authors,
            )
            for width, dilation in zip(widths[len(POOLS) : -1], DILATIONS, strict=True)
        ]
        self.lstm = LongLstm(widths[-1], as_authors)
        self.from_lstm = NormalisedKernel(LSTM_UNITS, 2 * LSTM_UNITS)
        self.skip = NormalisedKernel(LSTM_UNITS, widths[-1], is_plain=as_authors)
        self.classes = NormalisedKernel(4, LSTM_UNITS)
        self.built = True

    def call(self, inputs: Any, training: bool = False) -> Any:
        batch = ops.shape(inputs)[0]
        x = ops.transpose(inputs, (2, 0, 1))
        for unit, pool in zip(self.pooling_units, POOLS, strict=True):
            x = unit(x, training=training)
            x = ops.max(ops.reshape(x, (x.shape[0], batch, -1, pool)), axis=3)
        for unit in self.context_units:
            x = unit(x, training=training)
        remembered = ops.transpose(ops.reshape(self.lstm(ops.transpose(x, (1, 2, 0))), (-1, 2 * LSTM_UNITS)))
        merged = (self.from_lstm(remembered) + self.skip(ops.reshape(x, (x.shape[0], -1)))) / ROOT_TWO
        return ops.softmax(ops.reshape(ops.transpose(self.classes(ops.tanh(merged))), (batch, -1, 4)))
