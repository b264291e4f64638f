"""snooze evaluate --results."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from helpers import BIN, ROOT, SCORING, edit, snooze_command
from snooze.cohort.reading import NightFiles
from snooze.evaluation.model_result import LabelledNight
from snooze.inference.model import ModelSource


@pytest.fixture
def here(cohort, tmp_path, monkeypatch):
    """A current folder with `data`, the model `mine` and the folder `answers`, all free to be changed."""
    shutil.copytree(cohort, tmp_path / "data")
    shutil.copytree(ROOT / "models/wavelet-ann", tmp_path / "mine")
    (tmp_path / "answers").mkdir()
    random = np.random.default_rng(0)
    for night in cohort.iterdir():
        np.save(tmp_path / "answers" / f"{night.name}.npy", random.random(60).repeat(20))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def scorings(monkeypatch):
    """Lists each model and night that is scored in this process."""
    done = []

    def score(night, model, usual=LabelledNight.score):
        done.append((model.name, night.files.name))
        return usual(night, model)

    monkeypatch.setattr(LabelledNight, "score", score)
    return done


def evaluate(*options, data="data", status=0):
    assert snooze_command("evaluate", data, "--json", "out/scores.json", *options) == status
    return json.loads(Path("out/scores.json").read_text())


def untimed(summary):
    return summary | {"methods": [row | {"seconds_per_record": None} for row in summary["methods"]]}


KEPT = ("--results", "results")
BOTH = ("--method", "./mine", "--method", "vec:answers")


@pytest.mark.slow
def test_every_further_question_gets_the_same_figures_without_a_signal_or_a_model(here, monkeypatch):
    (here / "nights.csv").write_text("record,split,Sex\nsim900-0001,test,F\nsim900-0002,test,M\n")
    methods = ["--method", "compact", "--method", "vec:answers", "--errors", "errors.csv"]
    questions = [["--splits", "nights.csv"], ["--by", "nights.csv:Sex"], ["--threshold", "0.13"]]
    anew = [(untimed(evaluate(*methods, *more)), (here / "errors.csv").read_text()) for more in questions]
    first = evaluate(*methods, *KEPT)
    monkeypatch.delattr(NightFiles, "read_unlabelled")
    monkeypatch.delattr(ModelSource, "load")
    assert evaluate(*methods, *KEPT, "--report", "report.html") == first
    for more, expected in zip(questions, anew, strict=True):
        assert (untimed(evaluate(*methods, *KEPT, *more)), (here / "errors.csv").read_text()) == expected
    assert evaluate(*methods, *KEPT, data="data/sim900-0003")["record_count"] == 1


@pytest.mark.slow
def test_a_users_code_is_not_run_for_what_is_kept(here, monkeypatch):
    method = ["--method", ROOT / "tests/release-0.5.0/models/loaded"]
    first = evaluate(*method, *KEPT)
    monkeypatch.delattr(ModelSource, "load")
    monkeypatch.delattr(subprocess, "Popen")
    assert evaluate(*method, *KEPT) == evaluate(*KEPT) == first


def change_the_card(here):
    edit(here / "mine/card.json", b'"event_threshold": 0.74', b'"event_threshold": 0.64')


def change_an_answer(here):
    np.save(here / "answers/sim900-0002.npy", np.zeros(1200))


def change_a_sample_and_keep_the_date(here):
    path = here / "data/sim900-0002/sim900-0002.mat"
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(100_000)
        file.write(b"\1\2")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def change_the_labels(here):
    shutil.copy(
        here / "data/sim900-0001/sim900-0001-arousal.mat", here / "data/sim900-0002/sim900-0002-arousal.mat"
    )


def damage_a_result(here):
    (path,) = here.glob("results/mine-*/sim900-0002-*")
    path.write_bytes(path.read_bytes()[:-500])


ALL_OF_MINE = [("mine", f"sim900-000{number}") for number in (1, 2, 3)]
SECOND_NIGHT = [("mine", "sim900-0002"), ("vec:answers", "sim900-0002")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "scored_again"),
    [
        (change_the_card, ALL_OF_MINE),
        (change_an_answer, SECOND_NIGHT[1:]),
        (change_a_sample_and_keep_the_date, SECOND_NIGHT),
        (change_the_labels, SECOND_NIGHT),
        (damage_a_result, SECOND_NIGHT[:1]),
    ],
)
def test_just_what_has_changed_is_scored_again(here, scorings, change, scored_again):
    evaluate(*BOTH, *KEPT)
    change(here)
    scorings.clear()
    evaluate(*BOTH, *KEPT)
    assert scorings == scored_again


@pytest.mark.slow
def test_each_way_of_reading_keeps_its_results(here, scorings):
    counts = []
    for options in ([], ["--target", "rera"], ["--channel", "ABD="], []):
        scorings.clear()
        evaluate(*BOTH, *KEPT, *options, data="data/sim900-0001")
        counts.append(len(scorings))
    assert counts == [2, 2, 1, 0]


@pytest.mark.slow
def test_without_a_method_all_models_are_ranked_even_when_they_are_gone(here, scorings):
    rows = [evaluate("--method", method, *KEPT)["methods"][0] for method in ("vec:answers", "./mine")]
    shutil.rmtree(here / "mine")
    shutil.rmtree(here / "answers")
    scorings.clear()
    assert evaluate(*KEPT)["methods"] == sorted(rows, key=lambda row: -row["auprc"])
    assert not scorings


@pytest.mark.slow
def test_the_leaderboard_never_shows_what_is_out_of_date(here, capsys):
    evaluate(*BOTH, *KEPT)
    change_the_card(here)
    change_an_answer(here)
    (row,) = evaluate(*KEPT, status=1)["methods"]
    assert (row["method"], row["record_count"]) == ("vec:answers", 2)
    said = capsys.readouterr().err
    assert "./mine has changed since it was scored" in said
    assert "its answers changed after vec:answers was scored" in said
    evaluate(*BOTH, *KEPT)
    assert len(evaluate(*KEPT)["methods"]) == 2
    assert "changed" not in capsys.readouterr().err
    next(here.glob("results/vec*/*.npz")).write_bytes(b"PK")
    evaluate(*KEPT, status=1)
    assert "its file in the results folder changed" in capsys.readouterr().err
    assert snooze_command("evaluate", "data", *KEPT, "--target", "rera") == 1
    assert "holds no result for these records" in capsys.readouterr().err


@pytest.mark.slow
def test_two_peoples_folders_of_one_name_are_told_apart(here, monkeypatch):
    evaluate("--method", "vec:answers", *KEPT)
    shutil.copytree(here / "answers", here / "other/answers")
    monkeypatch.chdir(here / "other")
    evaluate("--method", "vec:answers", "--results", "../results", data="../data")
    assert len({row["method"] for row in evaluate("--results", "../results", data="../data")["methods"]}) == 2


def test_an_unknown_version_is_refused_and_no_output_replaces_a_kept_file(here, capsys):
    evaluate("--method", "vec:answers", *KEPT)
    marker = here / "results/snooze-results.json"
    assert snooze_command("evaluate", "data", *KEPT, "--json", marker) == 1
    assert json.loads(marker.read_text()) == {"format_version": 1}
    marker.write_text('{"format_version": 2}')
    assert snooze_command("evaluate", "data", *KEPT) == 1
    assert "unknown format version 2" in capsys.readouterr().err


def test_a_scoring_files_words_are_not_kept(scored, here, capsys):
    record = scored(f"{SCORING}400,20,Sleeper asks for water\n")
    first = evaluate(*KEPT, data=record)
    assert "Sleeper" in capsys.readouterr().err
    assert evaluate("--method", "compact", *KEPT, data=record) == first
    assert "Sleeper" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_killed_run_and_two_at_once_leave_a_folder_that_is_whole(here, scorings):
    command = [BIN / "snooze", "evaluate", "data", *BOTH, *KEPT]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as killed:
        while killed.poll() is None and not list(here.glob("results/*/*.npz*")):
            time.sleep(0.01)
        killed.kill()
    with subprocess.Popen(command) as one, subprocess.Popen([*command, "--jobs", "2"]) as other:
        assert (one.wait(), other.wait()) == (0, 0)
    kept = evaluate(*BOTH, *KEPT)
    assert not scorings
    assert not list(here.rglob("*.partial"))
    assert untimed(kept) == untimed(evaluate(*BOTH))


@pytest.mark.slow
def test_a_clusters_workers_fill_the_folder(here, cluster, scorings):
    on_cluster = evaluate("--method", "vec:answers", *KEPT, "--scheduler", cluster[0].scheduler.address)
    assert evaluate("--method", "vec:answers", *KEPT) == on_cluster
    assert not scorings


def test_the_leaderboard_replaces_no_file_of_the_models_that_it_ranks(here, capsys):
    evaluate("--method", "./mine", "--method", "vec:answers", "--results", "kept")
    for path in (Path("answers/sim900-0001.npy"), Path("mine/card.json"), *Path("mine").glob("*.onnx")):
        before = path.read_bytes()
        assert snooze_command("evaluate", "data", "--results", "kept", "--json", path) == 1
        assert path.read_bytes() == before and "is read by this run" in capsys.readouterr().err
