"""Comparing models for a paper: answers from files, splits, subgroups, p-values and tables."""

import csv
import json
import shutil

import numpy as np
import pytest

from helpers import arousal, score_script, snooze_command
from snooze.cohort.groups import groups_of
from snooze.cohort.splits import GivenSplits, published_on
from snooze.errors import SnoozeError
from snooze.metrics.counts import Counts
from snooze.metrics.uncertainty import as_rows, by_person, p_values


@pytest.fixture(scope="module")
def answers(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers") / "a_b&c"
    assert snooze_command("predict", cohort, "--method", "wavelet-ann", "-o", folder) == 0
    return folder


@pytest.fixture
def evaluate(cohort, tmp_path):
    def run(*options):
        assert snooze_command("evaluate", cohort, "--json", tmp_path / "scores.json", *options) == 0
        return json.loads((tmp_path / "scores.json").read_text())

    return run


def test_a_folder_of_answers_scores_as_the_organisers_script_scores_it(answers, cohort, evaluate, capsys):
    files = sorted(map(str, answers.glob("*.vec")))
    assert score_script([*files, "-r", str(cohort)]) == 0
    table = capsys.readouterr().out
    assert snooze_command("score", *files, "-r", cohort) == 0
    assert capsys.readouterr().out == table
    (row,) = evaluate("--method", f"vec:{answers}")["methods"]
    assert table.split()[-2:] == [f"{row['auroc']:.6f}", f"{row['auprc']:.6f}"]
    assert "apnea" not in row["events"]
    assert row["events"]["target_arousal"]["f1_interval"][0] <= row["events"]["target_arousal"]["f1"]
    said = capsys.readouterr().err
    assert "fewer than ten nights" in said


def test_a_missing_answer_is_named_and_no_model_is_scored_on_other_nights(answers, cohort, tmp_path, capsys):
    shutil.copytree(answers, tmp_path / "some", ignore=shutil.ignore_patterns("sim900-0002*"))
    methods = ["--method", f"vec:{tmp_path / 'some'}", "--method", "wavelet-ann"]
    assert snooze_command("evaluate", cohort, *methods, "--json", tmp_path / "scores.json") != 0
    assert "sim900-0002" in capsys.readouterr().err
    if (tmp_path / "scores.json").exists():
        first, second = json.loads((tmp_path / "scores.json").read_text())["methods"]
        assert first["auprc"] == pytest.approx(second["auprc"], abs=1e-3)


def test_an_array_at_one_value_a_second_is_spread_over_the_samples(night, tmp_path):
    import snooze

    values = np.random.default_rng(0).random(1200).round(3)
    np.save(tmp_path / f"{night.name}.npy", values)
    assert np.allclose(arousal(snooze.load_model(f"vec:{tmp_path}"), night), np.repeat(values, 200))


def test_a_split_chooses_the_nights_and_a_table_groups_them(answers, evaluate, tmp_path, capsys):
    table = tmp_path / "nights.csv"
    table.write_text("record,split,Sex\nsim900-0001,test,F\nsim900-0002,test,\nsim900-0003,train,M\n")
    options = ["--method", f"vec:{answers}", "--splits", table]
    scores = evaluate(*options, "--by", f"{table}:Sex")
    assert scores["record_count"] == 2
    assert [(group["group"], group["record_count"]) for group in scores["groups"]] == [("Sex F", 1)]
    assert "in no group: sim900-0002" in capsys.readouterr().err
    assert evaluate(*options, "--part", "train")["record_count"] == 1


def test_numbers_are_cut_into_bands_and_a_stray_word_is_refused(tmp_path):
    table = tmp_path / "age.csv"
    table.write_text("Record,Age\na,39\nb,40\nc,71\n")
    groups, _ = groups_of(f"{table}:Age=40,60", "abc")
    assert groups == {"Age under 40": {"a"}, "Age 40 to under 60": {"b"}, "Age 60 and over": {"c"}}
    table.write_text("Record,Age\na,39\nb,4O\nc,71\n")
    with pytest.raises(SnoozeError, match="line 3"):
        groups_of(f"{table}:Age", "abc")


def test_the_published_score_goes_only_with_its_own_nights(reference):
    with (reference / "challenge-labels/deepsleep2-split.csv").open() as file:
        test = [row[0] for row in csv.reader(file) if "test" in row]
    assert sorted(GivenSplits.published().test) == sorted(test)
    assert len(test) == 249
    assert [row["auprc"] for row in published_on(test)] == [0.450]
    assert published_on(test[1:]) == []


def test_tables_escape_names_and_say_what_data_they_are_from(answers, evaluate, tmp_path):
    methods = ["--method", f"vec:{answers}", "--method", "compact"]
    for ending, name in ((".tex", r"a\_b\&c"), (".md", r"a\_b\&c"), (".csv", "a_b&c")):
        path = tmp_path / f"table{ending}"
        curves = ["--curves", tmp_path / "curves.svg"] if ending == ".csv" else []
        scores = evaluate(*methods, "--table", path, *curves)
        assert name in path.read_text()
        assert "3 records of simulated nights" in path.read_text()
    (*_, difference) = csv.DictReader(path.read_text().splitlines())
    assert float(difference["auprc_p_value"]) == scores["differences"][0]["auprc_p_value"] == 0.25
    assert sum("compact supplied the wake and apnea" in warning for warning in scores["warnings"]) == 1
    assert "<svg" in (tmp_path / "curves.svg").read_text()


def test_the_permutation_test_keeps_its_level_and_finds_a_real_difference():
    random = np.random.default_rng(0)

    def nights(truths, skills):
        predictions = (truths * skills[:, None] + random.random(truths.shape)) / 2
        rows = as_rows([Counts.of(*pair) for pair in zip(truths, predictions.round(2), strict=True)])
        return rows.reshape(len(rows), 2, -1)[:, :, ::10].reshape(len(rows), -1)

    def p_value(advantage):
        truths = (random.random((8, 300)) < random.uniform(0.05, 0.3, (8, 1))).astype(int)
        skills = random.uniform(0.1, 0.5, 8)
        return p_values(nights(truths, skills + advantage), nights(truths, skills))["auprc"]

    nulls = np.array([p_value(0) for _ in range(300)])
    assert 0.02 < np.mean(nulls <= 0.05) < 0.08
    assert 0.4 < np.mean(nulls <= 0.5) < 0.6
    assert p_value(0.4) < 0.05


def test_a_persons_nights_are_resampled_together():
    assert by_person(np.array([[1.0], [2.0], [4.0]]), ["a", "b", "a"]).tolist() == [[5.0], [2.0]]
