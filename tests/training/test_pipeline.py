"""Each method learns, runs its paper's preset, and can be fine-tuned and cross-validated."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from keras.src.backend.tensorflow import rnn

import snooze
from helpers import RELEASE_FILES, first_samples, quick, run_command, train_command
from snooze.common.tasks import Labels
from snooze.inference.card import read_card
from snooze.inference.model_folder import ModelFolder, read_training_weights
from snooze.methods.registry import METHODS
from snooze.records.channels import RATE, SAO2, Signal
from snooze.simulation.challenge_files import write_record

pytestmark = pytest.mark.slow

# Just enough for the plain task below.
BRIEF = {
    "drcnn": ["steps=25", "learning_rate=0.003", "batch_size=2"],
    "resnet-lstm": ["steps=40", "batch_size=1"],
    "distance-cnn": ["steps=40", "learning_rate=0.002"],  # on so loud a hum, the preset's rate can diverge
    "lstm-qda": ["steps=12", "networks=2", "groups=1"],
}


def sets(*texts):
    return [f"--set={text}" for text in texts]


@pytest.fixture(scope="module")
def plain_task(night, tmp_path_factory):
    """Ten-minute records in which every target hums. Three are for training, and one is unseen."""
    folder, short = tmp_path_factory.mktemp("plain"), first_samples(night, 600 * RATE)
    for number in range(4):
        is_target = np.roll(np.arange(short.sample_count) % (200 * RATE) < 70 * RATE, 37 * RATE * number)
        hum = is_target * np.sin(np.arange(len(is_target)) * 2 * np.pi * 7 / RATE)
        signals = {
            name: one
            if name == SAO2
            else Signal(np.roll(one.values(), 9000 * number) + 5 * one.values().std() * hum)
            for name, one in short.signals.items()
        }
        recording = replace(
            short, name=f"hum{number}", signals=signals, labels=Labels(is_target.astype(np.int8))
        )
        write_record(folder / ("train" if number else "unseen"), recording, [])
    return folder


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("untraced", "unoptimised")
def test_it_learns_and_its_model_runs_in_next_sh(method, plain_task, tmp_path, monkeypatch, request):
    # compact keeps the trial before training, since it has the most to try: three kinds of network.
    if method != "compact":
        request.getfixturevalue("untried")
    # As on a GPU, where Keras would pick cuDNN, which XLA cannot compile.
    monkeypatch.setattr(rnn, "_is_gpu_available", lambda: True)
    options = ["--seed", 5, "--name", "mine", *sets(*BRIEF.get(method, []))]
    assert train_command(*quick(method, plain_task / "train", tmp_path, *options)) == 0
    card = read_card(tmp_path / "models/mine")
    assert (card.method, card.seed, len(card.training_records)) == (method, 5, 3)
    assert card.command.startswith(f"snooze-train fit {method} --data")
    assert len(read_training_weights(ModelFolder(tmp_path / "models/mine"))) == card.settings["networks"]
    (saved,) = tmp_path.glob(".snooze-work/runs/*/splits.json")
    for split in json.loads(saved.read_text())["networks"]:
        assert split["validation"] and not set(split["validation"]) & set(split["train"])

    monkeypatch.setenv("SNOOZE_METHOD", "mine")
    monkeypatch.setenv("SNOOZE_MODELS", str(tmp_path / "models"))
    run_command("next.sh", plain_task / "unseen/hum0", cwd=tmp_path, check=True)
    table = run_command("score2018.py", "-r", plain_task / "unseen", tmp_path / "hum0.vec", check=True).stdout
    # A constant scores 0.35.
    assert "Warning" not in table and float(table.split()[-1]) > 0.8


@pytest.mark.parametrize("method", [method for method in METHODS if method != "drcnn"])
@pytest.mark.usefixtures("uncompiled", "untried")
def test_two_steps_of_the_paper_preset(method, plain_task, tmp_path):
    fewer = {"lstm-qda": ["groups=1"], "resnet-lstm": ["batch_size=2"]}.get(method, [])
    options = ["--preset", "paper", *sets("steps=2", "validation_runs=1", "networks=1", *fewer)]
    assert train_command(*quick(method, plain_task / "train", tmp_path, *options)) == 0
    settings = read_card(tmp_path / "models" / method).settings
    assert not any(
        settings.get(name) for name in ("augmented_copies", "clip_copies", "hide_channels", "jitter")
    )
    assert ("cnn" in settings, "groups" in settings) == (method == "distance-cnn", method == "lstm-qda")


@pytest.mark.usefixtures("uncompiled", "untried")
def test_drcnns_paper_preset_cross_validates_as_the_paper_did(cohort, tmp_path, capsys):
    options = ["drcnn", "--data", cohort, "--preset", "paper", "--folds", 2, "--work", tmp_path]
    options += ["--models", tmp_path / "folds", *sets("steps=1", "validation_runs=1")]
    assert train_command("cross-validate", *options) == 0
    printed = capsys.readouterr()
    assert len(list(tmp_path.glob("runs/*/network*.npz"))) == 2
    first, second = (
        [line.split("  ") for line in table.splitlines()] for table in printed.out.strip().split("\n\n")
    )
    rows = [f"{task} {metric}" for task in ("arousal", "apnea", "wake") for metric in ("AUROC", "AUPRC")]
    assert [row[0] for row in first[2:]] == [row[0] for row in second[2:]] == rows
    assert (first[1][-1], second[1][-1]) == ("average", "ensemble")
    for fold in ("fold1", "fold2"):
        scored = json.loads((tmp_path / f"folds/{fold}.scores.json").read_text())["records"]
        names = {record["name"] for records in scored.values() for record in records}
        assert (
            len(names) == 2
            and scored["test"][0]["name"] not in read_card(tmp_path / "folds" / fold).training_records
        )


@pytest.mark.usefixtures("untried")
def test_fine_tuning_starts_from_the_weights_and_carries_the_credit(plain_task, cohort, tmp_path, capsys):
    assert train_command(*quick("wavelet-ann", cohort, tmp_path)) == 0
    tune = ["fit", "wavelet-ann", "--data", plain_task / "train", "--models", tmp_path / "models"]
    tune += ["--init", tmp_path / "models/wavelet-ann"]
    assert train_command(*tune) == 2
    assert train_command(*tune, "--name", "still", *sets("steps=1", "learning_rate=0")) == 0
    assert read_card(tmp_path / "models/still").files == read_card(tmp_path / "models/wavelet-ann").files
    assert (
        train_command(
            *tune, "--name", "lab", "--credit", f"{plain_task / 'train'}=our lab", *sets("steps=200")
        )
        == 0
    )
    card = read_card(tmp_path / "models/lab")
    assert card.scores[-1]["auprc"] > max(0.8, card.scores[-1]["auprc_before"] + 0.1)
    said = capsys.readouterr().err
    assert f"{card.scores[-1]['auprc_before']:.3f} before and" in said and "worse" not in said
    assert card.started_from["name"].endswith("wavelet-ann") and card.was_trained_on("sim900-0001")
    own, inherited = (source["credit"] for source in card.training_data)
    assert "our lab" in own and "snooze simulate" in inherited
    harm = ["--init", tmp_path / "models/lab", "--name", "worse", *sets("steps=3", "learning_rate=0.9")]
    assert train_command(*tune, *harm) == 0
    assert "made the model worse on these held-out records. Keep using" in capsys.readouterr().err


@pytest.mark.usefixtures("uncompiled", "untried")
def test_the_winner_can_be_fine_tuned(winner, cohort, night, tmp_path):
    options = ["--init", "winner", "--name", "lab", "--models", tmp_path / "m"]
    options += sets("steps=1", "networks=1", "crop_steps=600", "batch_size=1", "learning_rate=1e-6")
    assert train_command("fit", "drcnn", "--data", cohort, *options) == 0
    card = read_card(tmp_path / "m/lab")
    assert card.input_options == {"saturation": "as-recorded"} and card.was_trained_on("tr03-0005")
    assert "Howe-Patterson" in card.training_data[-1]["credit"]
    tuned, whole = (snooze.load_model(one).predict(night) for one in (tmp_path / "m/lab", "winner"))
    assert np.corrcoef(tuned, whole)[0, 1] > 0.8


@pytest.mark.usefixtures("untried")
def test_a_folder_without_training_weights_says_so(cohort, tmp_path, capsys):
    old = shutil.copytree(RELEASE_FILES / "compact", tmp_path / "old")
    assert train_command(*quick("compact", cohort, tmp_path, "--init", old)) == 1
    assert "holds no training weights" in capsys.readouterr().err
