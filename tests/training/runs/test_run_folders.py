"""No lost or false work: what names a run, resuming, full disks, plans and history."""

import csv
import errno
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import snooze
from helpers import RELEASE_FILES, ROOT, edit, quick, snooze_command, train_command, write_fixed_night
from snooze import SnoozeError
from snooze.cohort.splits import GivenSplits, people_of
from snooze.common.tasks import Labels
from snooze.inference.card import read_card
from snooze.labels import label_file
from snooze.labels.label_file import read_label_file
from snooze_training import code_identity
from snooze_training.data import example
from snooze_training.data.records import TrainingRecord
from snooze_training.methods.compact.network import calibration_in
from snooze_training.methods.wavelet_ann import WaveletAnnRecipe
from snooze_training.plan.cost import epochs
from snooze_training.registry import get_recipe
from snooze_training.runs import earlier_releases
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.job import Job
from snooze_training.runs.trainer import Trainer


@pytest.fixture
def data(cohort, tmp_path):
    return shutil.copytree(cohort, tmp_path / "data")


@pytest.fixture
def fit(tmp_path, capsys):
    def run(data, *more, status=0):
        assert train_command(*quick("wavelet-ann", data, tmp_path, *more)) == status
        return "".join(capsys.readouterr())

    return run


def weights(tmp_path):
    return read_card(tmp_path / "models/wavelet-ann").files


@pytest.mark.slow
def test_a_run_goes_by_content_and_code_and_says_why_it_is_new(fit, data, tmp_path, monkeypatch):
    assert "holds no earlier one" in fit(data)
    first, data = weights(tmp_path), data.rename(tmp_path / "moved")
    os.utime(data / "sim900-0001/sim900-0001.hea", (1, 1))
    assert "already trained" in fit(data, "--set", "target_share=own")
    assert "learning_rate went from 0.001 to 0.01" in fit(data, "--set", "learning_rate=0.01")

    usual = WaveletAnnRecipe.loss
    with monkeypatch.context() as patched:
        patched.setattr(
            WaveletAnnRecipe, "loss", lambda self, targets, outputs: 9 * usual(self, targets, outputs)
        )
        assert re.search("the code of .*test_run_folders.* changed", fit(data)) and weights(tmp_path) != first

    edit(data / "sim900-0002/sim900-0002.hea", b" 1/uV", b" 2/uV")
    assert "records were added, removed or changed (sim900-0002)" in fit(data)
    with monkeypatch.context() as patched:
        patched.setattr(
            label_file,
            "read_label_file",
            lambda *given, **named: Labels(np.roll(read_label_file(*given, **named).arousals, 400)),
        )
        patched.setattr("snooze_training.code_identity.of_reading_code", lambda: "edited")
        assert "records were added, removed or changed (sim900-0001, sim900-0002, sim900-0003)" in fit(data)


def test_comments_and_presets_do_not_change_the_code_but_helpers_and_constants_do(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = (
        "SIZE = 2\ndef helper(x):\n    return x * SIZE\ndef loss(x):\n    return helper(x)\n"
        "class Recipe(object):\n    presets = 1\n"
    )
    edits = [
        ("", ""),
        ("    return h", '    """Why."""  # and how\n    return h'),
        ("s = 1", "s = 5"),
        ("= 2", "= 3"),
        ("*", "+"),
    ]
    found = []
    for number, (old, new) in enumerate(edits):
        (tmp_path / f"edition{number}-packages").mkdir()
        (tmp_path / f"edition{number}-packages/mine.py").write_text(source.replace(old, new))
        found += code_identity.of_code(__import__(f"edition{number}-packages.mine").mine.loss).values()
    assert [one == found[0] for one in found] == [True, True, True, False, False]


@pytest.mark.parametrize(
    "source",
    [
        "presets = {}",
        "def prepare():\n    presets = {}\n    return presets",
        "class A(Recipe):\n    presets = {}\ndef prepare():\n    return A.presets",
    ],
)
def test_presets_count_as_code_unless_they_are_a_recipes_unread_table(source):
    assert code_identity.of_source(source.format(1).encode()) != code_identity.of_source(
        source.format(2).encode()
    )


@pytest.mark.slow
def test_a_run_is_extended_to_what_a_longer_one_gives_and_keeps_its_history(fit, cohort, tmp_path):
    fit(cohort, "--set", "validation_runs=1")
    said = fit(cohort, "--set", "validation_runs=1", "--set", "steps=150")
    assert "from 100 to 150 steps" in said and "resuming from step 100" in said
    run, extended = Path(said.partition("history are in ")[2].splitlines()[0]), weights(tmp_path)
    with (run / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["step"]) for row in rows] == list(range(1, 151))
    assert [row["step"] for row in rows if row["validation AUPRC on simulated nights"]] == ["100", "150"]
    assert float(rows[-1]["loss"]) < float(rows[0]["loss"])
    assert (run / "history.png").read_bytes().startswith(b"\x89PNG")
    card = read_card(tmp_path / "models/wavelet-ann")
    assert card.earlier_commands == [card.command.removesuffix(" --set steps=150")]
    assert card.made_with["snooze"] == snooze.__version__ and card.made_with["processor"]
    assert card.made_with["libraries"]["numpy"] == np.__version__
    assert "resuming" not in fit(cohort, "--set", "validation_runs=1", "--set", "steps=150", "--restart")
    assert weights(tmp_path) == extended
    assert "already trained" in fit(cohort, "--set", "steps=150", "--seed", 0, "--resume-from", run)


@pytest.mark.slow
def test_a_run_that_release_0_1_0_began_resumes(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(earlier_releases, "fingerprint", lambda files: [(file.name, 0, 0) for file in files])
    (old,) = shutil.copytree(RELEASE_FILES / "runs", tmp_path / ".snooze-work/runs").iterdir()
    assert (
        train_command(*quick("lstm-qda", cohort, tmp_path, "--set", "networks=1", "--set", "groups=1")) == 0
    )
    said = capsys.readouterr().err
    assert "which Snooze 0.1.0 began" in said and "resuming from step 2" in said
    assert Checkpoint.load(old / "network1.npz").step == 2


SECOND_RELEASE = ROOT / "tests" / "release-0.2.0"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
@pytest.mark.usefixtures("uncompiled")
def test_what_release_0_2_0_stored_resumes_predicts_and_fine_tunes(tmp_path, capsys):
    record = write_fixed_night(tmp_path / "data")
    shutil.copytree(SECOND_RELEASE / "runs", tmp_path / ".snooze-work/runs")
    assert (
        train_command(*quick("lstm-qda", record, tmp_path, "--set", "networks=1", "--set", "groups=1")) == 0
    )
    said = capsys.readouterr().err
    assert "which Snooze 0.2.0 began" in said and "resuming from step 2" in said

    model, recording = snooze.load_model(SECOND_RELEASE / "compact"), snooze.read_record(record)
    for output, expected in json.loads((SECOND_RELEASE / "compact-answers.json").read_text()).items():
        np.testing.assert_allclose(model.predict(recording, output=output)[::6000], expected, atol=2e-4)
    options = ["--init", SECOND_RELEASE / "compact", "--set", "steps=1", "--set", "learning_rate=0"]
    assert train_command(*quick("compact", record, tmp_path, *options)) == 0
    tuned = snooze.load_model(tmp_path / "models/compact")
    np.testing.assert_allclose(tuned.predict(recording), model.predict(recording), atol=0.1)


THIRD_RELEASE = ROOT / "tests" / "release-0.3.0"


@pytest.mark.slow
def test_a_run_that_release_0_3_0_began_resumes(tmp_path, capsys):
    shutil.copytree(THIRD_RELEASE / "runs", tmp_path / ".snooze-work/runs")
    arguments = quick(
        "lstm-qda", write_fixed_night(tmp_path / "data"), tmp_path, "--set", "networks=1", "--set", "groups=1"
    )
    assert train_command(*arguments) == 0
    said = capsys.readouterr().err
    assert "which Snooze 0.3.0 began" in said and "resuming from step 2" in said


@pytest.mark.slow
def test_a_run_that_release_0_4_0_left_resumes_with_its_cache(tmp_path, capsys):
    for part in ("runs", "cache"):
        shutil.copytree(ROOT / "tests/release-0.4.0" / part, tmp_path / ".snooze-work" / part)
    options = ["--set", "networks=1", "--set", "groups=1", "--set", "validation_runs=2"]
    assert train_command("cache", "prune", "--work", tmp_path / ".snooze-work") == 0
    assert train_command(*quick("lstm-qda", write_fixed_night(tmp_path / "data"), tmp_path, *options)) == 0
    said = capsys.readouterr().err
    assert "which Snooze 0.4.0 began" in said and "resuming from step 1" in said
    assert "of which 0.0 MB is still to write" in said and len(list(tmp_path.rglob("*.f16"))) == 1


def test_a_faulty_export_is_found_before_the_first_step(fit, cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(
        WaveletAnnRecipe, "predict", lambda self, network, inputs: np.full((len(inputs), 1), 2.0)
    )
    assert "the ONNX graph differs" in fit(cohort, status=1) and not list(tmp_path.rglob("network*.npz"))


def test_the_opening_of_a_night_with_later_drift_can_be_prepared(night):
    drifting = replace(night.signals["C3-M2"], drift=np.array([[100_000, 130_000], [150_000, 200_000]]))
    opening = replace(night, signals={**night.signals, "C3-M2": drifting}).opening(600)
    assert opening.signals["C3-M2"].drift.tolist() == [[100_000, 120_000]]
    assert np.isfinite(get_recipe("wavelet-ann").method.prepare(opening, {})).all()


@pytest.mark.slow
def test_a_drcnn_checkpoint_of_release_0_3_0_fits_the_network_that_resumes_it():
    recipe, (run,) = get_recipe("drcnn"), (THIRD_RELEASE / "runs").iterdir()
    settings = replace(
        recipe.presets["paper"], **earlier_releases.settings_to_resume(run, recipe.presets["paper"])
    )
    shapes = json.loads((THIRD_RELEASE / "drcnn-checkpoint-shapes.json").read_text())
    assert [list(one.shape) for one in Trainer(recipe, settings)._variables] == shapes


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_fine_tuning_on_one_night_keeps_the_thresholds_and_the_calibration(tmp_path):
    start = shutil.copytree(ROOT / "models/compact", tmp_path / "start")
    options = ["--init", start, "--set", "steps=1", "--set", "networks=1"]
    assert train_command(*quick("compact", write_fixed_night(tmp_path / "data"), tmp_path, *options)) == 0
    before, after = read_card(start), read_card(tmp_path / "models/compact")
    assert (after.event_threshold, after.side_thresholds) == (before.event_threshold, before.side_thresholds)
    line = calibration_in(start / "ensemble.onnx")
    assert line != (1, 0) and calibration_in(tmp_path / "models/compact/ensemble.onnx") == pytest.approx(line)


@pytest.mark.slow
def test_resume_from_uses_the_run_that_it_names_or_refuses(fit, cohort, tmp_path):
    named = Path(fit(cohort, "--set", "learning_rate=0.01").partition("history are in ")[2].splitlines()[0])
    theirs = weights(tmp_path)
    fit(cohort)
    assert "has checkpoints of its own" in fit(cohort, "--resume-from", named, status=1)
    assert weights(tmp_path) != theirs
    for more in (["--restart"], []):
        assert "already trained" in fit(cohort, "--resume-from", named, *more) and weights(tmp_path) == theirs


@pytest.mark.slow
def test_a_copy_of_a_training_night_is_never_held_out(fit, tmp_path, capsys):
    data, _ = tmp_path / "data", write_fixed_night(tmp_path / "copies", "renamed")
    for name, step in (("su-0012", 7919), ("ucddb123", 7919), ("third", 104_729)):
        write_fixed_night(data, name, step)
    assert "is in both --data and --score-on" in fit(data, "--score-on", tmp_path / "copies", status=2)
    assert "ucddb123 is a copy of su-0012" in fit(data)
    assert sorted(splits_of(tmp_path)["networks"][0].values()) == [["su-0012", "ucddb123"], ["third"]]
    # Nothing is claimed from a record's name.
    assert read_card(tmp_path / "models/wavelet-ann").training_data == [
        {"name": "other recordings", "records": 3, "credit": "supplied by whoever ran the command"}
    ]
    write_fixed_night(tmp_path / "copies", "third", 1_299_709)
    assert snooze_command("evaluate", tmp_path / "copies", "--method", tmp_path / "models/wavelet-ann") == 0
    assert "own training list (renamed)" in capsys.readouterr().err


@pytest.mark.parametrize(
    "table",
    [
        "record,visit,person\na,1,Anna\nb,2, anna\nc,1,Ben",
        "Our cohort\n\nSubject ID;Record\nAnna;a\nANNA;b\nBen;c",
        "Anna\ta\nanna\tb\nBen\tc",
    ],
)
def test_a_table_of_people_is_read_by_its_headings_or_its_content(tmp_path, table):
    (tmp_path / "people.csv").write_text(table, encoding="utf-16")
    assert people_of(["a", "b", "c"], str(tmp_path / "people.csv")) == {"a": "Anna", "b": "Anna", "c": "Ben"}


@pytest.mark.parametrize("table", ["a,1,Anna\nb,2,Anna", "record,visit\na,1\nb,2"])
def test_a_column_of_people_is_never_guessed(tmp_path, table):
    (tmp_path / "people.csv").write_text(table)
    with pytest.raises(SnoozeError, match="head it 'person'"):
        people_of(["a", "b"], str(tmp_path / "people.csv"))


@pytest.mark.parametrize("table", ["a,1\nb,tow\nc,2", "train,a\ntow,b\ntest,c"])
def test_the_bad_cell_of_a_table_of_splits_is_blamed(tmp_path, table):
    (tmp_path / "splits.csv").write_text(table)
    with pytest.raises(SnoozeError, match="line 2 has 'tow'"):
        GivenSplits.read(tmp_path / "splits.csv", ["a", "b", "c"])


def test_a_disk_that_is_too_small_or_fills_up_stops_the_run(fit, cohort, tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=45_000_000))
        assert "not enough free space: the training cache" in fit(cohort, status=1)
    assert not list(tmp_path.rglob("*.f16"))

    def until_full(*arguments, real=example.np.ascontiguousarray):
        if arguments[1:] == (example.HALF,) and len(list(tmp_path.rglob("*.f16"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(
        example, "np", SimpleNamespace(**vars(example.np) | {"ascontiguousarray": until_full})
    )
    said = fit(cohort, status=1)
    assert "No space left" in said and "skipped" not in said and not list((tmp_path / "models").iterdir())


@pytest.mark.slow
def test_a_folder_left_by_a_kill_while_freezing_is_removed(fit, cohort, tmp_path):
    (tmp_path / "models/.wavelet-ann.0123.partial/inner").mkdir(parents=True)
    fit(cohort)
    assert [path.name for path in (tmp_path / "models").iterdir()] == ["wavelet-ann"]
    (score,) = read_card(tmp_path / "models/wavelet-ann").scores
    assert score["selected"] and "selected as the best of 2" in score["data"]


@pytest.mark.slow
def test_the_plan_leaves_nothing_and_foretells_the_cache(fit, cohort, tmp_path):
    options = ["--set", "augmented_copies=40", "--set", "steps=2"]
    planned = fit(cohort, "--plan", *options)
    assert not list(tmp_path.iterdir())
    assert "epochs: 0.33" in planned and "--set steps=6 covers it once" in planned and " s a step" in planned
    assert planned.splitlines()[2].partition(", of which")[0] in fit(cohort, *options)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*.f16")) / 1e6
    assert written <= float(planned.partition("up to ")[2].split()[0]) < 1.05 * written


@pytest.mark.parametrize(
    ("preset", "changes", "nights", "expected"),
    [("shipped", {}, 894, 0.116), ("paper", {"crop_steps": 600}, 794, 0.82), ("paper", {}, 794, 34.35)],
)
def test_epochs_on_the_full_set(preset, changes, nights, expected, tmp_path):
    recipe = get_recipe("drcnn")
    job = Job(recipe, replace(recipe.presets[preset], **changes), tmp_path)
    assert epochs(job, [TrainingRecord(tmp_path, "", 7.7 * 3600)] * nights) == pytest.approx(
        expected, abs=0.005
    )


def splits_of(tmp_path):
    latest = max(tmp_path.glob(".snooze-work/runs/*/splits.json"), key=lambda path: path.stat().st_mtime_ns)
    return json.loads(latest.read_text())


@pytest.mark.slow
def test_splits_may_be_given_or_keep_a_person_together(fit, cohort, tmp_path):
    given = tmp_path / "splits.csv"
    given.write_text("record,split\nsim900-0001,test\nsim900-0002,validation\nsim900-0003,train\n")
    fit(cohort, "--splits", given)
    expected = {"train": ["sim900-0003"], "validation": ["sim900-0002"]}
    assert splits_of(tmp_path) == {"seed": 0, "test": ["sim900-0001"], "networks": [expected]}
    people = tmp_path / "people.tsv"
    people.write_text("sim900-0001\tA\nsim900-0002\tB\nsim900-0003\tA\n")
    assert "A is on both sides" in fit(cohort, "--splits", given, "--group-by", people, status=1)
    fit(cohort, "--group-by", people)
    assert sorted(splits_of(tmp_path)["networks"][0].values()) == [
        ["sim900-0001", "sim900-0003"],
        ["sim900-0002"],
    ]
    assert "names no person for 2 records" in fit(cohort, "--group-by", "1$", status=1)


@pytest.mark.slow
def test_a_run_that_release_0_5_0_left_resumes(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/release-0.5.0/runs", tmp_path / ".snooze-work/runs")
    (run,) = tmp_path.glob(".snooze-work/runs/lstm-qda-*/run.json")
    options = json.loads(run.read_text())["command"].partition("--preset quick")[2].split()
    assert train_command(*quick("lstm-qda", write_fixed_night(tmp_path / "data"), tmp_path, *options)) == 0
    assert "resuming from step" in capsys.readouterr().err
