"""snooze evaluate --errors."""

import json

import numpy as np
import pandas as pd

import snooze
from helpers import snooze_command
from snooze.common.spans import runs
from snooze.common.tasks import STAGES


def test_its_counts_are_the_event_scores(cohort, tmp_path):
    outputs = ["--errors", tmp_path / "e.csv", "--json", tmp_path / "s.json"]
    assert snooze_command("evaluate", cohort, *outputs) == 0
    (row,) = json.loads((tmp_path / "s.json").read_text())["methods"]
    counts = pd.read_csv(tmp_path / "e.csv").value_counts(["kind", "event", "outcome"]).sort_index()
    assert set(row["events"]) == {"target_arousal", "apnea"}
    for kind, scores in row["events"].items():
        assert counts[kind, "reference"].sum() == scores["reference"]
        assert counts[kind, "listed"].sum() == scores["found"]
        assert counts[kind, "reference", "found"] == counts[kind, "listed", "found"] == scores["matched"]


def test_a_planted_miss_and_false_alarm_have_their_times_stages_and_peaks(record, tmp_path):
    labels = snooze.read_record(record).labels
    truth = labels.arousals[100::200]
    (start, stop), *others = runs(truth > 0).tolist()
    quiet = next(first for first, last in runs(truth == 0).tolist() if last - first > 60) + 20
    answer = np.where(truth > 0, 0.9, 0)
    answer[start:stop] = 0.25
    answer[quiet : quiet + 12] = 0.75
    (tmp_path / "=a").mkdir()
    np.save(tmp_path / "=a" / f"{record.name}.npy", answer)
    method = f"vec:{tmp_path / '=a'}"
    assert snooze_command("evaluate", record, "--method", method, "--errors", tmp_path / "e.csv") == 0
    table = pd.read_csv(tmp_path / "e.csv").set_index("outcome")
    columns = ["night", "onset", "duration", "stage", "peak_probability"]
    for outcome, onset, duration, peak in (("missed", start, stop - start, 0.25), ("false", quiet, 12, 0.75)):
        stage = STAGES[labels.stages[200 * onset + 100]]
        assert table.loc[outcome, columns].tolist() == [record.name, onset, duration, stage, peak]
    assert len(table) == 2 + 2 * len(others)
