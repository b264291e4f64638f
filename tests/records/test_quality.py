"""Sensors that come off: finding them, standing in for them, and leaving unknown what they hide."""

import resource

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import snooze
from helpers import correlation, noise, run_command, with_signals
from snooze import Recording
from snooze.common.spans import runs
from snooze.records.channels import BREATHING, EEG, RATE, Signal
from snooze.records.paths import find_records
from snooze.records.recording import load_recording
from snooze.records.resampling import resampled_blocks
from snooze.simulation.night import simulate_night

pytestmark = pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
HOUR, SPAN = 3600 * RATE, slice(900 * RATE, 2700 * RATE)


@pytest.fixture(scope="module")
def hour():
    """An hour of sleep with apneas in it."""
    return simulate_night(seed=901, number=1, hours=1)[0]


def changed(recording, span=SPAN, **changes):
    """Read again, with each named channel's span replaced by what a function makes of it."""
    arrays = {name: signal.values() for name, signal in recording.signals.items()}
    for name, change in changes.items():
        arrays[name][span] = change(arrays[name][span])
    return Recording.from_arrays(arrays, RATE)


def hum(values):
    return 80 * np.sin(2 * np.pi * 50.03 * np.arange(len(values)) / RATE) + noise(len(values) / RATE) / 20


def faint(values):
    return noise(len(values) / RATE) * values.std() / 2000


def hiss(values):
    return 3 * noise(len(values) / RATE)


def clipped(values):
    return values.clip(-3, 3)


def off_spans(recording):
    return {name: source.off for name, source in recording.sources.items() if source.off}


@pytest.mark.parametrize(
    ("channel", "change", "cause"),
    [
        ("SaO2", np.zeros_like, "invalid"),
        ("SaO2", lambda values: 96, "frozen"),
        ("ABD", lambda values: 7, "flat"),
        ("C3-M2", hum, "mains hum"),
        ("C3-M2", hiss, "noise"),
        ("AIRFLOW", hum, "mains hum"),
        ("AIRFLOW", faint, "faint noise"),
        ("ECG", faint, "faint noise"),
    ],
)
def test_each_fault_is_found_where_it_is(hour, channel, change, cause):
    ((name, ((start, stop, found),)),) = off_spans(changed(hour, **{channel: change})).items()
    assert (name, found) == (channel, cause) and abs(start - 900) <= 30 and abs(stop - 2700) <= 30


def test_an_alpha_rhythm_in_one_lead_is_not_noise(hour):
    def alpha(values):
        return values + 6 * values.std() * np.sin(2 * np.pi * 9.3 * np.arange(len(values)) / RATE)

    assert off_spans(changed(hour, **{"O2-M1": alpha})) == {}


def test_a_long_central_apnea_and_hum_on_a_sound_lead_are_no_fault(hour):
    apnea = changed(hour, slice(900 * RATE, 990 * RATE), **dict.fromkeys(BREATHING, faint))
    assert (
        off_spans(apnea) == off_spans(changed(hour, **{"C3-M2": lambda values: values + hum(values)})) == {}
    )


@pytest.mark.slow
@pytest.mark.parametrize("change", [hiss, clipped])
@pytest.mark.parametrize("method", ["compact", "wavelet-ann", "distance-cnn"])
def test_the_other_leads_are_used_when_one_is_bad(hour, change, method):
    model, spoilt = snooze.load_model(method), changed(hour, slice(None), **{"C3-M2": change})
    assert spoilt.signals["C3-M2"].usable_share < 0.02
    assert correlation(model.predict(spoilt), model.predict(with_signals(spoilt, **{"C3-M2": None}))) > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("change", [np.zeros_like, lambda values: 96])
@pytest.mark.parametrize("method", ["compact", "winner"])
def test_a_failed_oximeter_is_no_worse_than_none(hour, change, method, request):
    model = snooze.load_model(request.getfixturevalue("winner") if method == "winner" else method)
    failed = model.analyse(changed(hour, slice(300 * RATE, None), SaO2=change)).summary
    without = model.analyse(with_signals(hour, SaO2=None)).summary
    assert (
        without["estimated_apneas"] >= 4 and failed["estimated_apneas"] >= 0.8 * without["estimated_apneas"]
    )
    assert failed["estimated_target_arousals"] <= without["estimated_target_arousals"] + 2
    assert (
        failed["usable_hours_spo2"] == pytest.approx(300 / 3600, abs=0.01) and failed["usable_hours_eeg"] == 1
    )


def test_unplugged_leads_are_time_without_signal_and_not_sleep(hour, compact):
    changes = dict.fromkeys(hour.signals, faint) | dict.fromkeys(EEG, hum) | {"SaO2": np.zeros_like}
    night = compact.analyse(changed(hour, slice(900 * RATE, 3000 * RATE), **changes))
    assert night.summary["hours_without_signal"] == pytest.approx(2100 / 3600, abs=0.01)
    assert night.summary["total_sleep_time_hours"] <= 1500 / 3600
    assert not [one for one in night.events if one.end_seconds > 910 and one.onset_seconds < 2990]
    assert "under half" in night.warnings[-1]


def test_cpap_flow_takes_over_from_a_cannula_that_came_off(hour):
    flow = hour.signals["AIRFLOW"].values()
    cannula, cpap = flow.copy(), flow / 50
    cannula[HOUR // 3 :], cpap[: HOUR // 3] = faint(cannula[HOUR // 3 :]), faint(cpap[: HOUR // 3])
    recording = Recording.from_arrays({"Cannula": cannula, "CPAP Flow": cpap}, RATE)
    assert "'Cannula' is off (faint noise) for part of the night, so 'CPAP Flow'" in recording.warnings[0]
    assert recording.signals["AIRFLOW"].usable_share > 0.99 and not recording.unused
    assert correlation(recording.signals["AIRFLOW"].values(), flow) > 0.95


@given(st.lists(st.booleans(), min_size=1, max_size=12))
def test_bridging_keeps_the_working_signal_and_fills_the_rest_from_it(is_off):
    is_off, samples = np.array(is_off), np.arange(len(is_off) * RATE)
    signal = Signal(samples, off=runs(is_off) * RATE)
    bridged, works = signal.bridged().stored, np.repeat(~is_off, RATE)
    assert (signal.is_off(len(is_off)) == is_off).all() and (bridged[works] == samples[works]).all()
    assert is_off.all() or works[bridged].all()


@pytest.mark.slow
def test_little_of_sound_signal_is_marked(reference, cohort):
    names = ("parity", "stitched/train", "stitched/train-more", "stitched/validation", "single-reras")
    names += ("lab-files/SN5_sample.edf", "lab-files/short_psg.edf")
    for place in (cohort, *(reference / name for name in names)):
        nights = [load_recording(path) for path in find_records([place])]
        marked = sum(
            stop - start for one in nights for spans in off_spans(one).values() for start, stop, _ in spans
        )
        assert marked < 0.01 * sum(one.duration_seconds for one in nights), place


def test_a_real_belt_that_came_off_is_found_among_real_apneas(reference):
    assert off_spans(load_recording(reference / "real-nights/slp60")) == {
        "CHEST": ((10_250, 10_940, "faint noise"),)
    }


def test_mne_gives_what_the_file_gives_for_slow_signals(tmp_path):
    percent = np.where((np.arange(300) > 100) & (np.arange(300) < 140), 0, 95.0 + np.arange(300) % 3)
    edfio.Edf(
        [
            edfio.EdfSignal(noise(300, 100), 100, label="C3-M2", physical_dimension="uV"),
            edfio.EdfSignal(noise(300, 1), 1, label="EMG chin", physical_dimension="uV"),
            edfio.EdfSignal(percent, 1, label="SpO2", physical_dimension="%"),
        ]
    ).write(tmp_path / "r.edf")
    ours = snooze.read_record(tmp_path / "r.edf")
    theirs = Recording.from_mne(mne.io.read_raw_edf(tmp_path / "r.edf", verbose="error"))
    assert list(ours.signals) == list(theirs.signals) == ["C3-M2", "SaO2"] and off_spans(ours) == off_spans(
        theirs
    )
    np.testing.assert_allclose(theirs.signals["SaO2"].values(), ours.signals["SaO2"].values(), atol=0.01)


@pytest.mark.parametrize(
    ("case", "taken", "said"),
    [
        ("channel-checksum-taken-for-chest", {"AIRFLOW": "Flow"}, ""),
        ("channel-cpap-pressure-over-flow", {"C3-M2": "C3-M2", "AIRFLOW": "CFLOW"}, "CPAP machine's flow"),
        ("channel-same-label-twice", {"C3-M2": "C3-M2", "AIRFLOW": "Flow Patient"}, "number 2 was taken"),
        (
            "channel-spellings-unused",
            {"C3-M2": "C3-M2", "E1-M2": "-(M1:E2)", "AIRFLOW": "AIRFLOW-E1"},
            "stands in",
        ),
        ("crash-cpap-checksum-signal", {"AIRFLOW": "Flow.40ms"}, ""),
        ("crash-one-sample-an-epoch", {"C3-M2": "C3-M2"}, ""),
    ],
)
def test_more_montages(reference, case, taken, said):
    recording = load_recording(reference / "more-lab-cases" / case)
    assert {name: source.label for name, source in recording.sources.items()} == taken
    assert said in " ".join(recording.warnings) and bool(said) == bool(recording.warnings)


def test_one_of_two_signals_of_one_label_is_chosen_by_its_number(reference):
    folder = reference / "more-lab-cases/channel-same-label-twice"
    first, second = (load_recording(folder, channels={"AIRFLOW": f"Flow Patient#{n}"}) for n in (1, 2))
    assert second.signals["AIRFLOW"].values().std() > 20 * first.signals["AIRFLOW"].values().std()
    assert first.warnings == ()


def test_a_trend_that_is_asked_for_is_resampled_in_little_memory(tmp_path):
    signals = [
        edfio.EdfSignal(noise(600, 1 / 60), 1 / 60, label="Thorax"),
        edfio.EdfSignal(noise(600), 200, label="C3"),
    ]
    edfio.Edf(signals, data_record_duration=60).write(tmp_path / "r.edf")

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    found = run_command(
        "snooze", "inspect", tmp_path / "r.edf", "--channel", "CHEST=Thorax", preexec_fn=cap, check=True
    )
    assert "0.0166667 Hz" in found.stdout


@pytest.mark.parametrize("rate", [1 / 60, 0.0173, 199.9, 3333.337])
def test_resampling_at_an_awkward_ratio_keeps_a_slow_wave(rate):
    seconds = max(100 / rate, 20)
    digital = np.rint(1000 * np.sin(8 * np.pi * np.arange(round(seconds * rate)) / rate / seconds)).astype(
        np.int16
    )
    values = np.concatenate(list(resampled_blocks(digital, rate, int(seconds * RATE), 0, smooth=True)))
    expected = 1000 * np.sin(8 * np.pi * np.arange(len(values)) / RATE / seconds)
    inner = slice(len(values) // 5, -len(values) // 5)
    np.testing.assert_allclose(values[inner], expected[inner], atol=3)


def figures(model, recording):
    summary = model.analyse(recording).summary
    return [summary[name] for name in ("total_sleep_time_hours", "ahi", "rera_index")]


def test_a_cannula_that_was_never_put_on_gives_way_to_the_cpap_flow(hour, compact):
    arrays = {name: signal.values() for name, signal in hour.signals.items()}
    flow = arrays.pop("AIRFLOW")
    recording = Recording.from_arrays(arrays | {"Cannula": faint(flow), "CPAP Flow": flow}, RATE)
    assert recording.sources["AIRFLOW"].label == "CPAP Flow" and "Cannula" in " ".join(recording.warnings)
    assert figures(compact, recording) == figures(compact, changed(hour))


def test_belts_that_give_faint_noise_for_most_of_the_night_are_off(hour):
    found = off_spans(changed(hour, slice(HOUR // 10, None), ABD=faint, CHEST=faint))
    assert [(abs(start - 360) <= 30, stop) for ((start, stop, _),) in found.values()] == [(True, 3600)] * 2


@pytest.mark.slow
def test_sweat_drift_is_filtered_out_of_real_eeg(reference, compact):
    real = load_recording(reference / "real-nights/wake-eeg/validation/ucddb022").signals["C3-M2"].values()
    real, seconds = 15 * real / np.median(np.abs(real)), np.arange(len(real)) / RATE
    drift = 200 * np.sin(0.4 * np.pi * seconds) * (np.abs(seconds / seconds[-1] - 0.4) < 0.125)
    clean, sweaty = (Recording.from_arrays({"C3-M2": values}, RATE) for values in (real, real + drift))
    assert sweaty.signals["C3-M2"].usable_share == pytest.approx(
        clean.signals["C3-M2"].usable_share, abs=0.01
    )
    assert figures(compact, sweaty)[0] == pytest.approx(figures(compact, clean)[0], rel=0.05)


def test_the_slopes_of_an_oximeters_dropouts_are_off_too(hour, compact):
    left = np.clip(np.abs((np.arange(HOUR) / RATE + 50) % 200 - 100) / 8, 0, 1)
    sliding = changed(hour, slice(None), SaO2=lambda values: values * left)
    assert sliding.signals["SaO2"].is_off(3600)[left[::RATE] < 0.9].all()
    assert sliding.signals["SaO2"].usable_share > 0.85
    assert 0.9 < figures(compact, sliding)[1] / figures(compact, changed(hour))[1] < 1.05


def coloured_noise(count, exponent, seed):
    hertz = np.maximum(np.fft.rfftfreq(count, 1 / RATE), 0.03)
    values = np.fft.irfft(np.fft.rfft(noise(count / RATE, seed=seed)) * hertz ** (-exponent / 2))
    return values / values.std()


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["ABD", "AIRFLOW", "C3-M2", "ECG"])
@settings(max_examples=20)
@given(
    minutes=st.sampled_from([0, 60]) | st.integers(15, 55),
    level=st.sampled_from([1e-3, 0.1, 1, 10]),
    exponent=st.sampled_from([0, 1, 2]),
    is_at_start=st.booleans(),
)
def test_noise_of_any_level_and_colour_is_off_for_any_share_of_the_night(
    hour, channel, minutes, level, exponent, is_at_start
):
    values, is_noise = (
        hour.signals[channel].values(),
        (np.arange(3600) < 60 * minutes)[:: 1 if is_at_start else -1],
    )
    values = np.where(
        is_noise.repeat(RATE), level * values.std() * coloured_noise(HOUR, exponent, minutes), values
    )
    recording = Recording.from_arrays({channel: values, "Chin": hour.signals["Chin1-Chin2"].values()}, RATE)
    assert (recording.signals[channel].is_off(3600) != is_noise).sum() <= 180


def test_shallow_breathing_is_no_fault(hour):
    assert off_spans(changed(hour, **dict.fromkeys(BREATHING, lambda values: 0.15 * values))) == {}


def test_held_leads_are_off_after_resampling_and_the_sleep_time_is_partial(hour, compact):
    arrays = {name: signal.values() for name, signal in hour.signals.items()}
    leads = [name for name in arrays if name[0] in "FCO" and name[1].isdigit()]
    for name in leads:
        arrays[name][SPAN] = 900
        arrays[name] = resample_poly(arrays[name], 5, 2)
    recording = Recording.from_arrays(arrays, {name: 500 if name in leads else RATE for name in arrays})
    (warning,) = recording.warnings
    assert warning.startswith(", ".join(leads) + " are flat for 1")
    assert warning.endswith("there is no EEG for that time")
    assert compact.analyse(recording).summary["total_sleep_time_extent"] == "partial"
    assert compact.analyse(hour).summary["total_sleep_time_extent"] == "whole"


def test_real_eeg_whose_gain_falls_tenfold_is_no_fault(reference):
    night = load_recording(reference / "parity/px-0001")
    assert not off_spans(
        changed(night, slice(900 * RATE, 1800 * RATE), **{"C3-M2": lambda values: values / 10})
    )
