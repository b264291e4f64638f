"""compact's wake and apnea networks: their data, their scores on real signal, and when they are refused."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from sklearn.metrics import roc_auc_score

import snooze
from helpers import RELEASE_FILES, ROOT, quick, train_command, with_signals
from scripts.slp60_as_scored_night import lay_out
from snooze import SnoozeWarning
from snooze.api import record_reader
from snooze.common.spans import runs
from snooze.common.tasks import WAKE
from snooze.inference.card import read_card, write_card
from snooze.inference.model import FrozenModel
from snooze.methods import compact as method
from snooze.records.channels import BREATHING, CHANNELS, EEG, RATE, Signal
from snooze.records.recording import Recording
from snooze.simulation.oximetry import Fall, fall_percent, saturation
from snooze_training.augmentation.devices import another_device
from snooze_training.augmentation.imposed_apneas import ApneaImposer
from snooze_training.augmentation.wake_splices import WakeSplicer, stretches_of
from snooze_training.data.clips import read_clips
from snooze_training.data.label_rows import LabelColumn, make_label_rows
from snooze_training.data.records import TrainingRecord
from snooze_training.evaluation.output_checks import count_output, unusable

pytestmark = pytest.mark.usefixtures("untried")


@pytest.fixture(scope="module")
def clips(reference):
    path = reference / "stitched/train/st-0001/st-0001.hea"
    recording, labels = record_reader().labelled(path)
    return recording, make_label_rows(recording, labels, {}), read_clips(path)


def test_a_model_of_input_version_1_gives_its_old_answers():
    random = np.random.default_rng(0)
    signals = {
        name: Signal(
            (np.cumsum(random.standard_normal(60_000)) % 40 + random.standard_normal(60_000) + 55).astype(
                "f4"
            )
        )
        for name in CHANNELS
    }
    model = snooze.load_model(RELEASE_FILES / "compact")
    for output, expected in json.loads((RELEASE_FILES / "compact-answers.json").read_text()).items():
        found = model.predict(Recording("noise", signals, 60_000), output=output)
        np.testing.assert_allclose(found[::2000], expected, atol=2e-5)


def test_each_network_trains_on_the_columns_that_prediction_gives_it(night):
    given = {}
    networks = {
        name: lambda rows, name=name: np.zeros((len(given.setdefault(name, rows)), 3))
        for name in ("ensemble", "wake", "apnea")
    }
    method.combined(method.prepare(night, {}), networks)
    for name, own in zip(
        networks, (method.AROUSAL_INPUT, method.WAKE_INPUT, method.APNEA_INPUT), strict=True
    ):
        np.testing.assert_array_equal(given[name], own.prepare(night, {}))


def test_spliced_records_hold_wake_only_if_there_are_donors(clips, reference):
    donor = TrainingRecord(reference / "real-nights/wake-eeg/train/ucddb002/ucddb002.hea", "", 0)
    copy = WakeSplicer([donor], [""])(np.random.default_rng(0), *clips)
    assert 0.2 < copy.label_rows[:, LabelColumn.WAKE].mean() < 0.7
    assert not WakeSplicer([], [])(np.random.default_rng(0), *clips).label_rows[:, LabelColumn.WAKE].any()


def test_a_donors_gaps_are_never_taken_even_where_they_are_staged(tmp_path):
    values = np.random.default_rng(0).normal(0, 20, (300 * RATE, 1))
    values[100 * RATE : 160 * RATE] = np.nan
    wfdb.wrsamp("donor", RATE, ["uV"], ["C3-M2"], values, fmt=["16"], write_dir=str(tmp_path))
    (tmp_path / "donor.csv").write_text("onset,duration,event\n0,300,W\n")
    held = stretches_of(TrainingRecord(tmp_path / "donor.hea", "", 0))
    assert [len(stretch) / RATE for stretch in held[WAKE]] == [99, 139]


def test_imposed_apneas_are_shallow_and_followed_by_a_fall(clips):
    recording, label_rows, _ = ApneaImposer()(np.random.default_rng(0), *clips)
    flow, percent = (
        np.abs(recording.signals["CHEST"].values()[::20]),
        recording.signals["SaO2"].values()[::20],
    )
    events = [
        span
        for span in runs(label_rows[:, LabelColumn.OBSTRUCTIVE] > 0)
        if 100 < span[0] < len(label_rows) - 1200
    ]
    assert 0.08 < label_rows[:, LabelColumn.OBSTRUCTIVE].mean() < 0.35
    assert np.median([flow[a:b].mean() / flow[b : b + 80].mean() for a, b in events]) < 0.6
    assert np.median([percent[a : b + 100].max() - percent[b : b + 350].min() for a, b in events]) > 3


def test_a_fall_in_saturation_comes_late_and_is_as_deep_as_asked():
    quiet, fallen = (saturation(np.random.default_rng(0), 200, [Fall(50, 70, size)]) for size in (0, 6))
    assert (quiet - fallen).max() == pytest.approx(6, abs=1) and 78 <= np.argmax(quiet - fallen) <= 104
    assert 3 < fall_percent(0.5, is_apnea=False) < fall_percent(0.5, is_apnea=True) < 8


@pytest.mark.slow
def test_wake_is_found_on_a_real_night_and_through_other_devices(reference):
    model = FrozenModel.named("compact")
    recording, labels = record_reader().labelled(
        reference / "real-nights/wake-eeg/validation/ucddb022/ucddb022.hea"
    )
    truth = labels.truth("wake")[64::128]
    found = model.predict(recording, "wake")[64::128][truth >= 0]
    assert roc_auc_score(truth[truth >= 0], found) >= 0.95
    assert found.mean() == pytest.approx(truth[truth >= 0].mean(), abs=0.1)
    for seed in range(3):
        lead = Signal(another_device(np.random.default_rng(seed), recording.signals["C3-M2"].values()))
        found = model.predict(replace(recording, signals={"O2-M1": lead}), "wake")[64::128]
        assert roc_auc_score(truth[truth >= 0], found[truth >= 0]) >= 0.93


def test_a_gap_in_the_eeg_is_no_sign_of_wake(night, compact):
    gapped = {name: night.signals[name].values() for name in EEG}
    asleep = max(runs(night.labels.stages[::RATE] > 0), key=lambda run: run[1] - run[0]).mean().astype(int)
    for values in gapped.values():
        values[asleep * RATE : (asleep + 30) * RATE] = 0
    whole, holed = (compact.predict(one, output="wake") for one in (night, with_signals(night, **gapped)))
    assert (holed - whole).max() < 0.15


def test_apneas_are_found_on_a_real_night(reference, tmp_path):
    recording, labels = record_reader().labelled(lay_out(reference / "real-nights/slp60", tmp_path))
    has_apnea = labels.apneas[3000::6000][:566] > 0
    highest = (
        FrozenModel.named("compact").predict(recording, "apnea")[: 566 * 6000].reshape(566, -1).max(axis=1)
    )
    assert roc_auc_score(has_apnea, highest) >= 0.81 and (highest[has_apnea] > 0.5).mean() >= 0.5


def test_apneas_scored_by_epoch_do_not_count_recovery_breaths_against_a_model():
    truth = np.repeat([1, 0, 1, 0, -1], 30)
    values = np.where(truth == 1, np.tile(np.repeat([0.9, 0.0], 15), 5), 0.1)
    assert count_output("apnea", truth, values, 1).auroc == 1
    assert count_output("wake", truth, values, 1).auroc == 0.5


def check(output, channels, auroc, is_real=True, mean_output=0.3):
    measures = {"auroc": auroc, "share": 0.3, "mean_output": mean_output}
    return {"output": output, "channels": channels, "data": "some", "is_real": is_real, **measures}


def test_real_signal_decides_what_is_usable():
    simulated = [
        check("wake", family, 1.0, is_real=False) for family in ("EEG only", "breathing only", "all channels")
    ]
    assert unusable(simulated) == {}
    assert list(unusable([*simulated, check("wake", "EEG only", 0.9)])["wake"]) == [
        "breathing only",
        "breathing and SpO2",
    ]
    verdicts = unusable([*simulated, check("wake", "EEG only", 0.53)])["wake"]
    assert (
        "no better than chance (AUROC 0.53" in verdicts["EEG only"]
        and verdicts["all channels"] == verdicts["EEG only"]
    )
    assert (
        "level is wrong" in unusable([check("wake", "EEG only", 0.9, mean_output=0.05)])["wake"]["EEG only"]
    )


@pytest.mark.parametrize(
    ("name", "kept", "output", "why"),
    [
        ("drcnn", EEG, "wake", "drcnn gives no reliable wake output"),
        ("compact", EEG, "apnea", "there is no breathing signal"),
        ("compact", BREATHING, "wake", "there is no EEG"),
    ],
)
def test_a_shipped_output_that_failed_its_check_warns(night, name, kept, output, why):
    few = with_signals(night, **dict.fromkeys(set(CHANNELS) - set(kept)))
    with pytest.warns(SnoozeWarning) as caught:
        snooze.load_model(name).predict(few, output=output)
    assert why in str(caught[-1].message) and "do not rely" in str(caught[-1].message)


def test_check_writes_each_output_and_family_and_the_thresholds_on_the_card(record, tmp_path):
    folder = shutil.copytree(RELEASE_FILES / "compact", tmp_path / "old")
    assert train_command("check", folder, "--data", record.parent) == 2
    for path in record.parent.glob("*arousal*"):
        shutil.copy(path, path.with_name(path.name.replace(record.name, "lab")))
    unseen = record.with_suffix(".hea").rename(record.with_name("lab.hea"))
    assert train_command("check", folder, "--data", unseen, "--thresholds-on", unseen) == 0
    card = read_card(folder)
    assert (
        len({(one["output"], one["channels"]) for one in card.output_checks})
        == 4 * len({one["output"] for one in card.output_checks})
        >= 8
    )
    assert "apnea" in card.side_thresholds and "lab.hea" in card.thresholds_chosen_on
    # That model is barely trained, and finds no RERA at any threshold.
    trained = shutil.copytree(ROOT / "models/compact", tmp_path / "trained")
    write_card(trained, replace(read_card(trained), event_threshold=0.999))
    assert train_command("check", trained, "--thresholds-on", unseen) == 0
    assert read_card(trained).event_threshold < 0.9


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_the_shipped_compact_is_fine_tuned_with_its_wake_and_apnea_networks(cohort, night, compact, tmp_path):
    steps = ["--set=steps=2", "--set=networks=1", "--set=wake_steps=2", "--set=apnea_steps=0"]
    assert (
        train_command(
            *quick("compact", cohort, tmp_path, "--preset", "fine-tune", "--init", "compact", *steps)
        )
        == 0
    )
    tuned, shipped = read_card(tmp_path / "models/compact"), read_card(ROOT / "models/compact")
    assert [tuned.files[name] == shipped.files[name] for name in ("wake.onnx", "apnea.onnx")] == [False, True]
    for output in compact.outputs:
        found = snooze.load_model(tmp_path / "models/compact").predict(night, output=output)
        assert np.corrcoef(found, compact.predict(night, output=output))[0, 1] > 0.85
