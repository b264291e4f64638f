"""Simulated nights: their files, their timelines against the real ones, and the winner's verdict."""

import numpy as np
import pytest
import wfdb
from scipy.io import loadmat
from sklearn.metrics import roc_auc_score

import snooze
from helpers import snooze_command
from snooze.common.spans import runs
from snooze.common.tasks import WAKE
from snooze.inference.model import FrozenModel
from snooze.labels.rule import labels_from_events
from snooze.records.channels import CHANNELS, RATE
from snooze.simulation.night import simulate_night
from snooze.simulation.timeline import draw_timeline


def files(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.*")}


def test_a_seed_gives_the_same_four_files_and_another_seed_others(tmp_path):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert snooze_command("simulate", "-o", tmp_path / folder, "--hours", 0.05, "--seed", seed) == 0
    first = files(tmp_path / "a")
    assert set(first) == {f"sim1-0001{ending}" for ending in (".hea", ".mat", ".arousal", "-arousal.mat")}
    assert first == files(tmp_path / "b")
    assert first["sim1-0001.mat"] != files(tmp_path / "c")["sim2-0001.mat"]


def test_other_readers_open_the_files(record):
    read = wfdb.rdrecord(str(record), physical=False)
    assert (read.sig_name, read.fs, read.sig_len) == (list(CHANNELS), 200, 240_000)
    assert [value % 65536 for value in read.checksum] == read.calc_checksum()
    np.testing.assert_array_equal(loadmat(f"{record}.mat")["val"].T, read.d_signal)
    assert {"W", "(arousal_rera", "arousal_rera)"} <= set(wfdb.rdann(str(record), "arousal").aux_note)


def test_the_header_is_laid_out_like_a_real_one(reference, record):
    real = next((reference / "challenge-labels").glob("*/*.hea")).with_suffix("")
    ours, theirs = (wfdb.rdheader(str(stem)) for stem in (record, real))
    for field in ("sig_name", "fmt", "byte_offset", "adc_gain", "baseline", "units"):
        assert getattr(ours, field) == getattr(theirs, field)


def test_simulating_never_removes_other_files(record, capsys):
    (record.parent / "notes.txt").write_text("mine")
    assert snooze_command("simulate", "-o", record.parent.parent, "--hours", 0.05, "--seed", 900) == 1
    assert "also holds notes.txt" in capsys.readouterr().err
    assert (record.parent / "notes.txt").exists()


@pytest.mark.slow
def test_timelines_have_the_challenges_shares_lengths_and_spread():
    shares, lengths = [], []
    for seed in range(100):
        events = draw_timeline(np.random.default_rng(seed), 27_720).scored_events()
        labels = labels_from_events(events, 27_720 * RATE).arousals[::RATE]
        shares.append([np.mean(labels == value) for value in (1, 0, -1)])
        lengths += np.diff(runs(labels == 1)).ravel().tolist()
    target, other, unscored = np.mean(shares, axis=0)
    assert target == pytest.approx(0.0461, abs=0.012)
    assert (other, unscored) == pytest.approx((0.6148, 0.3390), abs=0.06)
    assert np.median(lengths) == pytest.approx(30, abs=4)
    fewest, most = np.percentile(np.array(shares)[:, 0], [10, 90])
    assert fewest < 0.01 and most > 0.08


@pytest.mark.slow
def test_the_winner_finds_simulated_nights_as_hard_as_real_ones_and_compact_does_no_worse(published, compact):
    judge = FrozenModel.named(models=published)
    theirs, ours, outputs, truths = snooze.Challenge2018Score(), snooze.Challenge2018Score(), [], []
    for number in range(1, 7):
        recording, _ = simulate_night(seed=901, number=number, hours=2)
        labels = recording.labels
        found = judge.predict_outputs(recording, ["arousal", "apnea", "wake"])
        theirs.score_record(labels.arousals, found["arousal"])
        ours.score_record(labels.arousals, compact.predict(recording))
        own = [compact.predict(recording, output=name) for name in ("apnea", "wake")]
        outputs.append(np.array([found["apnea"], found["wake"], *own])[:, ::RATE])
        truths.append(np.array([labels.apneas > 0, labels.stages == WAKE] * 2)[:, ::RATE])
    assert 0.40 < theirs.gross_auprc() < 0.75
    assert ours.gross_auprc() >= theirs.gross_auprc()
    for truth, output, least in zip(np.hstack(truths), np.hstack(outputs), [0.85, 0.90] * 2, strict=True):
        assert roc_auc_score(truth, output) > least
