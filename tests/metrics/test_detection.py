"""Events from the three outputs, their files as other people's readers see them, and the summary."""

import csv
import datetime as dt
import shutil
from dataclasses import replace

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import first_samples, snooze_command, with_signals, write_edf
from scripts.slp60_as_scored_night import lay_out
from snooze import Event, SnoozeWarning
from snooze.inference.estimates import Estimates, estimate
from snooze.inference.model import FrozenModel
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.outputs.event_files import ENDINGS, write_events
from snooze.metrics.detection import OUTPUT_OF, TARGET, apnea_spans, spans_over, target_spans
from snooze.metrics.event_scores import count_matches
from snooze.records.channels import BREATHING, CHANNELS, EEG, RATE
from snooze.records.start_time import Start


def read_back(stem, form):
    """(onset, duration, peak) of each event."""
    if form == "csv":
        return pd.read_csv(f"{stem}.events.csv").iloc[:, :3].to_numpy(float)
    if form == "edf":
        notes = mne.read_annotations(f"{stem}.events.edf")
        rows = zip(notes.onset, notes.duration, notes.description, strict=True)
    else:
        marks = wfdb.rdann(str(stem), "events")
        seconds = marks.sample / (marks.fs or 1)
        rows = zip(seconds[::2], seconds[1::2] - seconds[::2], marks.aux_note[::2], strict=True)
    return np.reshape(
        [(onset, length, float(text.partition("p=")[2])) for onset, length, text in rows], (-1, 3)
    )


def test_brief_dips_are_bridged_and_brief_stretches_dropped():
    seconds = np.repeat([0, 5, 0, 9, 0, 7, 0, 6], [1, 5, 2, 2, 3, 8, 3, 9]) / 10
    assert spans_over(np.repeat(seconds, 100), 100, 0.5, TARGET).tolist() == [[100, 1000], [2400, 3300]]


@pytest.mark.parametrize(("valley", "expected"), [(0.7, [[0, 41]]), (0.6, [[0, 20], [21, 41]])])
def test_a_valley_parts_two_targets(valley, expected):
    seconds = np.repeat([0.8, valley, 0.9], [20, 1, 20])
    assert (target_spans(np.repeat(seconds, 100), 100, 0.3, np.zeros(41, bool)) / 100).tolist() == expected


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=80), st.integers(1, 300))
def test_stretches_are_apart_and_hold_every_long_run_over_the_threshold(levels, threshold):
    levels, covered, end = np.array(levels), np.zeros(len(levels), bool), -3
    for start, stop in spans_over(levels / 1000, 1, threshold / 1000, TARGET):
        assert start >= end + 3 and stop - start >= 9 and min(levels[start], levels[stop - 1]) >= threshold
        covered[start:stop], end = True, stop
    assert all(
        covered[n : n + 9].all() for n in range(len(levels) - 8) if min(levels[n : n + 9]) >= threshold
    )


def night_of(recording, **spans):
    outputs = {name: np.zeros(1200) for name in spans}
    for name, values in outputs.items():
        for start, stop in spans[name]:
            values[start:stop] = 0.9
    thresholds, arousal = dict.fromkeys(spans, 0.5), np.repeat(outputs.pop("arousal"), 200)
    return analyse(
        recording, Estimates("m", arousal, outputs, dict.fromkeys(spans, "m"), thresholds), NightOptions()
    )


def test_no_target_lies_within_ten_seconds_of_wake_or_an_apnea(night):
    arousals = [(100, 130), (295, 325), (500, 530), (700, 745)]
    found = night_of(night, arousal=arousals, wake=[(0, 300)], apnea=[(50, 70), (505, 520), (750, 770)])
    assert found.spans().tolist() == [[700, 740]]
    assert found.spans("apnea").tolist() == [[505, 520], [750, 770]]
    assert [event.kind for event in found.select("all")] == ["wake", "apnea", "target_arousal", "apnea"]
    keys = ("hours_asleep", "target_arousals_per_hour_asleep", "apneas_per_hour_asleep")
    assert [found.summary[f"estimated_{key}"] for key in keys] == [0.25, 4, 8]


def test_a_slight_hypopnea_counts_only_while_the_oximeter_works():
    output, has_spo2 = np.zeros(400), np.arange(400) < 200
    output[50:70], output[250:270], output[350:370] = 0.3, 0.3, 0.7
    assert apnea_spans(output, {"apnea": 0.2}, has_spo2)[:, 0].tolist() == [50, 250, 350]
    found = apnea_spans(output, {"apnea": 0.2, "apnea_without_spo2": 0.6}, has_spo2)
    assert found[:, 0].tolist() == [50, 350]


def test_what_no_output_tells_is_unknown_and_not_zero(night):
    summary = night_of(night, arousal=[(100, 130)]).summary
    assert [value for key, value in summary.items() if key.startswith("estimated")] == [
        None,
        1,
        None,
        None,
        None,
    ]


spans = st.lists(st.integers(0, 60), max_size=12, unique=True).map(
    lambda ends: np.sort(ends[: len(ends) // 2 * 2]).reshape(-1, 2)
)


@given(spans, spans)
def test_events_are_matched_one_to_one_and_as_many_as_can_be(found, reference):
    from scipy.optimize import linear_sum_assignment

    overlaps = (found[:, :1] < reference[:, 1]) & (reference[:, 0] < found[:, 1:])
    most = overlaps[linear_sum_assignment(overlaps, maximize=True)].sum()
    assert count_matches(found, reference).tolist() == [most, len(found), len(reference)]


@pytest.mark.parametrize("form", ENDINGS)
@pytest.mark.parametrize("rows", [[], [(0, 4.5, 1), (12.125, 30, 0.456), (170_000.25, 3, 0.5)]])
def test_events_are_read_back_whole(tmp_path, form, rows):
    write_events(tmp_path / f"a night{ENDINGS[form]}", form, [Event(*row) for row in rows], 256, Start())
    np.testing.assert_allclose(read_back(tmp_path / "a night", form), np.reshape(rows, (-1, 3)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.05])
def test_predict_writes_the_events_that_python_gives(record, night, compact, tmp_path, threshold):
    formats = [word for form in ENDINGS for word in ("--events", form)]
    chosen = ["--threshold", threshold] if threshold else []
    assert snooze_command("predict", record, "-o", tmp_path, *formats, *chosen) == 0
    found = compact.analyse(night, threshold=threshold)
    assert found.select()
    for form in ENDINGS:
        np.testing.assert_allclose(
            read_back(tmp_path / record.name, form), found.to_dataframe().iloc[:, :3], atol=1e-3
        )
    vec = (tmp_path / f"{record.name}.vec").read_text()
    assert snooze_command("predict", record, "-o", tmp_path / "all", *formats, *chosen, "--kind", "all") == 0
    written = pd.read_csv(tmp_path / "all" / f"{record.name}.events.csv")
    pd.testing.assert_frame_equal(written, found.to_dataframe("all"), atol=1e-3)
    assert written.kind.nunique() > 1 and vec.split() == [f"{one:.3f}" for one in compact.predict(night)]


@pytest.mark.parametrize(
    "start", [dt.datetime(2021, 3, 4, 22, 15, 7), dt.datetime(1999, 12, 31, 23, 59, 59, 750_000)]
)
def test_the_edf_events_start_when_the_recording_does(night, tmp_path, start):
    path = write_edf(
        tmp_path / "r.edf",
        night,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[],
    )
    assert snooze_command("predict", path, "-o", tmp_path, "--events", "edf", "--events", "csv") == 0
    events = edfio.read_edf(tmp_path / "r.events.edf")
    assert dt.datetime.combine(events.startdate, events.starttime) == start
    np.testing.assert_allclose(
        [one.onset for one in events.annotations], read_back(tmp_path / "r", "csv")[:, 0], atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "why"), [("wavelet-ann", "no reliable wake or apnea output"), ("drcnn", "no reliable wake")]
)
def test_a_model_without_a_usable_wake_output_borrows_compacts(night, compact, name, why):
    with pytest.warns(SnoozeWarning) as caught:
        found = snooze.load_model(name).analyse(night)
    assert any(why in str(one.message) and "compact's is used instead" in str(one.message) for one in caught)
    assert (
        found.select("wake") == compact.analyse(night).select("wake")
        and found.summary["wake_from"] == "compact"
    )


def test_apneas_are_not_counted_from_the_eeg_alone(night, compact):
    with pytest.warns(SnoozeWarning) as caught:
        summary = compact.analyse(with_signals(night, **dict.fromkeys(set(CHANNELS) - set(EEG)))).summary
    assert "apneas are unknown" in str(caught[-1].message)
    assert summary["estimated_apneas"] is None and summary["channels_missing"].startswith(
        "E1-M2 Chin1-Chin2 ABD"
    )


def test_events_on_a_real_night_of_apneas_are_few(reference, compact, tmp_path):
    with pytest.warns(SnoozeWarning):
        recording = snooze.read_record(lay_out(reference / "real-nights/slp60", tmp_path))
        found, arousal = compact.analyse(recording), compact.predict(recording)

    def on_apneas(spans):
        return sum((recording.labels.apneas[start:stop] > 0).any() for start, stop in spans)

    unsorted = on_apneas(spans_over(arousal, 200, compact.event_threshold, TARGET))
    assert on_apneas(np.rint(200 * found.spans()).astype(int)) < unsorted / 2


@pytest.mark.slow
def test_the_summary_is_whole_after_a_resumed_run_and_safe_in_a_spreadsheet(
    cohort, night, compact, tmp_path, capsys
):
    data, table = shutil.copytree(cohort, tmp_path / "data"), tmp_path / "summary.csv"
    assert snooze_command("predict", data / "sim900-0001", "-o", tmp_path, "--summary", table) == 0
    write_edf(data / "=1+1,é.edf", replace(first_samples(night, 6000), labels=None))
    assert snooze_command("predict", data, "-o", tmp_path, "--summary", table, "--jobs", 2) == 0
    assert "3 predicted, 1 skipped" in capsys.readouterr().err
    with table.open(encoding="utf-8-sig", newline="") as file:
        odd, first, *others = csv.DictReader(file)
    assert (odd["record"], odd["estimated_apneas_per_hour_asleep"], len(others)) == ("'=1+1,é", "", 2)
    assert first == {
        key: "" if value is None else str(value) for key, value in compact.analyse(night).summary.items()
    }
    assert "not a clinical index" in first["note"]
    table.write_text("subject,age\n")
    assert snooze_command("predict", data, "-o", tmp_path, "--summary", table) == 2
    assert table.read_text() == "subject,age\n"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
@pytest.mark.parametrize(
    ("channels", "value", "lost_seconds"),
    [(EEG, np.nan, 360), (BREATHING, 0, 360), (("ABD", "CHEST", "C3-M2"), np.nan, 0)],
)
def test_time_without_signal_holds_no_event_and_no_sleep(night, channels, value, lost_seconds):
    arrays = {name: signal.values() for name, signal in night.signals.items()}
    for name in channels:
        arrays[name][300 * RATE : 660 * RATE] = value
    recording = snooze.Recording.from_arrays(arrays, RATE)
    # Outputs that would claim the whole stretch, as each kind in turn.
    for kind, output in OUTPUT_OF.items():
        values = dict.fromkeys(OUTPUT_OF.values(), np.zeros(1200))
        values[output] = (np.abs(np.arange(1200) - 480) < 150) * 1.0
        found = replace(
            estimate(FrozenModel.named("compact"), recording),
            side={k: values[k] for k in ("wake", "apnea")},
            arousal=np.repeat(values["arousal"], RATE),
        )
        result = analyse(recording, found, NightOptions())
        assert [event.kind for event in result.events] == ([] if lost_seconds else [kind])
    assert result.summary["hours_without_signal"] == lost_seconds / 3600
    assert result.summary["estimated_hours_asleep"] == round((1200 - (lost_seconds or 299)) / 3600, 3)
    assert any("for 360 s, all EEG" in note for note in result.warnings) == bool(lost_seconds)
