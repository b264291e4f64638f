"""No lost or false work: what names a run, resuming, full disks, plans and history."""

import csv
import errno
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from helpers import RELEASE_FILES, edit, quick, train_command
from snooze.inference.card import read_card
from snooze_training.data import cache
from snooze_training.data.code_identity import code_digests
from snooze_training.data.records import TrainingRecord
from snooze_training.methods.wavelet_ann import WaveletAnnRecipe
from snooze_training.registry import get_recipe
from snooze_training.runs import earlier_releases, plan
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.job import Job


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
        assert "<lambda> changed" in fit(data) and weights(tmp_path) != first

    edit(data / "sim900-0002/sim900-0002.hea", b" 1/uV", b" 2/uV")
    assert "records were added, removed or changed (sim900-0002)" in fit(data)


def test_comments_do_not_change_the_code_but_helpers_and_constants_do(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = "SIZE = 2\ndef helper(x):\n    return x * SIZE\ndef loss(x):\n    return helper(x)\nOTHER = 1\n"
    edits = [
        ("", ""),
        ("    return h", '    """Why."""  # and how\n    return h'),
        ("R = 1", "R = 5"),
        ("= 2", "= 3"),
        ("*", "+"),
    ]
    found = []
    for number, (old, new) in enumerate(edits):
        (tmp_path / f"edition{number}").mkdir()
        (tmp_path / f"edition{number}/mine.py").write_text(source.replace(old, new))
        found.append(code_digests(__import__(f"edition{number}.mine").mine.loss))
    assert [one == found[0] for one in found] == [True, True, True, False, False]


def test_a_run_is_extended_to_what_a_longer_one_gives_and_keeps_its_history(fit, cohort, tmp_path):
    fit(cohort, "--set", "checks=1")
    said = fit(cohort, "--set", "checks=1", "--set", "steps=150")
    assert "from 100 to 150 steps" in said and "resuming from step 100" in said
    run, extended = Path(said.partition("history are in ")[2].splitlines()[0]), weights(tmp_path)
    with (run / "history.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["step"]) for row in rows] == list(range(1, 151))
    assert [row["step"] for row in rows if row["validation AUPRC on simulated nights"]] == ["100", "150"]
    assert float(rows[-1]["loss"]) < float(rows[0]["loss"])
    assert (run / "history.png").read_bytes().startswith(b"\x89PNG")
    assert "resuming" not in fit(cohort, "--set", "checks=1", "--set", "steps=150", "--restart")
    assert weights(tmp_path) == extended
    assert "already trained" in fit(cohort, "--set", "steps=150", "--seed", 0, "--resume-from", run)


def test_a_run_that_release_0_1_0_began_resumes(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(earlier_releases, "fingerprint", lambda files: [(file.name, 0, 0) for file in files])
    (old,) = shutil.copytree(RELEASE_FILES / "runs", tmp_path / ".snooze-work/runs").iterdir()
    assert (
        train_command(*quick("lstm-qda", cohort, tmp_path, "--set", "networks=1", "--set", "groups=1")) == 0
    )
    said = capsys.readouterr().err
    assert "which Snooze 0.1.0 began" in said and "resuming from step 2" in said
    assert Checkpoint.load(old / "network1.npz").step == 2


def test_a_disk_that_is_too_small_or_fills_up_stops_the_run(fit, cohort, tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=45_000_000))
        assert "not enough free space: the training cache" in fit(cohort, status=1)
    assert not list(tmp_path.rglob("*.f16"))

    def until_full(*arguments, real=cache.np.ascontiguousarray):
        if arguments[1:] == (cache.HALF,) and len(list(tmp_path.rglob("*.f16"))) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(cache, "np", SimpleNamespace(**vars(cache.np) | {"ascontiguousarray": until_full}))
    said = fit(cohort, status=1)
    assert "No space left" in said and "skipped" not in said and not list((tmp_path / "models").iterdir())


def test_a_folder_left_by_a_kill_while_freezing_is_removed(fit, cohort, tmp_path):
    (tmp_path / "models/.wavelet-ann.0123.partial/inner").mkdir(parents=True)
    fit(cohort)
    assert [path.name for path in (tmp_path / "models").iterdir()] == ["wavelet-ann"]
    (score,) = read_card(tmp_path / "models/wavelet-ann").scores
    assert score["selected"] and "selected as the best of 2" in score["data"]


def test_the_plan_leaves_nothing_and_foretells_the_cache(fit, cohort, tmp_path):
    options = ["--set", "views=40", "--set", "steps=2"]
    planned = fit(cohort, "--plan", *options)
    assert not list(tmp_path.iterdir())
    assert "epochs: 0.33" in planned and "--set steps=6 covers it once" in planned and " s a step" in planned
    assert planned.splitlines()[2].partition(", of which")[0] in fit(cohort, *options)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*.f16")) / 1e6
    assert written <= float(planned.partition("up to ")[2].split()[0]) < 1.05 * written


@pytest.mark.parametrize(
    ("preset", "changes", "nights", "expected"),
    [("shipped", {}, 894, 0.07), ("paper", {"crop_steps": 600}, 794, 0.82), ("paper", {}, 794, 34.35)],
)
def test_epochs_on_the_full_set(preset, changes, nights, expected, tmp_path):
    recipe = get_recipe("drcnn")
    job = Job(recipe, replace(recipe.presets[preset], **changes), tmp_path)
    assert plan.epochs(job, [TrainingRecord(tmp_path, "", 7.7 * 3600)] * nights) == pytest.approx(
        expected, abs=0.005
    )


def splits_of(tmp_path):
    latest = max(tmp_path.glob(".snooze-work/runs/*/splits.json"), key=lambda path: path.stat().st_mtime_ns)
    return json.loads(latest.read_text())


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
