"""Snooze's own training code goes by stated versions.

These fail when it behaves otherwise under the same one.

If one fails because you meant to change that behaviour, raise the module's version in `code_identity`, and
add the figures that the failure prints to code_versions.json under the new version.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

from helpers import ROOT, write_fixed_night
from snooze.api import record_reader
from snooze.methods.registry import get_method
from snooze.records.channels import CHANNELS, Signal
from snooze_training.augmentation.imposed_apneas import ApneaImposer
from snooze_training.augmentation.planted_reras import ReraPlanter
from snooze_training.augmentation.wake_splices import WakeSplicer
from snooze_training.code_identity import CODE_VERSIONS
from snooze_training.data.cache import CachedRecord
from snooze_training.data.clips import Clip
from snooze_training.data.example import Example, write_example
from snooze_training.data.label_rows import make_label_rows, on_grid
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Split
from snooze_training.registry import RECIPES, get_recipe
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.trainer import Trainer, new_network

RECORDED = json.loads((ROOT / "tests/code_versions.json").read_text())


def figures(*arrays):
    """A few numbers that nearly any change to the arrays moves, and another processor's rounding does not."""
    values = np.concatenate([np.ravel(array) for array in arrays]).astype(float)
    ramp = np.arange(len(values)) % 101 / 100
    return [
        len(values),
        *(float(f"{figure:.6g}") for figure in (np.abs(values).mean(), values.std(), np.abs(values) @ ramp)),
    ]


def check(module, found, tolerance=1e-4):
    recorded = RECORDED.get(module, {}).get(str(CODE_VERSIONS[module]))
    assert recorded and found == pytest.approx(recorded, rel=tolerance), f"{module} now gives {found}"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """The fixed night with all thirteen channels, and its label rows."""
    recording, labels = record_reader().labelled(write_fixed_night(tmp_path_factory.mktemp("fixed")))
    noise = recording.signals["ABD"].stored.astype(np.float32)
    seconds = np.arange(len(noise)) / 200
    signals = {
        name: Signal(
            np.roll(noise, 977 * number) + 300 * np.sin(seconds * (1 + number)) * np.sin(seconds / 20)
        )
        for number, name in enumerate(CHANNELS)
    }
    signals["SaO2"] = Signal(95 + 3 * np.sin(seconds / 9))
    recording = replace(recording, signals=signals)
    return recording, make_label_rows(recording, labels, {})


def example_of(recipe, night, folder):
    recording, label_rows = night
    method = recipe.method
    inputs = method.prepare(recording, {})
    steps = len(inputs) // method.rows_per_step
    storage = write_example(folder / method.name, on_grid(label_rows, method.grid, steps), inputs)
    return Example(
        "fixed", folder / method.name, steps, method.rows_per_step, inputs.shape[1:], storage=storage
    )


def test_every_version_is_checked_here():
    assert set(RECORDED) == set(CODE_VERSIONS)


def test_label_rows(night):
    check("snooze_training.data.label_rows", figures(night[1]))


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_methods_inputs(name, night):
    method = get_method(name)
    options = [
        {},
        *({option: choice} for option, choices in method.options.items() for choice in choices[1:]),
    ]
    found = [figure for chosen in options for figure in figures(method.prepare(night[0], chosen))]
    check(f"snooze.methods.{name.replace('-', '_')}", found, 1e-3)


def test_augmented_copies(night):
    clips = [
        Clip(start, start + 600, "N2", "1", ((start + 100, start + 300),) * (start in (1200, 3000)))
        for start in range(600, 6000, 600)
    ]
    found = []
    for augmenter, own_clips in (
        (ReraPlanter(0.8), []),
        (ReraPlanter(0.8), clips),
        (ApneaImposer(), clips),
        (WakeSplicer([], []), []),
    ):
        copy = augmenter(np.random.default_rng(0), *night, own_clips)
        found += figures(*(signal.values() for signal in copy.recording.signals.values())) + figures(
            copy.label_rows
        )
    check("snooze_training.augmentation", found, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipes_start_batches_loss_and_optimiser(name, night, tmp_path):
    main = get_recipe(name)
    parts = [(main, replace(main.presets["shipped"], batch_size=2))]
    parts += main.auxiliaries(main.presets["shipped"]).values()
    found = []
    for recipe, settings in parts:
        inputs, targets = recipe.sampler([example_of(recipe, night, tmp_path)], settings)(
            np.random.default_rng(0)
        )
        network = new_network(recipe, settings, (0, 1))
        loss = recipe.loss(targets, network(inputs))
        optimiser = recipe.optimizer(0.1, settings).get_config()
        numbers = [value for _, value in sorted(optimiser.items()) if isinstance(value, float)]
        found += [
            *figures(inputs),
            *figures(targets),
            *figures(*network.get_weights()),
            round(float(loss), 5),
            *numbers,
        ]
    check(f"snooze_training.methods.{name.replace('-', '_')}", found, 2e-3)


def test_the_training_loop(night, tmp_path):
    recipe = get_recipe("wavelet-ann")
    settings = replace(recipe.presets["quick"], steps=20, cosine_decay=True)
    example = example_of(recipe, night, tmp_path)
    record = CachedRecord(TrainingRecord(tmp_path, "", 600), example, (example,))
    Trainer(recipe, settings).train(Split([record], [record]), (0, 1), tmp_path / "network1.npz", "")
    state = Checkpoint.load(tmp_path / "network1.npz")
    check("snooze_training.runs.trainer", [*figures(*state.best), state.history[-1]["loss"]], 2e-3)
