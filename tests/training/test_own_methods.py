"""A method in one file, from training to packing, and the faults that its author must be able to read."""

import json
import shutil
import sys

import numpy as np
import pytest

import snooze
from helpers import ROOT, arousal, snooze_command, train_command, with_signals

EXAMPLES = ROOT / "examples"
SIMPLE = """
import numpy as np

def train(training, validation, folder, seed):
    (folder / "level.txt").write_text(str(len(training) / 10))

def load(folder):
    level = float((folder / "level.txt").read_text())
    def predict(recording):
        assert recording.labels is None
        return {result}
    return predict
"""
LEVEL = "np.full(recording.sample_count, level + ('ABD' in recording.signals) / 2)"


@pytest.fixture
def fit(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, result=LEVEL):
        (tmp_path / "mine.py").write_text(SIMPLE.format(result=result))
        return train_command("fit", "mine.py", "--data", cohort, "--models", "m", *options)

    return run


def auroc_of(model, cohort, tmp_path):
    assert snooze_command("evaluate", cohort, "--method", model, "--json", tmp_path / "scores.json") == 0
    return json.loads((tmp_path / "scores.json").read_text())["methods"][0]["auroc"]


def test_it_is_an_ordinary_model_once_its_file_is_gone(fit, night, cohort, compact, tmp_path, capsys):
    assert fit() == 0
    (tmp_path / "mine.py").unlink()
    assert np.allclose(arousal(snooze.load_model("m/mine"), night), 0.7)
    averaged = arousal(snooze.load_model("m/mine+compact"), night)
    assert np.allclose(averaged, (0.7 + arousal(compact, night)) / 2, atol=1e-6)
    assert snooze_command("predict", cohort, "--method", "m/mine", "-o", "out", "--jobs", 2) == 0
    assert (tmp_path / "out" / f"{night.name}.vec").read_text().startswith("0.700")
    assert snooze_command("models", "--models", "m") == 0
    assert "runs its own code" in capsys.readouterr().out
    assert snooze_command("pack", "--method", "m/mine", "--vec", "out", "--records", cohort) == 0
    assert "Snooze's own AUTHORS.txt" in capsys.readouterr().err
    assert snooze_command("pack", "--vec", "out", "--records", cohort, "-o", "other.zip") != 0
    assert not (tmp_path / "other.zip").exists()


def test_its_code_runs_only_when_it_is_named(fit, record, tmp_path):
    assert fit("--name", "compact") == 0
    assert snooze_command("predict", record, "--models", "m", "-o", "unnamed") != 0
    assert not list(tmp_path.glob("unnamed/*.vec"))
    assert snooze_command("predict", record, "--method", "m/compact", "-o", "named") == 0


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ("np.zeros((5, 2))", "shape"),
        ("np.full(recording.sample_count, np.nan)", "NaN"),
        ("np.full(recording.sample_count, 1.5)", "0 to 1"),
        ("1 / 0", "return 1 / 0"),
    ],
)
def test_a_bad_result_makes_no_model_and_says_why(fit, tmp_path, capsys, result, words):
    assert fit(result=result) != 0
    said = capsys.readouterr().err
    assert words in said
    assert "sim900-000" in said or "Traceback" in said
    assert not (tmp_path / "m" / "mine").exists()
    assert list(tmp_path.rglob("level.txt")), "what was trained is kept"


def test_a_model_is_denied_the_channels_that_it_was_trained_without(fit, night):
    assert fit("--channel", "ABD=") == 0
    assert np.allclose(arousal(snooze.load_model("m/mine"), night), 0.2)


def test_seeds_share_a_split_and_give_a_mean(fit, tmp_path, capsys):
    assert fit("--seeds", 1, 2) == 0
    assert "over 2 seeds" in "".join(capsys.readouterr())
    assert len(list(tmp_path.glob("m/*/card.json"))) == 2
    assert len(list(tmp_path.rglob("splits-*.json"))) == 1


def test_it_is_cross_validated(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert train_command("cross-validate", EXAMPLES / "trees.py", "--data", cohort, "--folds", 3) == 0
    assert "AUPRC" in capsys.readouterr().out


def test_weights_from_elsewhere_take_only_the_files_that_are_named(night, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SIMPLE.format(result=LEVEL).replace("def train", "def unused"))
    (tmp_path / "level.txt").write_text("0.25")
    (tmp_path / "patients.csv").write_text("private")
    assert train_command("fit", "mine.py", "--models", "m") == 0
    assert {path.name for path in (tmp_path / "m" / "mine").iterdir()} == {
        "card.json",
        "mine.py",
        "level.txt",
    }
    assert np.allclose(arousal(snooze.load_model("m/mine"), night), 0.75)


def test_the_first_example_is_under_forty_lines():
    assert len((EXAMPLES / "trees.py").read_text().splitlines()) < 40


def test_the_keras_example_learns_is_fine_tuned_and_predicts_without_keras(
    cohort, night, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "belts.py", tmp_path)
    command = ["fit", "belts.py", "--data", cohort, "--models", "m"]
    assert train_command(*command, "--preset", "quick", "--channel", "AIRFLOW=") == 0
    assert train_command(*command, "--init", "m/belts", "--name", "lab", "--set", "steps=5") == 0
    (tmp_path / "belts.py").unlink()
    monkeypatch.setitem(sys.modules, "keras", None)
    assert auroc_of("m/belts", cohort, tmp_path) > 0.6
    model = snooze.load_model("m/belts")
    assert np.array_equal(arousal(model, night), arousal(model, with_signals(night, AIRFLOW=None)))


def test_labelled_nights_are_read_on_demand(cohort, night, tmp_path):
    (tmp_path / "split.csv").write_text(
        "record,split\nsim900-0001,test\nsim900-0002,train\nsim900-0003,train\n"
    )
    nights = snooze.labelled_nights(cohort, splits=tmp_path / "split.csv", part="test")
    assert [found.name for found in nights] == [night.name]
    assert np.array_equal(nights[0].labels.arousals, night.labels.arousals)
    inputs, labels = snooze.labelled_nights(cohort, method="wavelet-ann")[0]
    assert len(inputs) == len(labels)
    assert set(labels) == {-1, 0, 1}
