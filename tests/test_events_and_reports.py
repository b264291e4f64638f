"""Detected regions in three formats, read back by other people's readers, and the night report."""

import datetime
import shutil

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from helpers import edf_signal, first_samples, read_page, snooze_command, write_edf
from snooze.outputs.events import ENDINGS, Region, find_regions, write_events
from snooze.outputs.night_report import write_night_report


def read_back(stem, kind):
    """(onset, duration, peak) of each event."""
    if kind == "csv":
        return pd.read_csv(f"{stem}.events.csv")[["onset", "duration", "peak_probability"]].to_numpy(float)
    if kind == "edf":
        notes = mne.read_annotations(f"{stem}.events.edf")
        rows = zip(notes.onset, notes.duration, notes.description, strict=True)
    else:
        marks = wfdb.rdann(str(stem), "events")
        seconds = marks.sample / (marks.fs or 1)
        rows = zip(seconds[::2], seconds[1::2] - seconds[::2], marks.aux_note[::2], strict=True)
    return np.reshape(
        [(onset, length, float(text.partition("p=")[2])) for onset, length, text in rows], (-1, 3)
    )


def test_brief_dips_are_bridged_and_brief_regions_dropped():
    seconds = np.array([0, 5, 5, 0, 0, 9, 0, 0, 0, 7, 7, 0, 0, 0, 6, 6, 6]) / 10
    assert find_regions(np.repeat(seconds, 100), 100, 0.5) == [Region(1, 5, 0.9), Region(14, 3, 0.6)]


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=80), st.integers(1, 1000))
def test_regions_are_apart_and_hold_every_long_stretch_over_the_threshold(levels, threshold):
    levels, covered, end = np.array(levels), np.zeros(len(levels), bool), -3
    for region in find_regions(levels / 1000, 1, threshold / 1000):
        start = int(region.onset_seconds)
        assert start >= end + 3 and region.duration_seconds >= 3
        end = start + int(region.duration_seconds)
        assert min(levels[start], levels[end - 1]) >= threshold
        assert region.peak_probability == levels[start:end].max() / 1000
        covered[start:end] = True
    assert all(
        covered[n : n + 3].all() for n in range(len(levels) - 2) if min(levels[n : n + 3]) >= threshold
    )


@pytest.mark.parametrize("kind", ENDINGS)
@pytest.mark.parametrize("rows", [[], [(0, 4.5, 1), (12.125, 30, 0.456), (170_000.25, 3, 0.5)]])
def test_events_are_read_back_whole(tmp_path, kind, rows):
    write_events(tmp_path / f"a night{ENDINGS[kind]}", kind, [Region(*row) for row in rows], 256)
    np.testing.assert_allclose(read_back(tmp_path / "a night", kind), np.reshape(rows, (-1, 3)), atol=1e-6)


@pytest.mark.parametrize("threshold", [None, 0.05])
def test_predict_writes_the_regions_of_its_vec(record, compact, tmp_path, threshold):
    formats = [word for kind in ENDINGS for word in ("--events", kind)]
    chosen = ["--threshold", threshold] if threshold else []
    assert snooze_command("predict", record, "-o", tmp_path, *formats, *chosen) == 0
    vec = np.loadtxt(tmp_path / f"{record.name}.vec")
    regions = find_regions(vec, 200, threshold or compact.event_threshold)
    assert regions
    for kind in ENDINGS:
        expected = [list(vars(region).values()) for region in regions]
        np.testing.assert_allclose(read_back(tmp_path / record.name, kind), expected, atol=1e-3)


def test_the_report_shows_the_night_its_labels_and_its_events(record, tmp_path):
    assert snooze_command("predict", record, "-o", tmp_path, "--report", "--events", "csv") == 0
    page, count = read_page(tmp_path / f"{record.name}.html"), len(read_back(tmp_path / record.name, "csv"))
    assert len(page.images) == 1 + min(count, 5) > 1
    assert f"{3 * count:.1f} events an hour" in page.text
    for words in ("reference targets", "simulated nights", "not a medical device"):
        assert words in page.text


def test_an_event_in_a_likely_apnea_is_marked_and_ranked_last(night, tmp_path):
    outputs = {name: np.zeros(night.sample_count) for name in ("arousal", "wake", "apnea")}
    outputs["apnea"][70 * 200] = outputs["wake"][150 * 200] = 0.9
    regions = [Region(60, 30, 0.9), Region(120, 30, 0.4)]
    write_night_report(tmp_path / "a.html", night, outputs, regions, method="m", threshold=0.3, warnings=[])
    text = read_page(tmp_path / "a.html").text
    assert "likely in 1 of the 2 events" in text
    assert "peak probability 0.400 0:01:00, 30 s, peak probability 0.900, likely apnea" in text


def test_the_report_names_no_patient_and_keeps_labels_as_text(night, tmp_path):
    patient = edfio.Patient(code="MRN4471", name="Test_Sleeper", birthdate=datetime.date(1961, 3, 14))
    notes = [edfio.EdfAnnotation(1, 2, "Test_Sleeper asks for water"), edfio.EdfAnnotation(9, 12, "RERA")]
    signals = [
        edf_signal(label, night.signals[channel].values(0, 24_000))
        for channel, label in (("ABD", "<script>x"), ("C3-M2", "EEG C3-A2"))
    ]
    edfio.Edf(signals, patient=patient, annotations=notes).write(tmp_path / "<b>a&b.edf")
    options = ["-o", tmp_path, "--report", "--channel", "ABD=<script>x", "--threshold", 1]
    assert snooze_command("predict", tmp_path / "<b>a&b.edf", *options) == 0
    page = read_page(tmp_path / "<b>a&b.html")
    for words in (
        "Night report: <b>a&b",
        "ABD <script>x",
        "C3-M2 EEG C3-A2",
        "stands in",
        "No region reached",
    ):
        assert words in page.text
    assert not any(private in page.text for private in ("Sleeper", "MRN4471", "1961"))


def test_a_one_second_record_and_bad_labels_still_get_a_report(night, tmp_path):
    path = write_edf(tmp_path / "brief.edf", first_samples(night, 200))
    shutil.copy(path, tmp_path / "brief-arousal.mat")
    assert snooze_command("predict", path, "-o", tmp_path, "--report") == 0
    assert "reference labels left out" in read_page(tmp_path / "brief.html").text
