"""Each network against its paper's shapes, and the layers that are written by hand."""

from dataclasses import replace
from functools import partial

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from keras import layers
from scipy.ndimage import correlate1d

from snooze.errors import SnoozeError
from snooze.methods import compact
from snooze_training.methods.drcnn.long_lstm import bidirectional
from snooze_training.methods.drcnn.network import NormalisedKernel, RunningNorm, depthwise
from snooze_training.recipe import forward
from snooze_training.registry import RECIPES, get_recipe


def paper_network(method, **changes):
    recipe = get_recipe(method)
    return recipe.network(replace(recipe.presets["paper"], **changes))


def of_kind(network, *kinds):
    return [layer for layer in network.layers if isinstance(layer, kinds)]


@pytest.mark.parametrize("method", RECIPES)
def test_every_method_has_the_four_presets(method):
    assert list(get_recipe(method).presets) == ["quick", "shipped", "paper", "fine-tune"]


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_drcnn_has_the_published_shapes():
    network = paper_network("drcnn")
    units = [*network.pooling_units, *network.context_units]
    kernels = [tuple(unit.first.depthwise.direction.shape) for unit in units]
    assert kernels == [(12, 51), (36, 51), (60, 51), *((width, 25) for width in range(84, 348, 24))]
    assert [unit.first.dilation for unit in units[3:]] == [1, 2, 4, 8, 16, 32, 16, 8, 4, 2, 1]
    assert {tuple(unit.second.pointwise.direction.shape) for unit in units} == {(24, 96)}
    assert network.count_params() == pytest.approx(937_000, rel=0.02)
    output = forward(network, np.random.default_rng(0).standard_normal((2, 350, 12)))
    assert output.shape == (2, 7, 4)
    np.testing.assert_allclose(output.sum(axis=2), 1, rtol=1e-5)
    assert get_recipe("drcnn").presets["paper"].networks == 4


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_a_drcnn_of_short_reach_is_the_full_one_with_zeros_for_its_far_taps():
    recipe, short, full = (
        get_recipe("drcnn"),
        paper_network("drcnn", reach_seconds=40),
        paper_network("drcnn"),
    )
    with pytest.raises(SnoozeError, match="reach further than reach_seconds"):
        recipe.load_weights(paper_network("drcnn", reach_seconds=40), recipe.weights_of(full))
    weights = recipe.weights_of(short)
    assert np.flatnonzero(weights["denseMod5.conv1.weight"][0, 0]).tolist() == [10, 11, 12, 13, 14]
    recipe.load_weights(full, weights)
    recipe.load_weights(short, weights)
    probe = np.random.default_rng(0).standard_normal((1, 10_000, 12))
    np.testing.assert_allclose(forward(short, probe), forward(full, probe), atol=1e-4)


@settings(max_examples=15)
@given(st.integers(1, 300), st.sampled_from([3, 25, 51]), st.sampled_from([1, 2, 32]))
def test_the_banded_product_is_a_depthwise_convolution(length, width, dilation):
    random = np.random.default_rng(length)
    values, kernel = random.standard_normal((3, 2, length), "f4"), random.standard_normal((3, width), "f4")
    spaced = np.zeros((3, (width - 1) * dilation + 1))
    spaced[:, ::dilation] = kernel
    expected = [correlate1d(rows, taps, mode="constant") for rows, taps in zip(values, spaced, strict=True)]
    found = depthwise(keras.ops.array(values), keras.ops.array(kernel), dilation)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_running_norm_is_updated_first_and_then_used():
    norm = RunningNorm(1)
    norm.scale.assign([[-2.0]])
    norm.observe(keras.ops.array([[8.0, 12.0]]))
    slope, offset = (np.asarray(value).item() for value in norm.line())
    assert slope == pytest.approx(2 / (np.sqrt(0.985 + 0.015 * 4) + 1e-5))
    assert offset == pytest.approx(-0.015 * 10 * slope)
    assert len(norm.trainable_weights) == 2


def test_a_normalised_kernel_takes_its_length_from_its_own_weight():
    layer = NormalisedKernel(2, 5)
    layer.direction.assign(layer.direction * 40)
    layer.length.assign([[3.0], [0.5]])
    np.testing.assert_allclose(np.linalg.norm(layer.kernel(), axis=1), [3, 0.5], rtol=1e-5)


def test_resnet_lstm_has_the_papers_shapes():
    network = paper_network("resnet-lstm")
    assert (network.input_shape, network.output_shape) == ((None, 20_000, 13), (None, 156, 1))
    found = [(layer.filters, *layer.kernel_size) for layer in of_kind(network, layers.Conv1D)]
    blocks = list(zip([32, 32, 64, 64, 96, 96, 128], [16, 16, 8, 8, 4, 4, 2], strict=True))
    assert (found[0], found[1::2], found[2::2]) == ((32, 16), blocks, blocks)
    assert [layer.units for layer in of_kind(network, layers.Dense)] == [16, 1]


def test_wavelet_ann_has_the_papers_shapes():
    network = paper_network("wavelet-ann")
    kernels = [tuple(layer.kernel.shape) for layer in of_kind(network, layers.Dense)]
    assert kernels == [(312, 200), (200, 100), (100, 2)]
    assert [layer.rate for layer in of_kind(network, layers.Dropout)] == [0.3, 0.3]


@pytest.mark.parametrize(("cnn", "sides"), [("first", [46, 23, 19, 9, 5, 1]), ("second", [42, 21, 15, 7, 3])])
def test_both_image_cnns_have_the_papers_shapes(cnn, sides):
    network = paper_network("distance-cnn", cnn=cnn)
    assert [layer.output.shape[1] for layer in of_kind(network, layers.Conv2D, layers.MaxPooling2D)] == sides
    assert (network.input_shape, network.output_shape) == ((None, 3, 50, 50), (None, 2))


def test_lstm_qda_has_the_papers_shapes():
    network, paper = paper_network("lstm-qda"), get_recipe("lstm-qda").presets["paper"]
    assert network.input_shape == (None, 258, 24)
    assert of_kind(network, layers.Bidirectional)[0].output.shape == (None, 100)
    assert (paper.networks, paper.groups, paper.batch_size) == (90, 9, 5)


@pytest.mark.slow
def test_compact_sees_no_further_than_the_margin_of_its_pieces():
    network = paper_network("compact")
    quiet = np.random.default_rng(0).standard_normal((1, 600, compact.WIDTH))
    disturbed = quiet.copy()
    disturbed[0, 300] += 50
    changed = np.flatnonzero((forward(network, quiet) != forward(network, disturbed)).any(axis=2))
    assert 60 < np.abs(changed - 300).max() <= compact.REACH_SECONDS


def test_the_long_lstm_has_the_values_and_gradients_of_keras():
    layer = layers.Bidirectional(layers.LSTM(5, return_sequences=True))
    inputs, weights = (
        tf.constant(np.random.default_rng(0).standard_normal((2, 30, n), "f4")) for n in (7, 10)
    )
    layer.build(inputs.shape)
    found = []
    for function in (layer, partial(bidirectional, layer.trainable_variables)):
        with tf.GradientTape() as tape:
            tape.watch(inputs)
            outputs = function(inputs)
            loss = tf.reduce_sum(outputs * weights)
        found.append([outputs, *tape.gradient(loss, [inputs, *layer.trainable_variables])])
    for theirs, ours in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
