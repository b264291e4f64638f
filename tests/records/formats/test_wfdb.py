import os
import shutil
import threading
import tracemalloc
from pathlib import Path
from signal import SIGTERM

import numpy as np
import pytest
import scipy.io
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import arousal, correlation, edit, first_samples, resampled, snooze_command, with_signals
from snooze import SnoozeError, SnoozeWarning
from snooze.cli.guard import guarded
from snooze.records.channels import CHANNELS
from snooze.records.formats import open_record
from snooze.records.formats.wfdb import read_header
from snooze.records.recording import load_recording
from snooze.simulation.challenge_files import write_signals


def assert_same_signals(one, other, tolerance=1e-4):
    assert list(one.signals) == list(other.signals)
    for name, signal in one.signals.items():
        np.testing.assert_allclose(
            signal.values(), other.signals[name].values(), atol=tolerance, err_msg=name
        )


def header_of(record):
    return record.with_suffix(".hea")


def test_the_fast_path_reads_what_wfdb_reads(reference):
    stem = reference / "parity/px-0001"
    recording, expected = snooze.read_record(stem), wfdb.rdrecord(str(stem))
    assert tuple(recording.signals) == CHANNELS == tuple(expected.sig_name)
    for signal, column in zip(recording.signals.values(), expected.p_signal.T, strict=True):
        np.testing.assert_allclose(signal.values(), column, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["lab-files/a103l", "lab-files/03700181", "stitched/validation/sv-0001/sv-0001"]
)
def test_real_files_of_other_formats_are_read_as_wfdb_reads_them(reference, name):
    stored = open_record(reference / name)
    expected = wfdb.rdrecord(str(reference / name), physical=False, smooth_frames=False)
    for ours, theirs in zip(stored.load(range(len(stored.signals))), expected.e_d_signal, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert [signal.sampling_frequency for signal in stored.signals] == [
        expected.fs * n for n in expected.samps_per_frame
    ]


@pytest.mark.parametrize(
    "formats", [("16", "16"), ("212", "212"), ("516", "516"), ("24", "24"), ("16", "212")]
)
@pytest.mark.parametrize("has_count", [True, False])
def test_formats_and_several_signal_files(tmp_path, formats, has_count):
    digital = np.random.default_rng(0).integers(-2000, 2000, (1001, 2))
    wfdb.wrsamp(
        "r",
        200,
        ["uV"] * 2,
        ["C3-M2", "ABD"],
        d_signal=digital,
        fmt=list(formats),
        adc_gain=[2, 4],
        baseline=[0, 8],
        write_dir=str(tmp_path),
    )
    if not has_count:
        edit(tmp_path / "r.hea", b"r 2 200 1001", b"r 2 200")
    recording = snooze.read_record(tmp_path / "r")
    np.testing.assert_array_equal(recording.signals["C3-M2"].values(), digital[:, 0] / 2)
    np.testing.assert_array_equal(recording.signals["ABD"].values(), (digital[:, 1] - 8) / 4)


def test_several_samples_a_frame_keep_their_detail(tmp_path):
    random = np.random.default_rng(0)
    fast, slow = random.integers(-99, 99, 2000), random.integers(-99, 99, 500)
    wfdb.wrsamp(
        "r",
        50,
        ["uV"] * 2,
        ["C3-M2", "ABD"],
        e_d_signal=[fast, slow],
        samps_per_frame=[4, 1],
        fmt=["16"] * 2,
        adc_gain=[1, 1],
        baseline=[0, 0],
        write_dir=str(tmp_path),
    )
    recording = snooze.read_record(tmp_path / "r")
    assert (recording.sample_count, recording.sampling_frequency) == (500, 50)
    np.testing.assert_array_equal(recording.signals["C3-M2"].values(), fast)


@pytest.mark.parametrize(
    "form", ["stem", ".hea", ".mat", "folder", "spaces", "linked header", "linked signals", "linked folder"]
)
def test_a_record_may_be_named_in_any_way(record, night, tmp_path, form):
    links = {
        "linked header": header_of(record),
        "linked signals": record.with_suffix(".mat"),
        "linked folder": record.parent,
    }
    if form in links:
        path = tmp_path / f"link{links[form].suffix}"
        path.symlink_to(links[form])
    elif form == "spaces":
        path = shutil.copytree(record.parent, tmp_path / "night one; $HOME") / record.name
    else:
        path = {"stem": record, "folder": record.parent}.get(form) or record.with_suffix(form)
    recording = snooze.read_record(path)
    assert_same_signals(recording, night)
    np.testing.assert_array_equal(recording.labels.arousals, night.labels.arousals)


HEADER_FORMS = {
    "LF": lambda text: text.replace("\r\n", "\n").encode(),
    "CR": lambda text: text.replace("\r\n", "\r").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "comments": lambda text: ("# Müller\n" + text.replace("\r\n", "\r\n  # note\r\n")).encode("cp1252"),
    "blank lines": lambda text: (text + "\r\n \r\n\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no sample count": lambda text: text.replace(" 200 240000", " 200").encode(),
    "lower case": lambda text: text.lower().encode(),
    "micro sign": lambda text: text.replace("uV", "µV").encode(),
    "millivolts": lambda text: text.replace("1/uV", "1000/mV").encode(),
    "volts": lambda text: text.replace("1/uV", "1e6/V").replace("1000/mV", "1/uV").encode(),
}


@pytest.mark.parametrize("form", HEADER_FORMS)
def test_a_header_may_be_saved_in_any_way(record, night, form):
    header_of(record).write_bytes(HEADER_FORMS[form](header_of(record).read_bytes().decode()))
    assert_same_signals(snooze.read_record(record), night)


def write_with_wfdb(folder, recording, rate):
    names = list(recording.signals)[::-1]
    columns = np.column_stack([resampled(recording.signals[name].values(), rate) for name in names])
    units = [{"SaO2": "%", "ECG": "mV"}.get(name, "uV") for name in names]
    wfdb.wrsamp("r", rate, units, names, p_signal=columns, fmt=["16"] * len(names), write_dir=str(folder))
    return folder / "r"


def test_order_gain_and_baseline_do_not_matter(night, tmp_path):
    assert_same_signals(snooze.read_record(write_with_wfdb(tmp_path, night, 200)), night, tolerance=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [100, 128, 250, 256, 500, 512])
def test_another_rate_gives_the_same_output_at_that_rate(night, compact, tmp_path, rate):
    probabilities = compact.predict(snooze.read_record(write_with_wfdb(tmp_path, night, rate)))
    assert len(probabilities) == 1200 * rate
    assert correlation(probabilities[::rate], compact.predict(night)[::200]) > 0.99


@pytest.mark.slow
def test_a_record_longer_than_2_to_the_23_samples_gets_a_line_a_sample(night, tmp_path):
    length = 2**23 + 77
    long = with_signals(
        first_samples(night, length),
        **dict.fromkeys(CHANNELS) | {"ABD": np.resize(night.signals["ABD"].values(), length)},
    )
    write_signals(tmp_path, long)
    assert snooze_command("predict", tmp_path / night.name, "-o", tmp_path) == 0
    assert (tmp_path / f"{night.name}.vec").read_bytes().count(b"\n") == length


def overwrite(record, channel, samples, value):
    frames = np.memmap(record.with_suffix(".mat"), "<i2", "r+", offset=24).reshape(-1, 13)
    before = frames[:, CHANNELS.index(channel)].sum(dtype=np.int16)
    frames[samples, CHANNELS.index(channel)] = value
    edit(header_of(record), f" {before} 0 {channel}".encode(), f" 0 0 {channel}".encode())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "samples", "value", "message"),
    [
        ("AIRFLOW", slice(None), 7, "AIRFLOW is flat throughout"),
        ("ECG", slice(None), -32768, "ECG is invalid throughout"),
        ("C3-M2", slice(24_000, 72_000), 0, "C3-M2 is flat for 240 s"),
        ("ABD", slice(0, 60_000), -32768, "ABD has 300 s of invalid samples"),
        ("SaO2", slice(100_000, None), -32768, "SaO2 has 700 s of invalid samples"),
    ],
)
def test_flat_and_invalid_channels_are_named(record, compact, channel, samples, value, message):
    overwrite(record, channel, samples, value)
    with pytest.warns(SnoozeWarning, match=message):
        recording = snooze.read_record(record)
    assert np.isfinite(arousal(compact, recording)).all()
    assert all(signal.values().min() > -30_000 for signal in recording.signals.values())


def test_a_clipped_sample_is_bridged(record, night):
    overwrite(record, "ABD", 500, -32768)
    values = night.signals["ABD"].values()
    assert load_recording(record).signals["ABD"].values()[500] == pytest.approx(
        (values[499] + values[501]) / 2, abs=0.5
    )


@pytest.mark.parametrize(
    ("name", "labels"), [("a103l", "'II', 'V', 'PLETH'"), ("03700181", "'MCL1', 'ABP', 'RESP'")]
)
def test_a_record_with_no_usable_channel_lists_its_labels(reference, name, labels):
    with pytest.raises(SnoozeError, match=f"{labels}.*--channel"):
        snooze.read_record(reference / "lab-files" / name)


def test_ecg_alone_is_refused_unless_it_is_asked_for(night, tmp_path):
    write_signals(tmp_path, with_signals(night, **dict.fromkeys(CHANNELS[:-1])))
    with pytest.raises(SnoozeError, match="no usable"):
        snooze.read_record(tmp_path)
    assert list(snooze.read_record(tmp_path, channels={"ecg": "ECG"}).signals) == ["ECG"]


FAULTS = {
    r"sim900-0001\.hea: not found": lambda record: header_of(record).unlink(),
    r"sim900-0001\.mat: not found": lambda record: record.with_suffix(".mat").unlink(),
    "holds 1000 samples a signal, but .* says 240000": lambda record: record.with_suffix(".mat").write_bytes(
        bytes(26_024)
    ),
    "holds 240000 samples a signal, but .* says 30000000": lambda record: edit(
        header_of(record), b" 240000", b" 30000000"
    ),
    "more than the 48 h limit": lambda record: edit(header_of(record), b" 240000", b" 999999999999"),
    "announces 14 signals and describes 13": lambda record: edit(header_of(record), b" 13 200", b" 14 200"),
    "line 1 .* must be positive": lambda record: edit(header_of(record), b" 13 200", b" 13 0"),
    "line 2 .* unknown signal format 17": lambda record: edit(header_of(record), b"16+24", b"17"),
    "a rate of 1e.09 Hz": lambda record: edit(header_of(record), b" 13 200", b" 13 1e9"),
    "a rate of 1e.300 Hz": lambda record: edit(header_of(record), b" 13 200", b" 13 1e300"),
    "a skew of 2000000000": lambda record: edit(header_of(record), b"16+24", b"16:2000000000+24"),
    "the 48 h limit": lambda record: edit(header_of(record), b" 240000", b" " + b"9" * 400),
    "the header is empty": lambda record: header_of(record).write_text(""),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_broken_record_is_refused_before_anything_is_allocated(record, message):
    FAULTS[message](record)
    tracemalloc.start()
    try:
        with pytest.raises(SnoozeError, match=message):
            snooze.read_record(record)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_a_cut_flac_file_is_named(reference, tmp_path):
    source = reference / "stitched/validation/sv-0001"
    shutil.copyfile(source / "sv-0001.hea", tmp_path / "sv-0001.hea")
    (tmp_path / "sv-0001.dat").write_bytes((source / "sv-0001.dat").read_bytes()[:500_000])
    with pytest.raises(SnoozeError, match=r"sv-0001\.dat"):
        snooze.read_record(tmp_path)


@pytest.mark.slow
@given(
    gain=st.floats(1e-3, 1e6).map(lambda value: float(f"{value:.6g}")),
    baseline=st.none() | st.integers(-32768, 32767),
    zero=st.integers(-100, 100),
    offset=st.integers(0, 512),
    label=st.from_regex(r"[A-Za-z][A-Za-z0-9 :-]{0,12}[A-Za-z0-9]", fullmatch=True),
)
def test_header_fields_are_parsed_as_wfdb_parses_them(tmp_path, gain, baseline, zero, offset, label):
    calibration = f"{gain}{'' if baseline is None else f'({baseline})'}/uV"
    (tmp_path / "r.hea").write_text(f"r 1 200 10\nr.dat 16+{offset} {calibration} 16 {zero} 0 0 0 {label}\n")
    (line,), theirs = read_header(tmp_path / "r.hea").signals, wfdb.rdheader(str(tmp_path / "r"))
    assert (line.gain, line.baseline, line.label) == (
        theirs.adc_gain[0],
        theirs.baseline[0],
        theirs.sig_name[0],
    )
    assert line.byte_offset == (theirs.byte_offset[0] or 0)


@given(position=st.integers(0, 150), junk=st.binary(max_size=6), removed=st.integers(0, 6))
def test_a_damaged_header_is_read_or_refused_by_name(night, tmp_path, position, junk, removed):
    write_signals(tmp_path, first_samples(night, 400))
    header = tmp_path / f"{night.name}.hea"
    content = header.read_bytes()
    header.write_bytes(content[:position] + junk + content[position + removed :])
    try:
        recording = load_recording(header)
    except SnoozeError as error:
        assert str(tmp_path) in str(error)
    else:
        assert all(len(signal.stored) == recording.signal_length for signal in recording.signals.values())


def frames_of(record):
    return np.fromfile(record.with_suffix(".mat"), "<i2", offset=24).reshape(-1, 13)


def test_samples_that_disagree_with_the_checksums_are_named(record):
    swapped = frames_of(record)[:, [1, 0, *range(2, 13)]]
    record.with_suffix(".mat").write_bytes(record.with_suffix(".mat").read_bytes()[:24] + swapped.tobytes())
    with pytest.warns(SnoozeWarning, match="F3-M2, F4-M1 disagree .* not in the header's order"):
        snooze.read_record(record)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "options", "is_same"),
    [
        (np.transpose, {"format": "4"}, True),
        (np.transpose, {}, False),
        (np.transpose, {"do_compression": True}, False),
        (np.asarray, {"format": "4"}, False),
        (lambda frames: frames.T.astype(float), {"format": "4"}, False),
    ],
)
def test_a_mat_that_was_saved_again_is_never_shuffled(record, night, change, options, is_same):
    scipy.io.savemat(record.with_suffix(".mat"), {"val": change(frames_of(record))}, **options)
    if is_same:
        assert_same_signals(snooze.read_record(record), night)
    else:
        with pytest.raises(SnoozeError, match="was saved again"):
            snooze.read_record(record)


def test_format_61_skew_a_null_signal_and_spare_lines(tmp_path):
    digital = np.random.default_rng(0).integers(-2000, 2000, (1000, 2))
    digital.astype(">i2").tofile(tmp_path / "r.dat")
    lines = [("r.dat 61", "C3-M2"), ("r.dat 61:3", "ABD"), ("~ 0", "CHEST"), ("x.dat 16", "ECG")]
    (tmp_path / "r.hea").write_text(
        "r 3 200 1000\n" + "".join(f"{a} 1/uV 16 0 0 0 0 {b}\n" for a, b in lines)
    )
    recording = load_recording(tmp_path / "r")
    assert list(recording.signals) == ["C3-M2", "ABD"] and "1 further line" in recording.warnings[0]
    np.testing.assert_array_equal(recording.signals["C3-M2"].values(), digital[:, 0])
    np.testing.assert_array_equal(recording.signals["ABD"].values()[:-3], digital[3:, 1])


@pytest.mark.parametrize("form", ["80", "212", "24", "516"])
def test_every_format_is_read_where_links_are_not_allowed(tmp_path, monkeypatch, form):
    def refuse(*_):
        raise PermissionError

    digital = np.random.default_rng(0).integers(-100, 100, (1000, 1))
    wfdb.wrsamp(
        "r",
        200,
        ["uV"],
        ["ABD"],
        d_signal=digital,
        fmt=[form],
        adc_gain=[1],
        baseline=[0],
        write_dir=str(tmp_path),
    )
    monkeypatch.setattr(Path, "symlink_to", refuse)
    np.testing.assert_array_equal(snooze.read_record(tmp_path / "r").signals["ABD"].values(), digital[:, 0])


@pytest.mark.parametrize(("form", "bits"), [("508", 8), ("516", 16), ("524", 24)])
def test_flac_is_read_as_wfdb_reads_it(tmp_path, form, bits):
    samples = np.random.default_rng(0).integers(1 - 2 ** (bits - 1), 2 ** (bits - 1), (4000, 2))
    layout = {"fmt": [form] * 2, "adc_gain": [1, 1], "baseline": [0, 0], "write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 200, ["uV"] * 2, ["ABD", "CHEST"], d_signal=samples, **layout)
    np.testing.assert_array_equal(open_record(tmp_path / "r").load([1, 0]), samples.T[::-1])


@pytest.mark.slow
def test_sigterm_during_a_flac_read_ends_the_command(tmp_path, capsys):
    samples = np.random.default_rng(0).integers(-9999, 9999, (3_000_000, 2))
    layout = {"fmt": ["516"] * 2, "adc_gain": [1, 1], "baseline": [0, 0], "write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 200, ["uV"] * 2, ["ABD", "CHEST"], d_signal=samples, **layout)
    stored = open_record(tmp_path / "r")
    stored.load([0])

    def read_until_stopped():
        threading.Timer(0.02, os.kill, (os.getpid(), SIGTERM)).start()
        for _ in range(50):
            stored.load([0])
        return 0

    for _ in range(3):
        with pytest.raises(SystemExit, match="143"):
            guarded(read_until_stopped)
    assert capsys.readouterr().err == ""
