"""Networks exported by Keras."""

import numpy as np
import pytest

from snooze.inference.graph_runner import open_graph
from snooze_training.frameworks import keras, layers, tf
from snooze_training.onnx_graph import exported_by_keras

pytestmark = pytest.mark.slow
INPUTS = np.random.default_rng(0).normal(0, 2, (3, 6, 2)).astype(np.float32)


def test_recurrent_layers_are_exported_for_the_cpu_though_a_gpu_is_visible(monkeypatch):
    recurrent = [layers.Bidirectional(layers.LSTM(3, return_sequences=True)), layers.GRU(3)]
    network = keras.Sequential([keras.Input((6, 2)), *recurrent, layers.Dense(1, "sigmoid")])
    expected = network(INPUTS)
    monkeypatch.setattr("tensorflow.config.list_logical_devices", lambda *_: ["GPU:0"])
    np.testing.assert_allclose(open_graph(exported_by_keras(network))(INPUTS), expected, atol=1e-5)
    # The stand-in does deceive Keras, and further training still gets cuDNN.
    traced = tf.function(network).get_concrete_function(INPUTS)
    assert "CudnnRNNV3" in str(traced.graph.as_graph_def())


def test_gelu_is_exported():
    network = keras.Sequential(
        [keras.Input((6, 2)), layers.Conv1D(4, 3, activation="gelu"), layers.Dense(1, "gelu")]
    )
    np.testing.assert_allclose(open_graph(exported_by_keras(network))(INPUTS), network(INPUTS), atol=1e-5)
