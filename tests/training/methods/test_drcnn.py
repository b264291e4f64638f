"""drcnn's `paper` preset against what the winner's own code computes, and the other papers' own features."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import snooze
from helpers import first_samples
from snooze.common.tasks import OBSTRUCTIVE, UNSTAGED, WAKE, Labels
from snooze.downloads.winner import read_folds
from snooze.methods import lstm_qda, wavelet_ann
from snooze.records.channels import RATE
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT, LabelColumn, make_label_rows, on_grid
from snooze_training.methods.drcnn import RECIPE, remapped_targets
from snooze_training.methods.drcnn.network import LongLstm
from snooze_training.methods.drcnn.weights import _kernels
from snooze_training.methods.lstm_qda import minute_labels
from snooze_training.registry import get_recipe

PAPER = RECIPE.presets["paper"]


def labels_of(spans, seconds):
    arousals, stages, apneas = (np.full(seconds * RATE, value, np.int8) for value in (0, 2, 0))
    changes = {
        "unstaged": (stages, UNSTAGED),
        "wake": (stages, WAKE),
        "unscored": (arousals, -1),
        "target": (arousals, 1),
        "obstructive_apnea": (apneas, OBSTRUCTIVE),
    }
    for name, (array, value) in changes.items():
        for start, stop in spans[name]:
            array[start * RATE : stop * RATE] = value
    return Labels(arousals, stages, apneas)


def by_the_authors_names(network):
    named = {}
    for name, layer, _ in _kernels(network):
        named[f"{name}.bias"] = layer.bias
        if layer.is_plain:
            named[f"{name}.weight"] = layer.direction
        else:
            named |= {f"{name}.weight_v": layer.direction, f"{name}.weight_g": layer.length}
    names = ["weight_ih_l0_v", "weight_hh_l0_v", "bias_ih_l0", "weight_ih_l0_reverse", "weight_hh_l0_reverse"]
    names += ["bias_ih_l0_reverse", "weight_ih_l0_g", "weight_hh_l0_g", "bias_hh_l0", "bias_hh_l0_reverse"]
    lstm = [*network.lstm.both.trainable_variables, *network.lstm.lengths, *network.lstm.second_biases]
    return named | {f"skipLSTM.rnn.{name}": one for name, one in zip(names, lstm, strict=True)}


@pytest.mark.slow
def test_the_paper_preset_takes_the_steps_that_the_authors_code_takes(reference):
    expected = json.loads((reference / "parity/px-0001.training-steps.json").read_text())
    recording, seconds = snooze.read_record(reference / "parity/px-0001"), expected["seconds"]
    inputs = RECIPE.method.prepare(recording, RECIPE.input_options(PAPER))[None, : 50 * seconds]
    rows = make_label_rows(
        first_samples(recording, seconds * RATE), labels_of(expected["labels"], seconds), {}
    )
    targets = remapped_targets(on_grid(rows, RECIPE.method.grid, seconds)[None], as_authors=PAPER.as_authors)
    network, optimizer = RECIPE.network(PAPER), RECIPE.optimizer(PAPER.learning_rate, PAPER)
    RECIPE.load_weights(network, read_folds(reference / "published-drcnn")[expected["fold"] - 1])
    named = by_the_authors_names(network)
    assert {id(one) for one in named.values()} == {id(one) for one in network.trainable_variables}

    with tf.GradientTape() as tape:
        first = RECIPE.loss(targets, network(inputs, training=True))
    gradients = tape.gradient(first, list(named.values()))
    optimizer.apply(gradients, list(named.values()))
    second = RECIPE.loss(targets, network(inputs, training=True))

    assert float(first) == pytest.approx(expected["losses"][0], abs=1e-4)
    norms = {name: float(tf.norm(one)) for name, one in zip(named, gradients, strict=True)}
    assert norms == pytest.approx(expected["gradient_norms"], rel=0.01)
    assert float(second) == pytest.approx(expected["losses"][1], abs=0.002)


@pytest.mark.parametrize("as_authors", [False, True])
def test_drcnns_gpu_branch_gives_the_values_and_gradients_of_its_cpu_branch(as_authors):
    layer, random = LongLstm(7, as_authors), np.random.default_rng(0)
    for one in (*layer.lengths, *layer.second_biases):
        one.assign(one + random.uniform(0, 0.3, one.shape))
    inputs, weights = (tf.constant(random.standard_normal((2, 9, n), "f4")) for n in (7, 256))
    found = []
    for layer.use_cudnn in (False, True):
        with tf.GradientTape() as tape:
            outputs = layer(inputs)
            loss = tf.reduce_sum(outputs * weights)
        found.append([outputs, *tape.gradient(loss, layer.trainable_variables)])
    assert len(found[0]) == (11 if as_authors else 7)
    for on_cpu, on_gpu in zip(*found, strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-4)


def test_the_authors_count_a_central_apnea_as_an_apnea():
    rows = np.zeros((1, 1, LABEL_COLUMN_COUNT), np.float32)
    rows[..., [LabelColumn.CENTRAL, LabelColumn.WAKE + 2]] = 1
    assert remapped_targets(rows, as_authors=True)[0, 0, 2].tolist() == [1, 1]


def test_the_paper_presets_give_the_networks_the_papers_own_features(night):
    def prepared(method):
        recipe = get_recipe(method)
        return recipe.method.prepare(night, recipe.input_options(recipe.presets["paper"]))

    values = night.signals["F3-M2"].values()
    centred = values - values.mean()
    wavelets = wavelet_ann.segment_features(centred[: 96 * 2500].reshape(96, 2500))[:, 0, 1]
    assert np.corrcoef(prepared("wavelet-ann")[:96, 1], wavelets)[0, 1] > 0.9999
    spectra = lstm_qda.minute_features(values[None, :12_000], lstm_qda.spectrum_matrix())[0, :, 0]
    assert np.corrcoef(prepared("lstm-qda")[0, :, 0], spectra)[0, 1] > 0.999


def test_lstm_qda_can_train_on_minutes_that_do_not_overlap():
    rows = np.zeros((5, LABEL_COLUMN_COUNT))
    rows[:, LabelColumn.TARGET] = 1
    assert minute_labels(rows, overlap=False).tolist() == [1, -1, 1, -1, 1]


def test_a_setting_keeps_its_earlier_name():
    settings = replace(type(PAPER)(steps=1, batch_size=1, learning_rate=0.1, checks=7, views=2), clip_views=3)
    assert (settings.validation_runs, settings.augmented_copies, settings.clip_copies) == (7, 2, 3)
    assert (settings.checks, settings.views, settings.clip_views) == (7, 2, 3)
    assert settings.overridden({"views": "9"}).augmented_copies == 9
