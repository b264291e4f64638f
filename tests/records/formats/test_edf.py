import tracemalloc
from fractions import Fraction

import edfio
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import snooze
from helpers import arousal, correlation, edf_signal, edit, noise, snooze_command, write_edf
from snooze import SnoozeError, SnoozeWarning
from snooze.records.recording import load_recording
from snooze.records.resampling import resampled_blocks


def save(tmp_path, *signals, **options):
    edfio.Edf(signals, **options).write(tmp_path / "r.edf")
    return tmp_path / "r.edf"


def patch(path, offset, text):
    content = path.read_bytes()
    path.write_bytes(content[:offset] + text + content[offset + len(text) :])


def test_unreferenced_and_inverted_electrodes_give_the_derivation(tmp_path):
    lead, common = noise(10), noise(10, seed=1)
    path = save(
        tmp_path,
        edf_signal("C3", lead + common),
        edf_signal("M2", common / 1000, unit="mV"),
        edf_signal("M1:C4", -lead),
    )
    recording = snooze.read_record(path)
    for channel in ("C3-M2", "C4-M1"):
        np.testing.assert_allclose(recording.signals[channel].values(), lead, atol=0.02)
    assert recording.sources["C3-M2"].label == "C3 minus M2"


@pytest.mark.parametrize(
    ("rate", "record_seconds"), [(200, 0.1), (25, 30), (12.8, 10), (3, 1), (1, 30), (256, 1)]
)
def test_every_rate_becomes_200_hz_with_times_unshifted(tmp_path, rate, record_seconds):
    def breathing(rate):
        return 500 + 100 * np.sin(2 * np.pi * 0.2 * np.arange(round(120 * rate)) / rate)

    signal = edfio.EdfSignal(breathing(rate), rate, label="Abdomen")
    recording = snooze.read_record(save(tmp_path, signal, data_record_duration=record_seconds))
    assert recording.sample_count == 24_000
    np.testing.assert_allclose(
        recording.signals["ABD"].values()[2000:-2000], breathing(200)[2000:-2000], atol=0.6
    )


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [
        (b"uV", 1),
        (b"UV", 1),
        (b"\xb5V", 1),
        ("µV".encode(), 1),
        ("μV".encode(), 1),
        (b"mV", 1e3),
        (b"V", 1e6),
        (b"cmH2O", 1),
        (b"", 1),
    ],
)
def test_units(tmp_path, unit, microvolts):
    path = save(tmp_path, edf_signal("Flow", 50 * noise(5) / microvolts, unit="UNITUNIT"))
    edit(path, b"UNITUNIT", unit.ljust(8))
    np.testing.assert_allclose(snooze.read_record(path).signals["AIRFLOW"].values(), 50 * noise(5), atol=0.5)


def test_saturation_as_a_fraction_becomes_percent_and_zero_means_probe_off(tmp_path):
    fraction = np.r_[np.full(20, 0.95), np.zeros(10), np.full(30, 0.97)]
    path = save(tmp_path, edf_signal("C3", noise(60)), edfio.EdfSignal(fraction, 1, label="SpO2"))
    with pytest.warns(SnoozeWarning, match="SaO2 has 10 s of invalid samples"):
        np.testing.assert_allclose(
            snooze.read_record(path).signals["SaO2"].values()[[0, 5000, -1]], [95, 97, 97], atol=0.01
        )


@pytest.mark.parametrize(("count", "cut", "seconds"), [(b"-1", 0, 10), (b"10", 150, 9), (b"-1", 150, 9)])
def test_an_unfinished_file_is_read_as_far_as_it_goes(tmp_path, count, cut, seconds):
    path = save(tmp_path, edf_signal("C3", noise(10)))
    patch(path, 236, count)
    path.write_bytes(path.read_bytes()[: -cut or None])
    with pytest.warns(SnoozeWarning, match=f"the {seconds} s that are whole were read"):
        np.testing.assert_allclose(
            snooze.read_record(path).signals["C3-M2"].values(), noise(10)[: 200 * seconds], atol=0.01
        )


def test_bad_dates_foreign_text_and_unneeded_broken_signals_do_no_harm(tmp_path):
    path = save(
        tmp_path,
        edf_signal("C3", noise(10)),
        edfio.EdfSignal(noise(10), 200, label="Leg", physical_range=(-777, 777)),
    )
    patch(path, 8, "Müller 李".encode())
    patch(path, 168, b"99.99.xx25:61:61")
    edit(path, b"-777    ", b"broken  ")
    edit(path, b"Leg ", b"B\xe9in")
    recording = snooze.read_record(path)
    np.testing.assert_allclose(recording.signals["C3-M2"].values(), noise(10), atol=0.01)
    assert recording.unused == ("Béin",)
    with pytest.raises(SnoozeError, match="'Béin' cannot be used"):
        snooze.read_record(path, channels={"ABD": "Béin"})


def discontinuous(tmp_path, last_onset):
    path = save(tmp_path, edf_signal("C3", noise(30)), data_record_duration=10, annotations=[])
    edit(path, b"EDF+C", b"EDF+D")
    edit(path, b"+20\x14\x14", b"+%d\x14\x14" % last_onset)
    return path


def test_gaps_keep_times_true(tmp_path):
    with pytest.warns(SnoozeWarning) as caught:
        values = snooze.read_record(discontinuous(tmp_path, 75)).signals["C3-M2"].values()
    assert "the first from 20 s to 75 s" in str(caught[0].message)
    np.testing.assert_allclose(np.r_[values[:4000], values[15_000:]], noise(30), atol=0.01)


def test_edf_d_without_gaps_is_ordinary_and_overlaps_are_refused(tmp_path):
    assert snooze.read_record(discontinuous(tmp_path, 20)).sample_count == 6000
    with pytest.raises(SnoozeError, match="overlap at 15 s"):
        snooze.read_record(discontinuous(tmp_path, 15))


@pytest.mark.parametrize(
    ("file", "signal", "suffix"), [(edfio.Edf, edfio.EdfSignal, "EDF"), (edfio.Bdf, edfio.BdfSignal, "bdf")]
)
def test_only_the_needed_signals_of_ninety_are_read(tmp_path, file, signal, suffix):
    path, values = tmp_path / f"r.{suffix}", noise(600)
    signals = [signal(values, 200, label=f"Aux {index}") for index in range(89)] + [
        signal(values, 200, label="C3")
    ]
    file(signals, annotations=[edfio.EdfAnnotation(100, 10, "RERA")]).write(path)
    tracemalloc.start()
    recording = snooze.read_record(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(recording.signals["C3-M2"].values(), values, atol=0.01)
    assert recording.labels.arousals[105 * 200] == 1
    assert peak < path.stat().st_size / 2


@given(
    position=st.integers(0, 767),
    junk=st.binary(min_size=1, max_size=8) | st.sampled_from([b"0 ", b"-1", b"1e9", b"nan"]),
)
def test_a_damaged_header_is_read_or_refused_by_name(tmp_path, position, junk):
    path = save(tmp_path, edf_signal("C3", noise(4)), edf_signal("Flow", noise(4), 25))
    patch(path, position, junk)
    try:
        recording = load_recording(path)
    except SnoozeError as error:
        assert "r.edf" in str(error)
    else:
        assert all(np.isfinite(signal.values()).all() for signal in recording.signals.values())


def test_real_exports(reference, compact):
    recording = load_recording(reference / "lab-files/SN5_sample.edf")
    assert {channel: source.label for channel, source in recording.sources.items()} == {
        "F4-M1": "EEG F4-M1",
        "C4-M1": "EEG C4-M1",
        "O2-M1": "EEG O2-M1",
        "E1-M2": "EOG E1-M2",
        "Chin1-Chin2": "EMG chin",
        "ABD": "Resp abdomen",
        "CHEST": "Resp chest",
        "AIRFLOW": "Resp nasal",
        "SaO2": "SaO2",
        "ECG": "ECG",
    }
    assert len(arousal(compact, recording)) == 150 * 200
    sparse = load_recording(reference / "lab-files/short_psg.edf")
    assert list(sparse.signals) == ["F3-M2", "O1-M2", "E1-M2", "AIRFLOW"]
    assert "EMG submental (at 1 Hz it is a trend)" in sparse.unused
    assert len(arousal(compact, sparse)) == 300 * 200


@pytest.mark.parametrize(
    ("name", "message"),
    [("SC4001EC-Hypnogram.edf", "annotations only"), ("test_uneven_samp.edf", "no usable.*3Hz.*--channel")],
)
def test_real_files_that_hold_no_sleep_signals(reference, name, message):
    with pytest.raises(SnoozeError, match=message):
        snooze.read_record(reference / "lab-files" / name)


def test_a_real_record_saved_as_a_lab_would_gives_the_same_result(reference, compact, tmp_path):
    original = snooze.read_record(reference / "parity/px-0001")
    layout = {
        "SaO2": ("SpO2", 1, "", 0.01),
        "ECG": ("EKG", 512, "uV", 1000),
        "AIRFLOW": ("Nasal Pressure", 25, "cmH2O", 0.01),
        "CHEST": ("Effort THO", 32, "", 3),
        "ABD": ("Abdo", 12.8, "mV", 1e-3),
        "Chin1-Chin2": ("EMG chin", 256, "uV", 1),
        "E1-M2": ("LOC-A2", 128, "mV", 1e-3),
        "O2-M1": ("M1:O2", 256, "uV", -1),
    }
    layout |= {
        name: (f"EEG {name.replace('M', 'A')}", 256, "mV", 1e-3)
        for name in original.signals
        if name not in layout
    }
    signals = [
        edf_signal(label, original.signals[name].values() * gain, rate, unit)
        for name, (label, rate, unit, gain) in layout.items()
    ]
    rewritten = load_recording(save(tmp_path, *signals, data_record_duration=10))
    assert correlation(compact.predict(rewritten), compact.predict(original)) > 0.98


def test_inspect_shows_the_mapping_and_the_stretches(tmp_path, capsys):
    flow = noise(300)
    flow[12_000:48_000] = 0
    path = save(
        tmp_path,
        edf_signal("EEG C3-A2", noise(300), 100, "mV"),
        edfio.EdfSignal(flow, 200, label="Nose"),
        edf_signal("Leg", flow),
    )
    assert snooze_command("inspect", path, "--channel", "AIRFLOW=Nose") == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {
        "C3-M2 EEG C3-A2 100 Hz mV 100 % -",
        "AIRFLOW Nose 200 Hz - 40 % 60-240 s (flat)",
        "ABD (absent)",
        "not used: Leg",
    } <= set(lines)


def test_predict_prints_the_label_taken_for_each_channel(night, tmp_path, capsys):
    path = write_edf(tmp_path / "r.edf", night)
    edit(path, b"AIRFLOW ", b"Sensor 9")
    assert snooze_command("predict", path, "-o", tmp_path, "--channel", "airflow=Sensor 9") == 0
    assert "r: AIRFLOW <- Sensor 9\nr: SaO2 <- SaO2" in capsys.readouterr().err


@given(st.sampled_from([1, 3, 12.8, 25, 100, 128, 199.9, 250, 256, 500, 512, 1024]), st.integers(2, 3000))
@example(199.9, 3000)
def test_resampling_is_scipys(rate, count):
    digital = np.random.default_rng(count).integers(-3000, 3000, count).astype(np.int16)
    ratio, length = Fraction(200 / rate).limit_denominator(100_000), max(1, round(count * 200 / rate))
    smooth, straight = (
        np.concatenate(list(resampled_blocks(digital, rate, length, 0, smooth=one))) for one in (True, False)
    )
    expected = resample_poly(digital.astype(float), ratio.numerator, ratio.denominator, padtype="edge")
    # The filter's taps add up to under 2.5 in size, and float32 rounds each product and the sum.
    rounding = 3000 * 2.5 * 8 * np.finfo(np.float32).eps
    # An awkward ratio looks each tap up in a table of 32,768 steps a sample, so it may be half a step off.
    # That is times the sum of the taps' slopes, which is 2 for straight lines and under 5 for the filter.
    lookup = 3000 * 0.5 / 32768 if rate == 199.9 else 0
    np.testing.assert_allclose(smooth, expected[:length], atol=rounding + 5 * lookup, rtol=0)
    lines = np.interp(np.arange(length) * rate / 200, np.arange(count), digital)
    np.testing.assert_allclose(straight, lines, atol=rounding + 2 * lookup, rtol=0)


def test_an_oximeters_127_is_no_reading_and_a_bad_version_field_no_obstacle(reference):
    recording = load_recording(reference / "lab-cases/spo2-127")
    assert (
        recording.sources["SaO2"].missing == ((50, 70),) and recording.signals["SaO2"].values().max() <= 100
    )
    assert snooze.read_record(reference / "lab-cases/version-field").duration_seconds == 60


def test_absurd_headers_are_refused_at_once(tmp_path):
    path = save(
        tmp_path,
        edfio.EdfSignal(noise(2, 20_000), 20_000, label="C3"),
        annotations=[edfio.EdfAnnotation(1, None, "x" * 9)],
    )
    edit(path, b"EDF+C", b"EDF+D")
    edit(path, b"+1\x14\x14\0+1\x14x", b"+169200\x14\x14")
    with pytest.raises(SnoozeError, match="gaps are too long"):
        snooze.read_record(path)
    patch(path, 252, b"9e9 ")
    with pytest.raises(SnoozeError, match="header is cut short"):
        snooze.read_record(path)
