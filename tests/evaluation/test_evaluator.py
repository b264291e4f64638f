"""snooze evaluate."""

import json
import shutil
import tracemalloc

import pandas as pd
import pytest

import snooze
from helpers import ROOT, read_page, score_script, snooze_command


@pytest.fixture(scope="module")
def evaluated(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluated")
    outputs = ["--json", folder / "scores.json", "--report", folder / "scores.html"]
    assert snooze_command("evaluate", cohort, "--method", "compact", "--method", "wavelet-ann", *outputs) == 0
    assert not list(cohort.rglob("*.vec"))
    return json.loads((folder / "scores.json").read_text()), read_page(folder / "scores.html")


def test_the_numbers_are_those_of_score2018(evaluated, cohort, tmp_path, capsys):
    for row in evaluated[0]["methods"]:
        assert snooze_command("predict", cohort, "--method", row["method"], "-o", tmp_path) == 0
        assert score_script(["-r", str(cohort), *map(str, sorted(tmp_path.glob("*.vec")))]) == 0
        table = [line.split() for line in capsys.readouterr().out.splitlines()[2:] if "__" not in line]
        ours = [*row["records"], row | {"name": "Overall"}]
        assert table == [[one["name"], f"{one['auroc']:.6f}", f"{one['auprc']:.6f}"] for one in ours]


def test_differences_are_paired_and_the_data_is_named(evaluated):
    summary, _ = evaluated
    (first, second), (difference,) = summary["methods"], summary["differences"]
    assert difference["auprc"] == pytest.approx(first["auprc"] - second["auprc"])
    for row in (first, second, difference):
        assert row["auprc_interval"][0] < row["auprc"] < row["auprc_interval"][1]
    assert summary["data"] == "simulated nights"
    few, borrowed = summary["warnings"]
    assert "fewer than ten nights" in few
    assert borrowed.startswith("compact supplied the wake and apnea")


@pytest.mark.slow
def test_a_method_differs_from_itself_by_exactly_nothing(cohort, capsys):
    assert snooze_command("evaluate", cohort, "--method", "compact", "--method", "compact+compact") == 0
    last = capsys.readouterr().out.splitlines()[-1].split()
    assert last[:7] == ["compact", "minus", "compact+compact", "+0.000000", "+0.000", "to", "+0.000"]


def test_the_report_is_one_page_with_the_scores_and_the_worst_records(evaluated):
    summary, page = evaluated
    assert len(page.images) == 3
    assert f"{summary['methods'][0]['auprc']:.3f}" in page.text
    worst = min(summary["methods"][0]["records"], key=lambda record: record["auprc"])
    assert page.text.partition("out of the AUPRC. compact ")[2].startswith(worst["name"])


def test_training_records_and_unlabelled_ones_are_pointed_out(cohort, tmp_path, capsys):
    data = shutil.copytree(cohort, tmp_path / "data")
    for labels in (data / "sim900-0003").glob("*arousal*"):
        labels.unlink()
    card = shutil.copytree(ROOT / "models" / "compact", tmp_path / "models" / "compact") / "card.json"
    card.write_text(json.dumps(json.loads(card.read_text()) | {"training_records": ["sim900-0002"]}))
    assert snooze_command("evaluate", data, "--models", tmp_path / "models") == 1
    printed = capsys.readouterr()
    assert "in compact's own training list (sim900-0002)" in printed.err
    assert "sim900-0003.hea: has no reference labels" in printed.err
    assert "2 records of simulated nights" in printed.out


@pytest.mark.slow
def test_memory_is_flat_in_the_number_of_records(record, monkeypatch):
    monkeypatch.setenv("SNOOZE_THREADS", "1")
    peaks = []
    for count in (1, 2, 14):
        for number in range(count):
            for ending in (".hea", "-arousal.mat"):
                shutil.copy(f"{record}{ending}", record.parent / f"copy{number}{ending}")
        tracemalloc.start()
        assert snooze_command("evaluate", record.parent, "--method", "wavelet-ann") == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 12 * 50_000


def test_event_scores_are_those_of_the_event_files(evaluated, cohort, tmp_path):
    assert snooze_command("predict", cohort, "-o", tmp_path, "--events", "csv") == 0
    (ours, borrowing), found, touching = evaluated[0]["methods"], 0, 0
    for record in cohort.iterdir():
        arousals = snooze.read_record(record).labels.arousals
        for onset, duration, *_ in pd.read_csv(tmp_path / f"{record.name}.events.csv").to_numpy():
            found += 1
            touching += (arousals[round(200 * onset) : round(200 * (onset + duration))] > 0).any()
    events = ours["events"]["target_arousal"]
    assert events["found"] == found and 0 < events["matched"] <= touching
    assert events["f1"] == pytest.approx(2 / (1 / events["precision"] + 1 / events["recall"]))
    assert [night["hours_of"] for night in events["records"]] == ["sleep"] * 3
    assert ours["wake"]["auroc"] > 0.9 and "wake" not in borrowing and "apnea" not in borrowing["events"]


@pytest.mark.slow
def test_a_cohort_with_stages_alone_is_scored_for_wake_alone(reference, tmp_path, capsys):
    outputs = ["--json", tmp_path / "s.json", "--report", tmp_path / "s.html"]
    assert snooze_command("evaluate", reference / "real-nights/wake-eeg/validation/ucddb009", *outputs) == 0
    (row,) = json.loads((tmp_path / "s.json").read_text())["methods"]
    assert (row["auprc"], row["events"], "apnea" in row) == (None, {}, False) and row["wake"]["auroc"] > 0.9
    assert "arousals are scored in 0" in capsys.readouterr().out
    assert "The wake output" in read_page(tmp_path / "s.html").text


@pytest.mark.slow
def test_a_list_in_capitals_and_a_model_with_dollar_signs_in_its_name(cohort, tmp_path):
    (tmp_path / "LIST.TXT").write_text(f"{cohort / 'sim900-0001'}\n")
    model = shutil.copytree(ROOT / "models/wavelet-ann", tmp_path / "m$x^$")
    assert (
        snooze_command("evaluate", tmp_path / "LIST.TXT", "--method", model, "--report", tmp_path / "r.html")
        == 0
    )
    assert "m$x^$" in read_page(tmp_path / "r.html").text
