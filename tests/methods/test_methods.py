"""Each fast input against a plain, slow definition."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal
from scipy import stats
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import cdist

import snooze
from helpers import first_samples, noise, with_signals
from snooze import dsp
from snooze.methods import compact, distance_cnn, drcnn, lstm_qda, resnet_lstm, wavelet_ann
from snooze.methods.base import Grid
from snooze.methods.compact import features
from snooze.records.channels import CHANNELS, Signal


@given(length=st.integers(1, 3000), factor=st.sampled_from([2, 4, 25]), half=st.integers(1, 130))
def test_decimation_is_a_centred_filter_with_samples_skipped(length, factor, half):
    values, taps = noise(length, 1), noise(2 * half + 1, 1, seed=1) / 200
    expected = np.convolve(values, taps)[half : half + length : factor]
    np.testing.assert_allclose(dsp.decimate(Signal(values), taps, factor), expected, atol=2e-4)


@given(length=st.integers(1, 200), half=st.integers(0, 150))
def test_running_sums_are_box_filters(length, half):
    values = noise(length, 1)
    windows = [values[max(index - half, 0) : index + half + 1] for index in range(length)]
    np.testing.assert_allclose(
        dsp.box_sum(values, 2 * half + 1), [window.sum() for window in windows], atol=1e-9
    )
    np.testing.assert_allclose(
        dsp.running_mean(values, 2 * half + 1), [window.mean() for window in windows], atol=1e-4
    )


@given(
    length=st.integers(1, 3000),
    hop=st.sampled_from([20, 50]),
    overlap=st.integers(1, 3),
    interpolate=st.booleans(),
)
def test_steps_are_spread_over_samples_as_documented(length, hop, overlap, interpolate):
    grid = Grid(hop * overlap, hop, interpolate)
    steps = np.random.default_rng(0).random(grid.step_count(length))
    starts = np.arange(len(steps)) * hop
    if interpolate:
        expected = np.interp(np.arange(length) + 0.5, starts + grid.window / 2, steps)
    else:
        expected = [
            steps[(starts <= sample) & (sample < starts + grid.window)].mean() for sample in range(length)
        ]
    np.testing.assert_allclose(grid.spread(steps, length), expected, atol=1e-6)


def test_drcnn_input_is_the_plain_definition(night):
    taps = scipy_signal.firls(31, [0, 25, 35, 100], [1, 1, 0, 0], fs=200)
    np.testing.assert_allclose(drcnn.anti_alias_taps(), taps, atol=1e-10)
    for channel, ours in zip(CHANNELS[:12], drcnn.prepare(night, {}).T, strict=True):
        values = np.convolve(night.signals[channel].stored, taps, "same")[::4]
        values = (values - values.mean()) / values.std()
        if channel != "SaO2":
            values -= uniform_filter1d(values, 54_001, mode="constant")
            values /= np.sqrt(uniform_filter1d(values**2, 54_001, mode="constant"))
        np.testing.assert_allclose(ours, values, atol=2e-4, err_msg=channel)


def test_resnet_input_is_centred_and_scaled_by_typical_ten_second_stretches(night):
    values = night.signals["CHEST"].values()
    stretches = values.reshape(-1, 2000)
    expected = (values - np.median(stretches.mean(axis=1))) / np.median(stretches.std(axis=1))
    np.testing.assert_allclose(
        resnet_lstm.prepare(night, {})[:, CHANNELS.index("CHEST")], expected.clip(-8, 8), atol=1e-4
    )


@pytest.mark.parametrize(("steps", "starts"), [(1, [0]), (156, [0]), (157, [0, 1]), (400, [0, 156, 244])])
def test_resnet_segments_cover_every_step(steps, starts):
    assert resnet_lstm.segment_starts(steps) == starts
    outputs = [np.arange(start, start + 156)[:, None] for start in starts]
    np.testing.assert_array_equal(resnet_lstm.join_segments(outputs, steps)[:, 0], np.arange(steps))


@pytest.mark.parametrize("channel", ["C3-M2", "Chin1-Chin2", "ABD", "ECG"])
def test_wavelet_features_are_the_papers_statistics(night, channel):
    values = night.signals[channel].values()[:10_000]
    segments = (values / values.std()).reshape(4, 2500)
    for segment, ours in zip(segments, wavelet_ann.segment_features(segments), strict=True):
        a7, d7, d6, d5, d4, d3, d2, _ = pywt.wavedec(segment.astype(float), "db6", level=7)
        bands = [d2, d3, d4, d5, d6, d7, a7]
        sizes = [np.abs(band).mean() for band in bands]
        expected = [
            [sizes[i], np.mean(bands[i] ** 2), bands[i].std(), (sizes[i] + 1e-4) / (sizes[i + 1] + 1e-4)]
            for i in range(6)
        ]
        np.testing.assert_allclose(ours, expected, rtol=2e-3)
    assert wavelet_ann.prepare(night, {}).shape == (96, 312)


def exact_distance_image(window):
    states = np.column_stack([window[:-37], window[37:]]).astype(float)
    distances = cdist(states, states)
    distances[distances <= window.std()] = 0
    starts, sizes = distance_cnn.BIN_EDGES[:-1], np.diff(distance_cnn.BIN_EDGES)
    assert distances.shape == (5963, 5963)
    return (
        np.add.reduceat(np.add.reduceat(distances, starts, axis=1), starts, axis=0)
        / np.outer(sizes, sizes)
        / window.std()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("channel", "limit"), [("C3-M2", 0.05), ("ABD", 0.01), ("SaO2", 0.02)])
def test_the_estimated_distance_image_is_close_to_the_exact_one_on_real_signal(reference, channel, limit):
    signal = snooze.read_record(reference / "parity/px-0001").signals[channel]
    for start in (50_000, 200_000, 410_000):
        window = signal.values(start, start + 6000)
        exact = exact_distance_image(window)
        assert np.linalg.norm(distance_cnn.distance_image(window) - exact) / np.linalg.norm(exact) < limit


def test_distance_images_come_every_five_seconds_and_a_flat_window_is_blank(night):
    short = with_signals(first_samples(night, 9000), SaO2=np.r_[np.full(6000, 95.0), np.full(3000, 93.0)])
    images = distance_cnn.prepare(short, {})
    assert images.shape == (4, 3, 50, 50)
    np.testing.assert_allclose(
        images[2, 1], distance_cnn.distance_image(short.signals["ABD"].values(2000, 8000)), atol=1e-5
    )
    assert not images[0, 2].any() and images[1, 2].any()


@pytest.mark.slow
def test_cwt_images_are_morlet_magnitudes(night):
    signal = night.signals["C3-M2"]
    values = signal.values() - dsp.centre_and_spread(signal)[0]
    rows = []
    for hertz in distance_cnn.CWT_HZ:
        deviation = 6 / (2 * np.pi * hertz)
        seconds = np.arange(-round(800 * deviation) - 1, round(800 * deviation) + 2) / 200
        bell = np.exp(-0.5 * (seconds / deviation) ** 2)
        band = scipy_signal.fftconvolve(
            values, bell / bell.sum() * np.exp(2j * np.pi * hertz * seconds), "same"
        )
        rows.append(np.abs(band[100_000:106_000]).reshape(50, 120).mean(axis=1))
    ours = distance_cnn.prepare(night, {"image": "cwt"})[100, 0]
    np.testing.assert_allclose(ours, rows / np.mean(rows), atol=0.03)


def test_frequency_and_entropy_are_moments_of_the_spectrogram(night):
    signal = night.signals["E1-M2"]
    minute = np.pad(signal.values(6000, 18_000) - dsp.centre_and_spread(signal)[0], (0, 10)).astype(float)
    expected = []
    for start in range(0, len(minute) - 187, 46):
        power = np.abs(np.fft.rfft(minute[start : start + 188] * scipy_signal.windows.kaiser(188, 20))) ** 2
        shares = power / power.sum()
        expected.append([shares @ np.fft.rfftfreq(188, 1 / 200), -shares @ np.log2(shares) / np.log2(95)])
    ours = lstm_qda.minute_features(minute[None, :12_000].astype(np.float32), lstm_qda.spectrum_matrix())
    np.testing.assert_allclose(ours[0], expected, rtol=1e-3)

    window = np.abs(np.fft.rfft(scipy_signal.windows.kaiser(188, 20))) ** 2
    shares = window / window.sum()
    constant = [shares @ np.fft.rfftfreq(188, 1 / 200), stats.entropy(shares, base=95)]
    logs = np.log(np.abs(np.array(expected) - constant) + np.array([2e-3, 5e-4]))
    inputs = lstm_qda.prepare(night, {})
    assert inputs.shape == (39, 258, 24)
    np.testing.assert_allclose(stats.zscore(inputs[1, :, 12:14]), stats.zscore(logs), atol=0.02)
    np.testing.assert_allclose(inputs.mean(axis=(0, 1)), 0, atol=1e-3)
    np.testing.assert_allclose(inputs.std(axis=(0, 1)), 1, atol=1e-3)


def test_compact_band_measures_are_the_plain_definition(night):
    signal = night.signals["C3-M2"]
    padded = np.pad(signal.values() - dsp.centre_and_spread(signal)[0], 100).astype(float)
    windows = scipy_signal.detrend(
        [padded[start : start + 400] for start in range(0, 240_000, 200)], type="constant"
    )
    power = np.abs(np.fft.rfft(windows * np.hanning(402)[1:-1])) ** 2
    alpha = power[:, 16:24].sum(axis=1)
    logs = 0.5 * np.log(alpha + 1e-3 * np.quantile(alpha, 0.75))
    expected = [
        np.arcsinh(2 * (logs[second] - logs[max(second - 90, 0) : second + 91].mean()))
        for second in range(1200)
    ]
    np.testing.assert_allclose(features.scalp(signal, 1200)[:, 3], expected, atol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_beats_are_found_to_a_few_milliseconds_either_way_up(sign):
    beats = 1 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.3, 60))
    seconds = np.arange(200 * 70)[:, None] / 200 - beats
    ecg = (np.exp(-((seconds / 0.015) ** 2)) + 0.3 * np.exp(-(((seconds - 0.25) / 0.06) ** 2))).sum(axis=1)
    times, _ = features.find_beats(Signal(sign * ecg[: int(200 * (beats[-1] + 0.6))]))
    np.testing.assert_allclose(times[times > 1.2], beats, atol=0.005)


def test_breathing_measures_follow_depth_and_regularity():
    seconds = np.arange(200 * 400) / 200
    wave = np.sin(2 * np.pi * seconds / 4) * np.where((seconds > 190) & (seconds < 210), 0.3, 1)
    wave[60_000:64_000] = np.interp(np.arange(4000) / 100, np.arange(41), noise(41, 1) / 20)
    measures = features.breathing(Signal(wave), 400)
    depth, unlikeness = measures[:, 8], measures[:, 12]
    assert depth[200] == pytest.approx(np.arcsinh(2 * np.log(0.3) * (1 - 20 / 181)), abs=0.15)
    assert abs(depth[60]) < 0.15
    assert unlikeness[305:315].mean() > unlikeness[50:100].max() + 1


def test_compact_treats_eeg_leads_alike_and_marks_what_is_absent(night):
    lead, without_eeg = night.signals["O2-M1"].values(), with_signals(night, **dict.fromkeys(CHANNELS[:6]))
    one, other = (
        compact.prepare(with_signals(without_eeg, **{name: lead}), {}) for name in ("F3-M2", "C4-M1")
    )
    np.testing.assert_array_equal(one, other)
    assert one[:, compact.COLUMNS["EEG"]][:, -1].all()
    assert not compact.prepare(without_eeg, {})[:, compact.COLUMNS["EEG"]].any()
