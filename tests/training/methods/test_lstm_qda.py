"""The paper preset of lstm-qda against each thing that its authors' entry settles."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snooze
from helpers import ROOT, first_samples, quick, train_command, write_fixed_night
from snooze import Recording
from snooze.common.tasks import Labels
from snooze.errors import UsageError
from snooze.inference.card import read_card
from snooze.inference.model_folder import open_graph
from snooze.methods import lstm_qda
from snooze.methods.base import prepare_inputs
from snooze.records.channels import Signal
from snooze_training.data.cache import Preparer, placeholders
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Split
from snooze_training.methods.lstm_qda import RECIPE, authors
from snooze_training.methods.lstm_qda.discriminants import Discriminant
from snooze_training.recipe import TrainedNetwork
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.earlier_releases import settings_to_resume
from snooze_training.runs.trainer import new_network

PAPER = RECIPE.presets["paper"]
OPTIONS = RECIPE.input_options(PAPER)
MINUTE = 12_000
ABD_COLUMNS = slice(16, 18)


def named_records(count, people=None):
    sources = [
        TrainingRecord(ROOT / f"tr{number:04d}", str(number), 3600, person=people(number) if people else "")
        for number in range(count)
    ]
    return placeholders(sources)


def labelled_night(arousals, seed=0):
    """A belt whose noise gets slower and faster, so that no two minutes have the same features."""
    noise = np.random.default_rng(seed).normal(0, 20, len(arousals))
    values = noise + np.roll(noise, 1) * np.sin(np.arange(len(noise)) / 9000)
    return Recording("night", {"ABD": Signal(values)}, len(values), labels=Labels(arousals.astype(np.int8)))


def cached(recording, folder, settings=PAPER):
    preparer = Preparer(
        RECIPE.method,
        RECIPE.input_options(settings),
        folder,
        *settings.copy_counts(),
        seed=0,
        augmenter=RECIPE.augmenter(settings, []),
    )
    source = TrainingRecord(folder / "night", "night", recording.duration_seconds)
    return preparer(source, lambda _: (recording, recording.labels))


def test_each_lstm_has_ten_of_the_first_900_records_and_the_last_94_are_scored():
    records = named_records(994)
    splits = RECIPE.splits(records[::-1], PAPER, seed=5)
    assert len(splits) == 90
    for number, split in enumerate(splits):
        group = number // 10
        assert split.train == records[10 * number : 10 * number + 10]
        assert split.stacking == records[100 * group : 100 * group + 100]
        assert split.validation == records[900:]


@given(st.integers(2, 1200), st.sampled_from([1, 3]))
def test_any_number_of_records_is_dealt_without_a_person_on_both_sides(count, nights_a_person):
    records = named_records(count * nights_a_person, lambda number: f"person {number // nights_a_person}")
    splits = RECIPE.splits(records, PAPER, seed=0)
    trained = [record.source for split in splits for record in split.train]
    scored = [record.source for record in splits[0].validation]
    assert scored and len({*trained, *scored}) == len(records)
    assert not {source.person for source in trained} & {source.person for source in scored}
    assert all(1 <= len(split.train) / nights_a_person <= 10 for split in splits)
    assert count < 100 or len(set(trained)) == len(trained)


def test_training_minutes_are_the_scored_samples_joined_and_z_scored_over_those_minutes(tmp_path):
    arousals = np.zeros(7 * MINUTE)
    arousals[5003:22_111] = arousals[40_001:47_000] = -1
    night = labelled_night(arousals)
    minutes = authors.JoinedMinutes(cached(night, tmp_path).augmented_copies[0])

    joined = night.signals["ABD"].values()[arousals >= 0][: 4 * MINUTE]
    features = lstm_qda.minute_features(joined.reshape(4, MINUTE), lstm_qda.spectrum_matrix())
    expected = (features - features.mean(axis=(0, 1))) / features.std(axis=(0, 1))
    assert len(minutes.labels) == 4
    np.testing.assert_allclose(minutes.inputs(range(4))[..., ABD_COLUMNS], expected, atol=3e-3)
    assert not minutes.inputs(range(4))[..., :16].any()


def test_one_target_sample_makes_a_minute_positive(tmp_path):
    arousals = np.zeros(5 * MINUTE)
    arousals[:7] = -1
    arousals[[7 + MINUTE - 1, 7 + 2 * MINUTE]] = 1
    (copy,) = cached(labelled_night(arousals), tmp_path).augmented_copies
    assert authors.joined_labels(copy).tolist() == [1, 0, 1, 0]


def test_a_record_without_a_whole_scored_minute_gives_none(tmp_path):
    arousals = np.full(3 * MINUTE, -1)
    arousals[: MINUTE - 1] = 1
    record = cached(labelled_night(arousals), tmp_path)
    with pytest.raises(snooze.SnoozeError, match="no whole minute that is scored"):
        RECIPE.sampler(record.augmented_copies, PAPER)


def test_a_sensor_that_is_off_stays_off_where_its_samples_are_joined():
    arousals = np.zeros(3 * MINUTE)
    arousals[:MINUTE] = -1
    night = labelled_night(arousals)
    belt = night.signals["ABD"]
    night = replace(night, signals={"ABD": replace(belt, off=np.array([[6000, 18_000]])), "CHEST": belt})
    copy = authors.ScoredSampleJoiner()(None, night, None, ())
    assert copy.recording.signals["ABD"].off.tolist() == [[0, 6000]]


def test_undefined_features_are_0_before_they_are_z_scored_over_all_whole_minutes():
    values = labelled_night(np.zeros(3 * MINUTE + 999)).signals["ABD"].values() + 5
    values[MINUTE : 2 * MINUTE] = 0
    night = Recording("night", {"ABD": Signal(values)}, len(values))
    minutes = np.stack([values[start : start + MINUTE] for start in range(0, 2 * MINUTE + 1, MINUTE // 2)])
    features = lstm_qda.minute_features(minutes, lstm_qda.spectrum_matrix())
    assert not features[2].any()
    expected = (features - features.mean(axis=(0, 1))) / features.std(axis=(0, 1))
    found = lstm_qda.AS_AUTHORS.prepare(night, OPTIONS)[:-1, :, ABD_COLUMNS]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_an_lstm_takes_50_epochs_of_unbalanced_batches_of_5(tmp_path):
    arousals = np.zeros(15 * MINUTE)
    arousals[100] = 1
    record = cached(labelled_night(arousals), tmp_path)
    assert RECIPE.steps_on([record], PAPER) == 50 * 3
    assert RECIPE.steps_on([record], replace(PAPER, steps=7)) == 7
    sampler = RECIPE.sampler(record.augmented_copies, PAPER)
    orders = []
    for epoch in range(2):
        batches = [sampler.batch((0, 1), 3 * epoch + step) for step in range(3)]
        assert [inputs.shape for inputs, _ in batches] == [(5, 258, 24)] * 3
        assert sum(targets.sum() for _, targets in batches) == 1
        orders.append([minute.tobytes() for inputs, _ in batches for minute in inputs])
    assert len(set(orders[0])) == 15 and set(orders[0]) == set(orders[1]) and orders[0] != orders[1]


def test_an_lstm_ends_in_a_softmax_of_2_and_adam_does_not_clip():
    lstm, dense = RECIPE.network(PAPER).layers
    assert (lstm.output.shape, dense.units, dense.activation.__name__) == ((None, 100), 2, "softmax")
    adam = RECIPE.optimizer(PAPER.learning_rate, PAPER).get_config()
    assert adam["name"].startswith("adam")
    assert adam["learning_rate"] == pytest.approx(0.01) and not PAPER.cosine_decay
    assert [adam[name] for name in ("clipnorm", "global_clipnorm", "clipvalue")] == [None] * 3


@pytest.mark.slow
def test_a_discriminant_takes_classes_and_gives_a_class():
    lstms = [new_network(RECIPE, PAPER, (0, number)) for number in (1, 2)]
    minutes = np.random.default_rng(0).standard_normal((60, 258, 24), np.float32)
    probabilities = np.hstack([RECIPE.predict(lstm, minutes) for lstm in lstms])
    labels = (probabilities > 0.5).all(axis=1)
    discriminant = Discriminant.fit(lstms, [(minutes, labels)], uses_classes=True)
    assert discriminant.qda.means_[1].tolist() == [1, 1]
    assert open_graph(discriminant.graph())(minutes)[:, 0].tolist() == labels.tolist()
    assert discriminant.predict(probabilities)[:, 0].tolist() == labels.tolist()


@pytest.mark.slow
def test_the_discriminants_classes_are_averaged_without_the_authors_slip(tmp_path):
    arousals = np.zeros(24 * MINUTE)
    arousals[:: 2 * MINUTE] = 1
    night = labelled_night(arousals)
    record = cached(night, tmp_path)
    split = Split([record], [], [record])
    members = [TrainedNetwork(new_network(RECIPE, PAPER, (0, number)), split, {}) for number in range(3)]
    ensemble, _ = RECIPE.finish(members, replace(PAPER, networks=3, groups=3))
    method, ensemble = RECIPE.with_auxiliaries(ensemble, {})
    inputs = method.prepare(night, OPTIONS)
    classes = np.hstack([graph(inputs[:-1]) for graph in ensemble.opened().values()])
    assert set(classes.ravel()) == {0, 1}
    np.testing.assert_allclose(method.infer(inputs, ensemble.opened())[:-2, 0], classes.sum(axis=1) / 3)


@pytest.mark.parametrize("length", [100, MINUTE, MINUTE + 1, 3 * MINUTE - 1, 3 * MINUTE, 3 * MINUTE + 6001])
def test_a_minutes_answer_goes_to_its_first_30_s_and_the_nights_end_gets_their_mean(length):
    method = lstm_qda.AS_AUTHORS
    inputs = prepare_inputs(method, labelled_night(np.zeros(length)), OPTIONS)
    steps = method.infer(inputs, {"group": lambda minutes: np.arange(len(minutes))[:, None] ** 2 / 25})
    answers = np.arange(max((length - MINUTE) // 6000 + 1, 1)) ** 2 / 25
    expected = np.full(length, answers.mean())
    for start, answer in zip(range(0, length, 6000), answers, strict=False):
        expected[start : start + 6000] = answer
    np.testing.assert_allclose(method.grid.spread(steps[:, 0], length), expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::snooze.SnoozeWarning")
def test_the_paper_preset_trains_for_its_epochs_and_its_model_predicts_as_the_authors(tmp_path, night):
    for number in range(3):
        write_fixed_night(tmp_path / "data", f"fixed{number}", 7919 + 2 * number)
    settings = [f"--set={setting}" for setting in ("networks=2", "groups=1", "epochs=3")]
    options = ["--data", tmp_path / "data", "--models", tmp_path / "models", "--preset", "paper"]
    assert train_command("fit", "lstm-qda", *options, *settings) == 0
    (run,) = tmp_path.glob(".snooze-work/runs/lstm-qda-*")
    networks = json.loads((run / "splits.json").read_text())["networks"]
    assert [network["train"] for network in networks] == [["fixed0"], ["fixed1"]]
    assert Checkpoint.load(run / "network1.npz").step == 3
    assert "2 network(s) of 3 steps" in read_card(tmp_path / "models/lstm-qda").notes[0]
    model = snooze.load_model(tmp_path / "models/lstm-qda")
    answers = model.predict(first_samples(night, 20 * 6000 + 50))
    assert set(answers[: 19 * 6000]) <= {0, 1}
    np.testing.assert_allclose(answers[19 * 6000 :], answers[: 19 * 6000].mean(), atol=1e-6)


@pytest.mark.slow
def test_a_run_that_release_0_5_0_began_resumes(tmp_path, capsys):
    (run,) = ROOT.glob("tests/release-0.5.0/runs/lstm-qda-*")
    shutil.copytree(run, tmp_path / ".snooze-work/runs" / run.name)
    stored = json.loads((run / "run.json").read_text())["settings"]
    settings = [f"--set={name}={stored[name]}" for name in ("steps", "networks", "groups", "validation_runs")]
    assert train_command(*quick("lstm-qda", write_fixed_night(tmp_path / "data"), tmp_path, *settings)) == 0
    assert "resuming from step" in capsys.readouterr().err


def test_settings_that_as_authors_would_ignore_are_refused():
    assert RECIPE.presets["quick"].overridden({"as_authors": "true"}).copy_counts() == (1, 1)
    with pytest.raises(UsageError, match="add --set clip_copies=0"):
        PAPER.overridden({"clip_copies": "8"})


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"])
def test_a_run_of_an_earlier_release_goes_on_with_the_paper_preset_of_its_time(release):
    (run,) = ROOT.glob(f"tests/release-{release}/runs/lstm-qda-*")
    settings = replace(PAPER, **settings_to_resume(run, PAPER))
    assert (settings.as_authors, settings.steps, settings.batch_size) == (False, 3000, 150)
    assert (settings.augmented_copies, settings.clip_copies, settings.validation_share) == (0, 0, 0.1)
    assert settings.features == ("plain" if release >= "0.4.0" else "logarithmic")
