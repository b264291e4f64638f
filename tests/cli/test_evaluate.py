"""Comparing models for a paper: answers from files, splits, subgroups, p-values and tables."""

import csv
import json
import shutil

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from helpers import SCORING, arousal, read_page, score_script, snooze_command
from snooze.cohort.groups import groups_of
from snooze.cohort.splits import GivenSplits, published_on
from snooze.errors import SnoozeError
from snooze.inference.card import read_card
from snooze.inference.model_names import BUNDLED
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


@pytest.mark.slow
def test_a_missing_answer_is_named_and_models_are_paired_on_shared_nights(answers, cohort, tmp_path, capsys):
    shutil.copytree(answers, tmp_path / "some", ignore=shutil.ignore_patterns("sim900-0002*"))
    methods = ["--method", f"vec:{tmp_path / 'some'}", "--method", "wavelet-ann"]
    assert snooze_command("evaluate", cohort, *methods, "--json", tmp_path / "scores.json") == 1
    printed = capsys.readouterr()
    assert "sim900-0002.vec: not found" in printed.err
    assert "is scored on only 2 of the 3 records" in printed.err
    assert [line.split()[-1] for line in printed.out.splitlines()[-4:]] == ["nights", "2", "3", "2"]
    (difference,) = json.loads((tmp_path / "scores.json").read_text())["differences"]
    assert difference["auprc"] == pytest.approx(0, abs=1e-3)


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


@pytest.mark.slow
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
    assert sum("do not tell wake or apneas" in warning for warning in scores["warnings"]) == 1
    assert f"compact (AUPRC {scores['methods'][1]['auprc']:.3f}" in (tmp_path / "curves.svg").read_text()


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def entrants(cohort, tmp_path_factory):
    """Models of each kind, and a way to score some of them. One folder lacks a night."""
    folder = tmp_path_factory.mktemp("entrants")
    random = np.random.default_rng(0)
    for name, numbers in (("whole", (1, 2, 3)), ("partial", (1, 3))):
        (folder / name).mkdir()
        for number in numbers:
            np.save(folder / name / f"sim900-000{number}.npy", random.random(60).repeat(20))

    def score(methods):
        flags = [word for method in methods for word in ("--method", method)]
        snooze_command("evaluate", cohort, *flags, "--json", folder / "scores.json")
        rows = json.loads((folder / "scores.json").read_text())["methods"]
        return {row["method"]: row | {"seconds_per_record": None} for row in rows}

    methods = [f"vec:{folder}/whole", f"vec:{folder}/partial", "compact", f"vec:{folder}/whole+wavelet-ann"]
    return score, {method: score([method])[method] for method in methods}


@pytest.mark.slow
@settings(max_examples=6)
@given(order=st.permutations(range(4)), count=st.integers(2, 4))
@example(order=[2, 0, 1, 3], count=3)
def test_no_score_depends_on_the_other_models_or_their_order(entrants, order, count):
    score, alone = entrants
    methods = [list(alone)[place] for place in order[:count]]
    assert score(methods) == {method: alone[method] for method in methods}


def test_answers_keep_the_nights_without_signals_beside_a_model_that_needs_them(answers, cohort, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "data", ignore=shutil.ignore_patterns("sim900-0002.mat"))
    methods = ["--method", "wavelet-ann", "--method", f"vec:{answers}"]
    outputs = ["--json", tmp_path / "s.json", "--curves", tmp_path / "c.svg", "--table", tmp_path / "t.tex"]
    assert snooze_command("evaluate", data, *methods, *outputs) == 1
    assert (tmp_path / "c.svg").read_text().count("on only 2 records") == 1
    rates = [line.split(" & ") for line in (tmp_path / "t.tex").read_text().splitlines()]
    assert [row[2] for row in rates if len(row) == 6][:3] == ["hours of", "sleep", "recording"]
    assert [row["record_count"] for row in json.loads((tmp_path / "s.json").read_text())["methods"]] == [2, 3]


@pytest.mark.slow
def test_every_event_score_has_its_threshold_and_where_that_came_from(answers, evaluate, capsys):
    def thresholds(*options):
        rows = evaluate("--method", "compact", "--method", f"vec:{answers}", *options)["methods"]
        return [(one["threshold"], one["threshold_source"]) for row in rows for one in row["events"].values()]

    card = read_card(BUNDLED / "compact")
    of_apneas = (card.side_thresholds["apnea"], "card")
    assert thresholds() == [(card.event_threshold, "card"), of_apneas, (0.5, "default")]
    assert card.thresholds_chosen_on in capsys.readouterr().err
    assert thresholds("--threshold", "0.25") == [(0.25, "--threshold"), of_apneas, (0.25, "--threshold")]


@pytest.mark.slow
def test_a_threshold_lists_what_it_lists_in_predict(cohort, evaluate, tmp_path):
    assert snooze_command("predict", cohort, "-o", tmp_path, "--events", "csv", "--threshold", "0.1") == 0
    listed = sum(len(path.read_text().splitlines()) - 1 for path in tmp_path.glob("*.events.csv"))
    found = [
        evaluate(*options)["methods"][0]["events"]["target_arousal"]["found"]
        for options in ([], ["--threshold", "0.1"])
    ]
    assert found[0] != found[1] == listed


@pytest.mark.slow
def test_a_labs_arousals_are_not_called_reras(scored, tmp_path):
    record = scored(f"{SCORING}900,15,Arousal\n")
    files = [tmp_path / "out" / name for name in ("r.html", "t.md")]
    options = ["--target", "any-arousal", "--report", files[0], "--table", files[1]]
    assert snooze_command("evaluate", record, *options) == 0
    for text in (read_page(files[0]).text, files[1].read_text()):
        assert "RERA" not in text
        assert "arousal" in text


def test_remarks_on_the_run_stay_out_of_latex_captions(answers, evaluate, tmp_path):
    table = tmp_path / "sex.csv"
    table.write_text("record,Sex\nsim900-0001,F\n")
    evaluate("--method", f"vec:{answers}", "--by", f"{table}:Sex", "--table", tmp_path / "t.tex")
    lines = (tmp_path / "t.tex").read_text().splitlines()
    captions = [line for line in lines if line.startswith(r"\caption")]
    assert lines[0].startswith("% sex.csv gives no Sex")
    assert not [caption for caption in captions if "gives no" in caption]
    assert ["do not tell wake" in caption for caption in captions] == [False, False, True, True]
