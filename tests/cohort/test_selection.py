"""Choosing nights, also where only their labels were downloaded."""

import json
import shutil

import numpy as np
import pytest

import snooze
from helpers import snooze_command


@pytest.fixture(params=["with headers", "without headers"])
def labels_alone(request, cohort, tmp_path):
    left_out = ["*[0-9].mat", *(["*.hea"] if request.param == "without headers" else [])]
    folder = shutil.copytree(cohort, tmp_path / "labels", ignore=shutil.ignore_patterns(*left_out))
    (folder / "RECORDS").write_text("sim900-0001/\nsim900-0003/sim900-0003\n")
    return folder


def test_labelled_nights_gives_the_labels(labels_alone, night, tmp_path):
    assert len(snooze.labelled_nights(labels_alone)) == 3
    first, second = snooze.labelled_nights(labels_alone / "RECORDS")
    assert (first.name, second.name, first.signals) == ("sim900-0001", "sim900-0003", {})
    np.testing.assert_array_equal(first.labels.arousals, night.labels.arousals)
    np.testing.assert_array_equal(first.labels.apneas, night.labels.apneas)
    (tmp_path / "folds.csv").write_text("record,fold\nsim900-0002,0\nsim900-0001,1\n")
    (chosen,) = snooze.labelled_nights(labels_alone, splits=tmp_path / "folds.csv", part=0)
    assert chosen.name == "sim900-0002"


def test_it_warns_where_only_some_nights_have_signals(labels_alone, cohort):
    shutil.copytree(cohort / "sim900-0001", labels_alone / "sim900-0001", dirs_exist_ok=True)
    with pytest.warns(snooze.SnoozeWarning, match="2 nights have labels but no signals"):
        snooze.labelled_nights(labels_alone)


@pytest.mark.slow
def test_answers_score_as_they_do_beside_the_signals(labels_alone, cohort, tmp_path):
    assert snooze_command("predict", cohort, "-o", tmp_path / "answers") == 0
    whole = shutil.copytree(cohort, tmp_path / "whole")
    shutil.copy(labels_alone / "RECORDS", whole)
    rows = []
    for folder in (whole, labels_alone):
        options = ["--method", f"vec:{tmp_path / 'answers'}", "--json", tmp_path / "scores.json"]
        assert snooze_command("evaluate", folder / "RECORDS", *options) == 0
        rows += json.loads((tmp_path / "scores.json").read_text())["methods"]
    assert len(rows[0]["records"]) == 2
    assert (rows[0]["records"], rows[0]["events"]) == (rows[1]["records"], rows[1]["events"])
