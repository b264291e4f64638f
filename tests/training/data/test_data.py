"""The cache, splits, sampling, augmentation and targets."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from snooze import Recording, SnoozeError
from snooze.api import record_reader
from snooze.common.tasks import Labels
from snooze.methods import compact, resnet_lstm, wavelet_ann
from snooze.methods.compact import COLUMNS, WIDTH
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import THRESHOLDS
from snooze.records.channels import RATE, SAO2, Signal
from snooze.records.provenance import CHALLENGE, SIMULATED
from snooze.simulation.challenge_files import write_label_file
from snooze_training.augmentation.devices import vary
from snooze_training.augmentation.planted_reras import Planting
from snooze_training.augmentation.restitching import Piece, join, restitch
from snooze_training.data.cache import Preparer, placeholders
from snooze_training.data.clips import Clip, read_clips
from snooze_training.data.label_rows import (
    LABEL_COLUMN_COUNT,
    SAMPLES_PER_ROW,
    LabelColumn,
    make_label_rows,
    positive_and_negative,
)
from snooze_training.data.records import RecordIdentifier, TrainingRecord
from snooze_training.data.sampling import Pool, balanced_windows, whole_records
from snooze_training.data.splits import folds, hold_out
from snooze_training.evaluation.thresholds import threshold_at_share
from snooze_training.methods.compact import calibration
from snooze_training.methods.compact.batch_augmentation import hide_and_invert, jitter
from snooze_training.methods.drcnn import remapped_targets
from snooze_training.methods.resnet_lstm import rebalanced_starts
from snooze_training.methods.wavelet_ann import segment_labels
from snooze_training.registry import get_recipe

N2 = LabelColumn.WAKE + 2


def cached(method, record, folder, augmented_copies=0):
    return Preparer(method, {}, folder / "cache", augmented_copies, augmented_copies, seed=0)(
        RecordIdentifier(folder, record_reader())(record)
    )


def named_records(real, simulated, folder):
    kinds = {f"tr01-{number:04d}": CHALLENGE for number in range(real)}
    kinds |= {f"sim1-{number:04d}": SIMULATED for number in range(simulated)}
    return placeholders([TrainingRecord(folder / name, name, 1, kind=kind) for name, kind in kinds.items()])


def test_the_cache_holds_what_inference_is_given(record, night, tmp_path):
    example = cached(compact.AROUSAL_INPUT, record, tmp_path).plain
    np.testing.assert_allclose(
        example.inputs(), compact.prepare(night, {})[:, : compact.WIDTH], atol=1e-3, rtol=1e-3
    )
    shares = (night.labels.arousals == 1).reshape(-1, RATE).mean(axis=1)
    np.testing.assert_allclose(example.label_rows()[:, LabelColumn.TARGET], shares, atol=0.051)
    overhanging = example.inputs(-2, 3)
    assert not overhanging[:2].any()
    np.testing.assert_array_equal(overhanging[2:], example.inputs()[:3])


def test_inputs_are_prepared_once_and_again_when_the_labels_change(record, tmp_path):
    first = cached(wavelet_ann.METHOD, record, tmp_path).plain.path
    written = first.stat().st_mtime_ns
    assert cached(wavelet_ann.METHOD, record, tmp_path).plain.path.stat().st_mtime_ns == written
    write_label_file(Path(f"{record}-arousal.mat"), Labels(np.zeros(240_000, np.int8)))
    assert cached(wavelet_ann.METHOD, record, tmp_path).plain.path != first


def test_splits_are_by_record_seeded_and_even_over_kinds_of_data(tmp_path):
    records = named_records(20, 10, tmp_path)
    kept, held = hold_out(records, 0.2, seed=1)
    assert sorted(record.name[:2] for record in held) == ["si"] * 2 + ["tr"] * 4
    assert sorted(record.name for record in [*kept, *held]) == sorted(record.name for record in records)
    assert hold_out(records[::-1], 0.2, seed=1)[1] == held != hold_out(records, 0.2, seed=2)[1]
    parts = folds(records, 4, seed=0)
    assert sorted(map(len, parts)) == [7, 7, 8, 8]
    assert {record for part in parts for record in part} == set(records)


def test_the_drcnn_paper_preset_splits_994_nights_as_the_authors_did(tmp_path):
    recipe = get_recipe("drcnn")
    rest, test = hold_out(named_records(994, 0, tmp_path), recipe.presets["paper"].test_share, seed=0)
    splits = recipe.splits(rest, recipe.presets["paper"], seed=0)
    assert [len(test), *((len(split.train), len(split.validation)) for split in splits)] == [
        100,
        *[(794, 100)] * 4,
    ]
    assert len({record for split in splits for record in split.validation}) == 400


def test_discriminants_get_records_that_their_lstms_do_not_see(tmp_path):
    recipe = get_recipe("lstm-qda")
    splits = recipe.splits(named_records(100, 0, tmp_path), recipe.presets["shipped"], seed=0)
    assert len({frozenset(split.train) for split in splits}) == 90
    for number, split in enumerate(splits):
        assert split.stacking == splits[number // 10 * 10].stacking != []
        assert not set(split.train) & {*split.stacking, *split.validation}


def test_simulated_examples_are_held_to_their_share(tmp_path):
    examples = [record.plain for record in named_records(1, 9, tmp_path)]
    drawn = Pool(examples, [range(10)] * 10, 0.25).draw(np.random.default_rng(0), 4000)
    assert np.mean([example.name.startswith("sim") for example, _ in drawn]) == pytest.approx(0.25, abs=0.02)


def test_balanced_batches_are_half_targets_with_their_own_inputs(record, tmp_path):
    example = cached(wavelet_ann.METHOD, record, tmp_path).plain
    inputs, targets = balanced_windows([example], 40, 0)(np.random.default_rng(0))
    steps = [np.flatnonzero((example.inputs() == row).all(axis=1))[0] for row in inputs]
    label_rows = example.label_rows()[steps]
    assert targets.sum() == 20
    np.testing.assert_array_equal(
        label_rows[:, LabelColumn.TARGET] > label_rows[:, LabelColumn.NON_TARGET], targets[:, 0]
    )


@pytest.mark.parametrize(("most_steps", "steps"), [(5000, 1200), (700, 700)])
def test_a_record_is_drawn_whole_unless_it_is_too_long(record, tmp_path, most_steps, steps):
    example = cached(compact.AROUSAL_INPUT, record, tmp_path).plain
    (inputs,), (label_rows,) = whole_records([example], 0, most_steps)(np.random.default_rng(0))
    start = np.flatnonzero((example.inputs() == inputs[0]).all(axis=1))[0]
    np.testing.assert_array_equal(inputs, example.inputs()[start : start + steps])
    np.testing.assert_array_equal(label_rows, example.label_rows()[start : start + steps])
    assert len(inputs) == steps


def test_only_a_long_record_loses_its_first_100_000_samples():
    label_rows = np.zeros((1000, LABEL_COLUMN_COUNT))
    label_rows[:, LabelColumn.TARGET] = 1
    assert segment_labels(label_rows).tolist() == [-1] * 40 + [1] * 960
    assert segment_labels(label_rows[:60]).tolist() == [1] * 60


def test_resnet_keeps_segments_with_targets_and_as_many_without_as_have_over_5_percent():
    class Fake:
        step_count = 20 * resnet_lstm.SEGMENT_STEPS

        def label_rows(self):
            label_rows = np.zeros((20, resnet_lstm.SEGMENT_STEPS, LABEL_COLUMN_COUNT))
            label_rows[[2, 5, 6], :30, LabelColumn.TARGET] = label_rows[9, :3, LabelColumn.TARGET] = 1
            label_rows[:13, :, LabelColumn.NON_TARGET] = 1 - label_rows[:13, :, LabelColumn.TARGET]
            return label_rows.reshape(-1, LABEL_COLUMN_COUNT)

    (starts,) = rebalanced_starts([Fake()], resnet_lstm.SEGMENT_STEPS, np.random.default_rng(0))
    assert {2, 5, 6, 9} < set(starts // resnet_lstm.SEGMENT_STEPS)
    assert len(starts) == 4 + 3 and starts.max() < 13 * resnet_lstm.SEGMENT_STEPS


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ([LabelColumn.TARGET, LabelColumn.NO_APNEA, N2], (1, 0, 0)),
        ([LabelColumn.NON_TARGET, LabelColumn.NO_APNEA, N2], (0, 0, 0)),
        ([LabelColumn.OBSTRUCTIVE, LabelColumn.WAKE, LabelColumn.LEFT_OUT], (None, 0, 1)),
        ([LabelColumn.NO_APNEA, N2, LabelColumn.LEFT_OUT], (None, 1, 0)),
        ([LabelColumn.NO_APNEA, N2], (None, 0, 0)),
        ([LabelColumn.CENTRAL, N2], (None, 0, None)),
        ([LabelColumn.NON_TARGET, LabelColumn.NO_APNEA], (None, None, None)),
        ([LabelColumn.TARGET], (1, None, None)),
        ([LabelColumn.TARGET, LabelColumn.HAS_TEACHER, LabelColumn.TEACHER_APNEA], (1, 0, 1)),
    ],
    ids=[
        "target",
        "sleep",
        "apnea in wake",
        "unscored",
        "no arousals",
        "central",
        "unstaged",
        "arousals only",
        "taught",
    ],
)
def test_drcnn_labels_are_remapped_as_in_the_paper(columns, expected):
    label_rows = np.zeros((1, 2, LABEL_COLUMN_COUNT), np.float32)
    label_rows[0, 0, columns] = label_rows[0, 1, [LabelColumn.NON_TARGET, LabelColumn.NO_APNEA, N2]] = 1
    assert (
        tuple(target if weight else None for target, weight in remapped_targets(label_rows)[0, 0]) == expected
    )


def test_the_drcnn_loss_weighs_its_tasks_2_1_1_over_labelled_seconds():
    outputs = np.array([[[0.1, 0.2, 0.3, 0.4], [0.7, 0.1, 0.1, 0.1]]], np.float32)
    targets = np.array([[[[1, 1], [0, 1], [0, 1]], [[1, 0], [1, 0], [1, 0]]]], np.float32)
    expected = -(2 * np.log(0.4) + np.log(0.9) + np.log(0.8)) / 4
    assert float(get_recipe("drcnn").loss(targets, outputs)) == pytest.approx(expected, rel=1e-4)


def test_augmentation_drops_swaps_scales_and_inverts_but_keeps_labels_aligned(night):
    label_rows = make_label_rows(night, night.labels, {})
    montages, gains = set(), []
    for seed in range(12):
        varied, moved = vary(np.random.default_rng(seed), night, label_rows)
        skipped = len(label_rows) - len(moved)
        np.testing.assert_array_equal(moved, label_rows[skipped:])
        montages.add(tuple(varied.signals))
        if airflow := varied.signals.get("AIRFLOW"):
            np.testing.assert_array_equal(
                airflow.stored, night.signals["AIRFLOW"].stored[skipped * SAMPLES_PER_ROW :]
            )
            gains.append(airflow.scale)
    assert len(montages) > 5
    assert min(gains) < 0 < max(gains)


def test_jitter_shifts_each_example_s_measures_but_not_its_waves_or_absent_channels():
    inputs = np.ones((200, 400, compact.WIDTH), np.float32)
    inputs[:, :, compact.COLUMNS["ECG"]] = inputs[:, 300:] = 0
    is_present = inputs != 0
    jitter(np.random.default_rng(0), inputs, 0.2)
    assert not inputs[~is_present].any()
    belt = inputs[:, :300, compact.COLUMNS["ABD"]]
    np.testing.assert_allclose(belt.std(axis=1).mean(axis=0), 0.2, atol=0.02)
    # A scale and a level of 0.2 each, on the six measures between the wave and the presence flag.
    expected = [0] * 8 + [0.2 * np.sqrt(2)] * 6 + [0]
    np.testing.assert_allclose(belt.mean(axis=1).std(axis=0), expected, atol=0.05)


def test_restitching_moves_labels_with_their_signals_and_varies_event_lengths():
    is_target = np.repeat(np.arange(24) % 4 == 0, 60 * RATE)
    tone = np.sin(np.arange(len(is_target)), dtype=np.float32) * is_target
    label_rows = np.zeros((len(tone) // SAMPLES_PER_ROW, LABEL_COLUMN_COUNT), np.float32)
    label_rows[:, LabelColumn.TARGET], label_rows[:, LabelColumn.NON_TARGET] = (
        is_target[::SAMPLES_PER_ROW],
        ~is_target[::SAMPLES_PER_ROW],
    )
    clips = [Clip(600 * n, 600 * (n + 1), "N2" if n % 4 else "arousal", str(n // 6)) for n in range(24)]
    recording = Recording("st-0001", {"ABD": Signal(tone)}, len(tone))
    stitched, moved, _ = restitch(np.random.default_rng(0), recording, label_rows, clips)
    is_loud = np.abs(stitched.signals["ABD"].values()).reshape(-1, SAMPLES_PER_ROW).max(axis=1) > 0.1
    assert is_loud[moved[:, LabelColumn.TARGET] > 0.9].all()
    assert is_loud[moved[:, LabelColumn.TARGET] == 0].mean() < 0.002
    np.testing.assert_allclose(moved[:, LabelColumn.TARGET] + moved[:, LabelColumn.NON_TARGET], 1, atol=1e-3)
    assert 0.4 * 3600 < moved[:, LabelColumn.TARGET].sum() < 0.9 * 3600
    assert ((moved[:, LabelColumn.TARGET] > 0.1) & (moved[:, LabelColumn.TARGET] < 0.9)).any()


def test_a_cross_fade_keeps_the_power_of_unrelated_signals(night):
    noise = Signal(np.random.default_rng(0).standard_normal(night.sample_count, np.float32))
    label_rows = make_label_rows(night, night.labels, {})
    joined, _ = join(
        replace(night, signals={"ABD": noise}), label_rows, [Piece(0, 900, 0), Piece(5000, 900, 600)]
    )
    assert joined.sample_count == 1200 * SAMPLES_PER_ROW
    np.testing.assert_allclose(joined.signals["ABD"].values().reshape(12, -1).std(axis=1), 1, atol=0.06)


def test_the_real_list_of_clips_is_read(reference):
    clips = [clip for record in (reference / "stitched/train").glob("*/*.hea") for clip in read_clips(record)]
    assert (len(clips), sum(clip.kind == "arousal" for clip in clips)) == (2162, 442)


def test_calibration_and_the_threshold_are_for_a_7_percent_share_of_targets():
    # Probabilities that are right for a half share need the prior's log odds added.
    levels = np.linspace(0, 1, 1001)
    held_out = {"stitched real clips": Counts(levels, 1 - levels)}
    assert calibration(held_out) == pytest.approx((1, np.log(0.07 / 0.93)), abs=0.03)
    assert calibration(held_out, share=0) == pytest.approx((1, 0), abs=0.03)
    hits, alarms = 1 - THRESHOLDS**2, (1 - THRESHOLDS) ** 2
    events = {"stitched real clips": np.column_stack([hits, hits + alarms, np.ones(len(hits))])}
    for share, weight in ((0.07, 0.93 / 0.07), (0, 1)):
        best = THRESHOLDS[np.argmax(hits / (1.1**2 + hits + weight * alarms))]
        assert threshold_at_share(events, held_out, share) == pytest.approx(best, abs=0.021)


@pytest.mark.parametrize(("preset", "is_hidden"), [("paper", False), ("shipped", True)])
def test_compacts_paper_preset_hides_no_channel(record, tmp_path, preset, is_hidden):
    recipe, example = get_recipe("compact"), cached(compact.AROUSAL_INPUT, record, tmp_path).plain
    inputs, _ = recipe.sampler([example], recipe.presets[preset])(np.random.default_rng(0))
    assert (~inputs[:, :, compact.COLUMNS["SaO2"]].any(axis=(1, 2))).any() == is_hidden


@given(st.integers(0, 1000))
def test_a_planted_rera_keeps_its_own_target_and_the_rest_of_its_run_is_unscored(seed):
    # The signal is each sample's own second, so that every piece tells where it came from.
    clips = [
        Clip(0, 600, "arousal", "a", ((150, 350),)),
        Clip(600, 1200, "N2", "a"),
        Clip(1200, 1800, "N2", "b"),
    ]
    label_rows = np.zeros((1800, LABEL_COLUMN_COUNT), np.float32)
    label_rows[:, LabelColumn.TARGET] = np.repeat([1, 0, 0], 600)
    label_rows[:, LabelColumn.NON_TARGET] = 1 - label_rows[:, LabelColumn.TARGET]
    seconds = Recording(
        "r",
        {SAO2: Signal(np.arange(1800 * SAMPLES_PER_ROW, dtype=np.float32) / RATE)},
        1800 * SAMPLES_PER_ROW,
    )
    copy, moved, _ = restitch(np.random.default_rng(seed), seconds, label_rows, clips, Planting(clips, 1))
    origin = copy.signals[SAO2].values()[SAMPLES_PER_ROW // 2 :: SAMPLES_PER_ROW]
    for column, (first, last) in ((LabelColumn.TARGET, (13, 45)), (LabelColumn.RERA_END, (35, 42))):
        inside = origin[moved[:, column] == 1]
        assert len(inside) > 10 and first - 0.2 < inside.min() and inside.max() < last + 0.2
    plain = origin[moved[:, LabelColumn.NON_TARGET] == 1]
    assert len(plain) > 400 and plain.min() > 59.8


def test_an_unknown_task_gets_no_other_tasks_labels():
    with pytest.raises(SnoozeError, match="unknown task 'snore'"):
        positive_and_negative(np.zeros((3, LABEL_COLUMN_COUNT)), "snore")


def test_training_hides_channels_for_part_of_an_example():
    inputs = np.ones((300, 100, WIDTH), np.float32)
    hide_and_invert(np.random.default_rng(0), inputs)
    present = inputs[:, :, COLUMNS[SAO2].stop - 1].mean(axis=1)
    assert min((present == 0).sum(), (present == 1).sum(), ((present > 0) & (present < 1)).sum()) > 10
