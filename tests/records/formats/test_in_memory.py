"""Recordings from arrays and from MNE, and events back into MNE."""

import datetime as dt
import sys

import mne
import numpy as np
import pytest

import snooze
from helpers import arousal, correlation, noise, resampled, write_edf
from snooze import Recording, SnoozeError, SnoozeWarning
from snooze.records.recording import load_recording


def test_arrays_give_what_their_file_gives(night, compact):
    arrays = {name: signal.values() for name, signal in night.signals.items()}
    np.testing.assert_allclose(
        compact.predict(Recording.from_arrays(arrays, 200)), compact.predict(night), atol=1e-3
    )
    arrays["Thorax"] = resampled(arrays.pop("CHEST"), 25).tolist()
    mixed = Recording.from_arrays(arrays, dict.fromkeys(arrays, 200) | {"Thorax": 25}, name="a.b")
    assert mixed.name == "a.b" and correlation(compact.predict(mixed), compact.predict(night)) > 0.999


def test_nan_is_an_invalid_sample_and_the_caller_s_array_is_not_changed():
    values = noise(60)
    values[2000:4000] = np.nan
    with pytest.warns(SnoozeWarning, match="ABD has 10 s of invalid samples"):
        recording = Recording.from_arrays({"belt": values}, 200, channels={"ABD": "belt"})
    assert np.isfinite(recording.signals["ABD"].values()).all() and np.isnan(values).sum() == 2000


@pytest.mark.parametrize(
    ("signals", "rates", "message"),
    [
        ({"C3": noise(60), "Flow": noise(60, 25)}, 200, "differ in length"),
        ({"C3": noise(60)}, {"C4": 200}, "needs an array of numbers and a sampling frequency"),
        ({"C3": np.zeros((2, 500))}, 200, "has shape"),
        ({"C3": noise(60)}, 0, "a rate of 0 Hz"),
        ({"Toe": noise(60)}, 200, "no usable"),
        ({}, 200, "no signal"),
    ],
)
def test_wrong_arrays_are_refused(signals, rates, message):
    with pytest.raises(SnoozeError, match=message):
        Recording.from_arrays(signals, rates)


def test_a_real_export_read_by_mne_gives_what_its_file_gives(reference, compact):
    path = reference / "lab-files/SN5_sample.edf"
    raw = mne.io.read_raw_edf(path, verbose="error")
    ours, theirs = load_recording(path), Recording.from_mne(raw)
    assert (list(theirs.signals), theirs.sample_count, theirs.start) == (
        list(ours.signals),
        raw.n_times,
        ours.start,
    )
    assert np.abs(arousal(compact, theirs)[128::256] - arousal(compact, ours)[100::200]).max() < 0.03


def test_annotations_land_on_the_right_samples_of_a_cropped_raw(night, compact, tmp_path):
    raw = mne.io.read_raw_edf(
        write_edf(tmp_path / "r.edf", night, starttime=dt.time(22)), verbose="error"
    ).crop(60)
    raw.info["bads"] = ["O2-M1"]
    recording = Recording.from_mne(raw)
    assert "O2-M1" not in recording.signals and recording.start.second == 22 * 3600 + 60
    with pytest.warns(SnoozeWarning, match="stands in for O2-M1"):
        found = compact.analyse(recording)
    raw.set_annotations(found.to_annotations())
    samples = mne.events_from_annotations(raw, verbose="error")[0][:, 0] - raw.first_samp
    assert len(samples) and np.allclose(samples, 200 * found.spans()[:, 0], atol=1)


def test_mne_is_optional(night, compact, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    found = compact.analyse(night)
    assert list(found.to_dataframe("wake")) == ["onset", "duration", "peak_probability", "kind"]
    with pytest.raises(SnoozeError, match="pip install mne"):
        found.to_annotations()
    with pytest.raises(snooze.SnoozeError, match="expected an mne"):
        Recording.from_mne("night.edf")
