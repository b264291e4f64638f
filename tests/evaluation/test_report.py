"""From the report's worst nights to their signals."""

import html
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

from helpers import read_page, snooze_command
from snooze.evaluation.evaluator import RecordResult, summarise
from snooze.evaluation.events import EVENT_ROW, JudgedEvents, Threshold
from snooze.evaluation.model_result import ModelResult, Overview
from snooze.evaluation.report import write_evaluation_report
from snooze.metrics.counts import Counts
from snooze.metrics.detection import TARGET
from snooze.metrics.event_scores import EventResult


@pytest.mark.slow
def test_a_worst_night_marks_its_errors_and_its_command_runs(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.move(record.parent, "it's <a> $night")
    options = ["--threshold", "0.6", "--channel", "ECG=", "--target", "rera"]
    assert (
        snooze_command("evaluate", "it's <a> $night", *options, "--report", "r.html", "--errors", "e.csv")
        == 0
    )
    page = (tmp_path / "r.html").read_text()
    errors = [line for line in (tmp_path / "e.csv").read_text().splitlines() if TARGET in line]
    assert any(line.endswith("missed") for line in errors)
    for outcome in ("missed", "false"):
        marks = re.search(f'class="{outcome}" d="([^"]*)"', page)[1]
        onsets = [float(line.split(",")[4]) for line in errors if line.endswith(outcome)]
        places = sorted(map(float, re.findall(r"M([\d.]+)", marks)))
        assert places == pytest.approx([1000 * onset / 1200 for onset in onsets], abs=0.06)
    _, *words = shlex.split(html.unescape(re.search("<code>(.*)</code>", page)[1]))
    assert set(options) <= set(words)
    assert snooze_command(*words) == 0
    assert record.name in read_page(tmp_path / words[-1] / f"{record.name}.html").text


@pytest.mark.slow
def test_the_command_for_a_folder_of_answers_lists_the_events_that_were_judged(record, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    np.save(tmp_path / "mine" / f"{record.name}.npy", np.tile(np.repeat([0.0, 0.9], 20), 30))
    outputs = ["--report", "r.html", "--errors", "e.csv"]
    assert snooze_command("evaluate", record, "--method", "vec:mine", *outputs) == 0
    _, *words = shlex.split(
        html.unescape(re.search("<code>(.*)</code>", (tmp_path / "r.html").read_text())[1])
    )
    assert snooze_command(*words, "--events", "csv") == 0
    shown = pd.read_csv(tmp_path / words[-1] / f"{record.name}.events.csv")
    judged = pd.read_csv(tmp_path / "e.csv").query("event == 'listed'")
    assert shown["onset"].tolist() == judged["onset"].tolist() == list(range(20, 1200, 40))


@pytest.mark.slow
def test_the_report_of_994_restless_nights_stays_under_5_mb(tmp_path):
    random = np.random.default_rng(0)
    rows = np.zeros(1500, EVENT_ROW)
    rows["onset"] = np.sort(random.uniform(0, 28000, len(rows)))
    rows["is_listed"] = random.random(len(rows)) < 0.8
    spans = np.column_stack([rows["onset"], rows["onset"] + 15])[::5]
    overview = Overview(28000, random.integers(0, 101, 1000).astype(np.uint8), spans, spans)

    def result():
        scores = EventResult(np.array([0.0, 1200, 300]), *random.uniform(0, 60, 2), "sleep")
        events = {TARGET: JudgedEvents(scores, rows, Threshold(0.5, "default"))}
        return ModelResult(Counts(*random.integers(0, 99, (2, 1001))), events=events, overview=overview)

    results = [RecordResult(f"tr{number}", [result(), result()], "nights") for number in range(994)]
    summary = summarise("ab", results) | {"warnings": []}
    write_evaluation_report(tmp_path / "r.html", "many", summary, results, lambda *_: ("snooze", ""))
    # Two models must leave room for the ten of a leaderboard.
    assert (tmp_path / "r.html").stat().st_size < 1_500_000
