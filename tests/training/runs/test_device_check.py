"""The check before a GPU run, with the CPU standing in for the GPU."""

from types import SimpleNamespace

import numpy as np
import pytest

from snooze.errors import SnoozeError
from snooze_training.frameworks import keras, layers
from snooze_training.recipe import Recipe
from snooze_training.runs import device_check

pytestmark = pytest.mark.slow
BATCH = np.random.default_rng(0).normal(size=(4, 5, 2)).astype(np.float32), np.ones((4, 1), np.float32)


def check(make_layers):
    class Mine(Recipe):
        method = SimpleNamespace(name="mine")

        def network(self, settings):
            ending = [layers.Flatten(), layers.Dense(1, "sigmoid")]
            return keras.Sequential([keras.Input((5, 2)), layers.Dense(4), *make_layers(), *ending])

    device_check.compare_with_cpu(Mine(), None, BATCH)


def test_fixed_dropout_and_noise_pass_and_do_not_hide_a_faulty_gpu(monkeypatch, capsys):
    def noisy():
        recurrent = layers.GRU(2, dropout=0.5, recurrent_dropout=0.5)
        return [layers.SpatialDropout1D(0.5), layers.GaussianNoise(1), recurrent, layers.Dropout(0.5)]

    def on_a_faulty_gpu(*arguments, usual=device_check.loss_and_gradient, **options):
        loss, gradient = usual(*arguments, **options)
        return loss, gradient * (1.1 if options else 1)

    check(noisy)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(device_check, "loss_and_gradient", on_a_faulty_gpu)
    with pytest.raises(SnoozeError, match="the GPU and the CPU disagree"):
        check(lambda: [layers.Dropout(0.5)])


def test_a_network_with_other_random_numbers_trains_with_a_warning(capsys):
    class Jitter(layers.Layer):
        def __init__(self):
            super().__init__()
            self.seeds = keras.random.SeedGenerator()

        def call(self, inputs):
            return inputs + keras.random.normal(keras.ops.shape(inputs), seed=self.seeds)

    check(lambda: [Jitter()])
    assert "mine draws random numbers" in capsys.readouterr().err
