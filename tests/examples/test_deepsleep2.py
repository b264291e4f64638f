"""The PyTorch example against its author's code, and from `fit` to a verified entry."""

import csv
import importlib
import json
import os
import shlex
import subprocess
import sys
import zipfile
from dataclasses import replace
from importlib import metadata
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import ROOT, first_samples, snooze_command, train_command, write_fixed_night
from snooze.cohort.nights import Nights
from snooze.cohort.splits import GivenSplits
from snooze.common.tasks import Labels
from snooze.inference.card import read_card
from snooze.records.channels import CHANNELS, Signal
from snooze.submission.requirements import pinned_requirements, with_dependencies

EXAMPLE = ROOT / "examples" / "deepsleep2"
MODULES = ("network", "inputs", "checkpoints", "trainer", "deepsleep2")
SMALL = {"padded_samples": 0, "workers": 0, "device": "cpu"}


@pytest.fixture(scope="module")
def torch():
    """CI has it, and there a failure to import it must not pass for a skip."""
    if os.environ.get("SNOOZE_REQUIRE_TORCH"):
        return importlib.import_module("torch")
    return pytest.importorskip("torch", reason="scripts/test.sh installs PyTorch")


@pytest.fixture(scope="module")
def example(torch):
    """The example's modules, which no other test must find under their plain names."""
    with mock.patch.object(sys, "path", [str(EXAMPLE), *sys.path]):
        modules = {name: importlib.import_module(name) for name in MODULES}
    for name in MODULES:
        del sys.modules[name]
    return SimpleNamespace(**modules)


def save_as_from_a_gpu(torch, checkpoint, path):
    with mock.patch("torch.serialization.location_tag", return_value="cuda:0"):
        torch.save(checkpoint, path)
    assert b"cuda:0" in path.read_bytes()


def short_nights(count, samples=20_000):
    """Nights whose belt is larger during their one target."""
    nights = []
    for number in range(count):
        arousals = np.zeros(samples - 999 * number, np.int8)
        arousals[:1000] = -1
        arousals[5000 + 2000 * number :][:5000] = 1
        belt = np.random.default_rng(number).standard_normal(len(arousals)) * np.where(arousals == 1, 5, 1)
        signals = {"ABD": Signal(belt), "CHEST": Signal(-belt)}
        nights.append(snooze.Recording(f"night{number}", signals, len(belt), labels=Labels(arousals)))
    return nights


@pytest.mark.slow
def test_the_stand_in_saved_from_a_gpu_gives_what_the_authors_code_gives(example, torch, reference, tmp_path):
    stand_in = reference / "deepsleep2"
    checkpoint = torch.load(stand_in / "random-checkpoint.pth.tar", weights_only=True)
    checkpoint["val_loss_history"] = [np.float64(0.7)]
    save_as_from_a_gpu(torch, checkpoint, tmp_path / "my_checkpoint_21.pth.tar")
    probabilities, rate = example.deepsleep2.load(tmp_path)(snooze.read_record(reference / "parity/px-0001"))
    assert (len(probabilities), rate) == (540_000, 200)
    np.testing.assert_allclose(probabilities[::10], np.load(stand_in / "px-0001.expected.npy"), atol=0.002)


def test_the_network_has_the_authors_size_and_start(example):
    network = example.network.DeepSleep2()
    assert sum(parameter.numel() for parameter in network.parameters()) == 740_551
    kernel = network.up1.conv.double_conv[0].weight.detach()
    assert float(kernel.abs().max()) == pytest.approx(np.sqrt(2 * 6 / (7 * (240 + 120))), rel=1e-3)


def test_a_checkpoints_pickled_code_is_not_run(example, torch, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"model_state_dict": MakesAFolder()}, tmp_path / "theirs.pth.tar")
    with pytest.raises(ValueError, match="nothing in it was run"):
        example.deepsleep2.load(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_no_checkpoint_a_damaged_one_and_several_are_named(example, tmp_path):
    with pytest.raises(ValueError, match="and has none; name it with --weights"):
        example.deepsleep2.load(tmp_path)
    for content in (b"", b"<html>Not found</html>", b"hello", b"PK\3\4 cut short"):
        (tmp_path / "a.pth.tar").write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.pth\.tar: is damaged"):
            example.deepsleep2.load(tmp_path)
    (tmp_path / "b.pt").touch()
    with pytest.raises(ValueError, match=r"has a\.pth\.tar, b\.pt"):
        example.deepsleep2.load(tmp_path)


def test_channels_are_z_scored_as_the_author_does(example):
    signals = {
        "ABD": Signal(np.array([1.0, 2.0, 3.0])),
        "ECG": Signal(np.full(3, 0.1)),
        "SaO2": Signal(np.full(3, 96.0), gaps=np.array([[0, 1]])),
    }
    found = example.inputs.standardised(snooze.Recording("night", signals, 3)).numpy()
    expected = np.zeros((13, 3), np.float16)
    expected[CHANNELS.index("ABD")] = [-1, 0, 1]
    expected[CHANNELS.index("SaO2")] = np.array([-2, 1, 1]) / np.sqrt(3)
    assert example.inputs.CHANNELS == CHANNELS and found.dtype == np.float16
    np.testing.assert_array_equal(found, expected)


@given(samples=st.integers(1, 2**25) | st.integers(2**23 - 2, 2**23 + 2))
def test_a_night_of_any_length_is_centred_in_a_length_that_the_network_takes(example, samples):
    length = example.inputs.padded_length(samples, 2**23)
    night = example.inputs.night_within(length, samples)
    assert length == 2**23 if samples <= 2**23 else samples <= length < samples + 2**14
    assert length % 2**14 == 0 and night.stop - night.start == samples
    assert night.start - (length - night.stop) in (0, 1)


def test_padding_is_zero_and_unscored_and_labels_follow_the_signals_rate(example):
    night, other = short_nights(2)
    at_100_hz = Labels(night.labels.arousals[::2])
    slow = replace(night, sample_count=10_000, sampling_frequency=100, labels=at_100_hz)
    examples = example.inputs.Examples([slow, other])
    signals, labels = example.inputs.as_batch([examples[0], examples[1]], 2**16)
    assert signals.shape == (2, 13, 2**16) and not signals[0, :, :22_768].any()
    np.testing.assert_array_equal(labels[0], np.pad(night.labels.arousals, 22_768, constant_values=-1))


def test_augmentation_is_one_gain_and_a_shuffle_of_the_leads_and_of_the_belts(example, torch):
    numbers = torch.arange(1.0, 14)[:, None]
    draws = [example.inputs.augmented(numbers, np.random.default_rng(seed))[:, 0] for seed in range(200)]
    gains = np.array([float(draw[-1]) / 13 for draw in draws])
    assert 0.8 <= gains.min() < 0.82 and 1.23 < gains.max() <= 1.25
    sources = np.rint(np.stack(draws) / gains[:, None]) - 1
    assert [set(column) for column in sources.T] == [
        *[set(range(6))] * 6,
        *({6}, {7}, {8, 9}, {8, 9}, {10}, {11}, {12}),
    ]
    assert all(len(set(row)) == 13 for row in sources)


def test_a_gpu_is_used_where_there_is_one(example, torch, monkeypatch):
    choose = example.trainer.choose_device
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [choose(wanted) for wanted in ("auto", "gpu", "cpu")] == ["cuda", "cuda", "cpu"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose("auto") == "cpu"
    with pytest.raises(ValueError, match="finds no GPU"):
        choose("gpu")


@pytest.mark.slow
def test_it_learns_and_a_resumed_run_ends_as_an_unbroken_one(example, torch, tmp_path, capsys):
    *training, validation = short_nights(4)
    path = tmp_path / "checkpoint.pth.tar"

    def train(validation):
        example.deepsleep2.train(training, validation, tmp_path, 0, epochs=4, learning_rate=3e-3, **SMALL)
        return torch.load(path, weights_only=True)

    unbroken = train([validation])
    path.unlink()
    stops_in_the_third_epoch = Nights(
        [None], mock.Mock(side_effect=[validation, validation, InterruptedError])
    )
    with pytest.raises(InterruptedError):
        train(stops_in_the_third_epoch)
    (adam,) = torch.load(path, weights_only=True)["latest"]["optimiser"]["param_groups"]
    assert (adam["weight_decay"], adam["decoupled_weight_decay"]) == (1e-5, False)
    capsys.readouterr()
    torch.testing.assert_close(train([validation]), unbroken, rtol=0, atol=0)
    torch.testing.assert_close(train([validation]), unbroken, rtol=0, atol=0)
    said = capsys.readouterr().err
    assert said.startswith("resuming after epoch 2") and said.count("validation loss") == 2
    probabilities, _ = example.deepsleep2.load(tmp_path)(validation)
    truth = validation.labels.arousals
    assert probabilities[truth == 1].mean() > probabilities[truth == 0].mean() + 0.1


@pytest.mark.slow
def test_training_stops_when_its_patience_is_spent_and_keeps_the_best(example, torch, tmp_path, monkeypatch):
    losses = iter([0.5, 0.4, 0.6, 0.45, 0.1])
    monkeypatch.setattr(example.trainer.Trainer, "_validation_loss", lambda *_: next(losses))
    nights = short_nights(1)
    example.deepsleep2.train(nights, nights, tmp_path, 0, patience=2, **SMALL)
    checkpoint = torch.load(tmp_path / "checkpoint.pth.tar", weights_only=True)
    assert checkpoint["val_loss_history"] == [0.5, 0.4, 0.6, 0.45]
    assert checkpoint["model_state_dict"]["inpc.double_conv.1.num_batches_tracked"] == 2


@pytest.mark.slow
def test_fit_takes_a_checkpoint_that_was_saved_from_a_gpu(example, torch, night, tmp_path):
    # Without the author's 2^23 samples of padding, which the first test covers, this takes a tenth as long.
    checkpoint = {"model_state_dict": example.network.DeepSleep2().state_dict(), "padded_samples": 0}
    save_as_from_a_gpu(torch, checkpoint, tmp_path / "theirs.pth.tar")
    opening = first_samples(night, 40_001)
    expected, _ = example.deepsleep2.load(tmp_path)(opening)
    options = ["--weights", tmp_path / "theirs.pth.tar", "--models", tmp_path / "models"]
    assert train_command("fit", EXAMPLE / "deepsleep2.py", *options) == 0
    found = snooze.load_model(tmp_path / "models/deepsleep2").predict(opening)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def python_with_only(pins, folder):
    """Make a Python for setup.sh, whose new environment links to these installed packages and no others.

    pip then checks the entry's pins and finds them met, so PyTorch is neither fetched nor unpacked again.
    """
    links = folder / "packages"
    links.mkdir(parents=True)
    for pin in pins:
        installed = metadata.distribution(pin.partition("==")[0])
        for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
            if not (links / name).exists():
                (links / name).symlink_to(installed.locate_file(name))
    python = shlex.quote(sys.executable)
    script = folder / "python"
    script.write_text(
        "#!/bin/sh\n"
        f'[ "$2" = venv ] || exec {python} "$@"\n'
        f'{python} "$@" --without-pip && cp -a {shlex.quote(str(links))}/. .venv/lib/*/site-packages\n'
    )
    script.chmod(0o755)
    return script


@pytest.mark.slow
@pytest.mark.usefixtures("torch")
def test_it_goes_from_fit_to_a_verified_entry(tmp_path, monkeypatch, capsys):
    records = [write_fixed_night(tmp_path / "data", f"fixed{n}", 7919 + 2 * n) for n in range(2)]
    options = ["--data", tmp_path / "data", "--models", tmp_path / "models"]
    settings = ["--set=epochs=1", "--set=padded_samples=131072", "--set=workers=1"]
    assert train_command("fit", EXAMPLE / "deepsleep2.py", *options, *settings) == 0
    model = tmp_path / "models/deepsleep2"
    assert read_card(model).settings["padded_samples"] == 131_072
    assert snooze_command("predict", records[0], "--method", model, "-o", tmp_path / "answers") == 0
    entry = tmp_path / "entry.zip"
    assert snooze_command("pack", "--method", model, "--vec", tmp_path / "answers", "-o", entry) == 0

    pins = zipfile.ZipFile(entry).read("requirements.txt").decode().split()
    assert f"torch=={metadata.version('torch').partition('+')[0]}" in pins
    assert not [pin for pin in pinned_requirements() if pin.startswith("torch")]
    packages = [*pins, *pinned_requirements(), *with_dependencies(["pip", "hatchling", "editables"])]
    monkeypatch.setenv("PYTHON", str(python_with_only(packages, tmp_path / "linked")))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_NO_BUILD_ISOLATION", "0")  # pip reads this one the other way round
    status = snooze_command("verify", entry, records[0])
    said = capsys.readouterr()
    assert status == 0 and "matches the zip's .vec" in said.out, said.out + said.err


def compare_nights(path):
    command = [sys.executable, EXAMPLE / "compare_nights.py", path]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_authors_table_has_the_test_nights_of_the_split():
    with (EXAMPLE / "test-nights.csv").open() as file:
        assert sorted(row["record"] for row in csv.DictReader(file)) == sorted(GivenSplits.published().test)


def test_the_scores_of_evaluate_are_compared_night_by_night(tmp_path):
    write_fixed_night(tmp_path / "data", "tr03-0005")
    (tmp_path / "answers").mkdir()
    (tmp_path / "answers/tr03-0005.vec").write_text("0.500\n" * 120_000)
    options = ["--method", f"vec:{tmp_path / 'answers'}", "--json", tmp_path / "scores.json"]
    assert snooze_command("evaluate", tmp_path / "data", "--splits", "deepsleep2", *options) == 0
    finished = compare_nights(tmp_path / "scores.json")
    (row,) = csv.DictReader(finished.stdout.splitlines())
    assert row["record"] == "tr03-0005"
    assert (row["auprc_author"], row["auroc_difference"]) == ("0.560439", "-0.447010")
    assert "on 1 of the author's" in finished.stderr and "at most 0.447010, in tr03-0005" in finished.stderr

    no_target = {"name": "tr03-0005", "auprc": None, "auroc": None}
    (tmp_path / "scores.json").write_text(json.dumps({"methods": [{"method": "m", "records": [no_target]}]}))
    assert "scores none of the author's test nights" in compare_nights(tmp_path / "scores.json").stderr
    assert "is not a file that snooze evaluate" in compare_nights(EXAMPLE / "test-nights.csv").stderr
