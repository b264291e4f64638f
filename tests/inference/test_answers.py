"""vec:DIR, a folder of answers."""

import json
import shutil

import numpy as np
import pytest

import snooze
from helpers import arousal, snooze_command, write_edf


@pytest.mark.parametrize("ending", [".npy", ".vec"])
def test_a_stated_rate_places_padded_answers(night, tmp_path, ending):
    values = np.random.default_rng(0).random(64).round(3)
    path = tmp_path / f"{night.name}{ending}"
    np.save(path, values) if ending == ".npy" else np.savetxt(path, values, "%.3f")
    found = snooze.load_model(f"vec:{tmp_path}@1/30").predict(night)
    np.testing.assert_allclose(found, np.repeat(values[:40], 6000), atol=1e-6)


def test_a_guess_is_told(night, tmp_path):
    np.save(tmp_path / f"{night.name}.npy", np.zeros(1300))
    with pytest.warns(snooze.SnoozeWarning, match="shifts the night's end by 100.0 s"):
        snooze.load_model(f"vec:{tmp_path}").predict(night)


def test_the_npz_that_predict_writes_is_read(record, night, compact, tmp_path):
    assert snooze_command("predict", record, "-o", tmp_path, "--probabilities", "npz") == 0
    found = snooze.load_model(f"vec:{tmp_path}").predict(night)
    np.testing.assert_allclose(found, np.repeat(compact.predict(night)[100::200], 200), atol=1e-3)
    with pytest.raises(snooze.SnoozeError, match="states the rate 1, and not 2"):
        snooze.load_model(f"vec:{tmp_path}@2").predict(night)


@pytest.mark.slow
def test_each_of_two_namesakes_gets_its_own_answers(cohort, compact, tmp_path):
    for folder, name in (("a", "sim900-0001"), ("b", "sim900-0002")):
        (tmp_path / folder).mkdir()
        write_edf(tmp_path / folder / "psg.edf", snooze.read_record(cohort / name))
    answers = tmp_path / "answers"
    assert snooze_command("predict", tmp_path / "a", "-o", answers) == 0
    model = snooze.load_model(f"vec:{answers}")
    with pytest.raises(snooze.SnoozeError, match=r"psg\.vec: was predicted from another recording"):
        model.predict(snooze.read_record(tmp_path / "b"))
    assert snooze_command("predict", tmp_path / "b", "-o", answers) == 0
    shutil.copytree(tmp_path / "b", tmp_path / "copy")
    for folder in ("a", "b", "copy"):
        recording = snooze.read_record(tmp_path / folder)
        np.testing.assert_allclose(model.predict(recording), arousal(compact, recording), atol=6e-4)
    shutil.rmtree(answers / ".snooze")
    recording = snooze.read_record(tmp_path / "b")
    np.testing.assert_allclose(model.predict(recording), arousal(compact, recording), atol=6e-4)


def test_predict_does_not_hide_the_answers_that_it_reads(record, tmp_path, capsys):
    np.save(tmp_path / f"{record.name}.npy", np.zeros(1200))
    assert snooze_command("predict", record, "--method", f"vec:{tmp_path}", "-o", tmp_path) == 1
    assert "would hide the answers" in capsys.readouterr().err


def test_the_commands_take_each_namesakes_own_answers(cohort, tmp_path, capsys):
    for folder, name in (("a", "sim900-0001"), ("b", "sim900-0002")):
        shutil.copytree(cohort / name, tmp_path / folder)
        for ending in (".hea", ".arousal", "-arousal.mat"):
            (tmp_path / folder / f"{name}{ending}").rename(tmp_path / folder / f"psg{ending}")
    answers = f"vec:{tmp_path / 'out'}"
    assert snooze_command("predict", tmp_path / "a", "-o", tmp_path / "out") == 0
    assert snooze_command("evaluate", tmp_path / "b", "--method", answers) == 1
    assert "psg.vec: was predicted from another recording" in capsys.readouterr().err
    assert snooze_command("predict", tmp_path / "b", "-o", tmp_path / "out") == 0
    entry = ["-o", tmp_path / "entry.zip", "--vec", tmp_path / "out"]
    assert snooze_command("pack", *entry, "--records", tmp_path / "b") == 1
    assert "psg.vec: was predicted from another recording than" in capsys.readouterr().err
    for folder in "ab":
        scores = tmp_path / f"{folder}.json"
        methods = ["--method", answers, "--method", "compact"]
        assert snooze_command("evaluate", tmp_path / folder, *methods, "--json", scores) == 0
        of_answers, of_model = json.loads(scores.read_text())["methods"]
        assert of_answers["auprc"] == of_model["auprc"]


def test_a_stated_rate_is_doubted_where_another_fits_all_the_values(night, tmp_path):
    np.save(tmp_path / f"{night.name}.npy", np.zeros(night.sample_count))
    with pytest.warns(snooze.SnoozeWarning, match="dropped as padding, so check the rate"):
        snooze.load_model(f"vec:{tmp_path}@1").predict(night)


def test_a_newer_npz_beside_the_vec_is_named(record, night, tmp_path):
    assert snooze_command("predict", record, "-o", tmp_path) == 0
    options = ["--method", "wavelet-ann", "--probabilities", "npz"]
    assert snooze_command("predict", record, "-o", tmp_path, *options) == 0
    with pytest.warns(snooze.SnoozeWarning, match="is newer and may be another model's"):
        snooze.load_model(f"vec:{tmp_path}").predict(night)
