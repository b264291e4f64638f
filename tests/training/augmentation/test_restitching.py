"""Where clips meet, and training compact not to respond there."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import compact_checks
from snooze.api import record_reader
from snooze.common.tasks import Labels
from snooze.inference.model import FrozenModel
from snooze.methods.compact import AROUSAL_INPUT
from snooze.records.channels import RATE, Signal
from snooze.records.provenance import CLIP_LIST
from snooze.records.recording import Recording
from snooze.simulation.challenge_files import write_label_file
from snooze_training.augmentation.planted_reras import ReraPlanter
from snooze_training.augmentation.restitching import Piece, join, seams_of
from snooze_training.data.cache import Preparer
from snooze_training.data.example import Example
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT, SAMPLES_PER_ROW, LabelColumn
from snooze_training.data.records import RecordIdentifier
from snooze_training.data.sampling import seam_contrast
from snooze_training.registry import get_recipe


@pytest.fixture
def prepare(record, tmp_path):
    """Caches a record of twenty clips, of which every fourth is an arousal."""
    is_arousal = np.arange(20) % 4 == 0
    rows = [
        f"{record.name}\t{number * 60 * RATE}\t{60 * RATE}\t{'arousal' if one else 'N2'}\t{number // 10}\n"
        for number, one in enumerate(is_arousal)
    ]
    (record.parent / CLIP_LIST).write_text("record\tstart_sample\tsamples\tclass\tgroup\n" + "".join(rows))
    write_label_file(Path(f"{record}-arousal.mat"), Labels(np.repeat(is_arousal, 60 * RATE).astype(np.int8)))
    return lambda: Preparer(AROUSAL_INPUT, {}, tmp_path / "cache", 0, 2, seed=0, augmenter=ReraPlanter())(
        RecordIdentifier(tmp_path, record_reader())(record)
    )


@given(st.lists(st.tuples(st.integers(20, 40), st.integers(0, 9)), min_size=1, max_size=6))
def test_a_seam_is_where_one_piece_takes_over_from_the_last(lengths_and_fades):
    pieces = [Piece(40 * number, *piece) for number, piece in enumerate(lengths_and_fades)]
    numbers = np.repeat(np.arange(6, dtype=np.float32), 40)[:, None]
    silence = Recording(
        "st-0001", {"ABD": Signal(np.zeros(240 * SAMPLES_PER_ROW, np.float32))}, 240 * SAMPLES_PER_ROW
    )
    _, joined = join(silence, numbers, pieces)
    takeovers = [np.argmax(joined[:, 0] > number + 0.5) for number in range(len(pieces) - 1)]
    np.testing.assert_allclose(seams_of(pieces), takeovers, atol=1)


def test_every_view_changes_label_only_at_the_seams_that_it_lists(prepare):
    cached = prepare()
    assert cached.plain.seams == tuple(range(60, 1200, 60))
    for copy in cached.augmented_copies:
        changes = np.flatnonzero(np.diff(copy.label_rows()[:, LabelColumn.TARGET] > 0.5)) + 1
        assert len(changes) >= 4 and len(copy.seams) < 40
        assert np.abs(changes[:, None] - copy.seams).min(axis=1).max() <= 1


def test_the_contrast_is_the_mean_rise_at_whole_seams_with_no_target_near(tmp_path):
    example = Example("st-0001", tmp_path, 1000, 1, (), seams=(105, 150, 200, 260, 295))
    label_rows = np.zeros((2, 200, LABEL_COLUMN_COUNT), np.float32)
    label_rows[:, :170, LabelColumn.NON_TARGET] = 1
    weights = seam_contrast([(example, 100), (replace(example, seams=()), 100)], label_rows)
    outputs = np.tile(np.linspace(-5, 3, 200), (2, 1))
    assert (weights * outputs).sum() == pytest.approx(0, abs=1e-5)
    for seam, rise in ((5, 100), (50, 1), (100, 2), (160, 100)):
        outputs[:, max(seam - 3, 0) : seam + 3] += rise
    assert (weights * outputs).sum() == pytest.approx(1.5, abs=1e-4)
    assert not seam_contrast([(example, 500)] * 2, label_rows).any()


@pytest.mark.parametrize("rise", [0, 2, -1])
def test_a_rise_or_a_dip_at_seams_costs_its_square(prepare, rise):
    recipe = get_recipe("compact")
    settings, augmented_copies = replace(recipe.presets["quick"], crop_steps=300), prepare().augmented_copies
    free, penalised = (
        recipe.sampler(augmented_copies, replace(settings, seam_penalty=penalty))(np.random.default_rng(0))[1]
        for penalty in (0, 0.25)
    )
    contrast = penalised[:, :, -1, 0]
    outputs = np.full((*contrast.shape, penalised.shape[2] - 1), -3, np.float32)
    outputs[..., 0] += rise * contrast / np.square(contrast).sum()
    assert (contrast * outputs[..., 0]).sum() == pytest.approx(rise, abs=1e-4)
    outputs[..., 1] += 50 * contrast
    extra = float(recipe.loss(penalised, outputs)) - float(recipe.loss(free, outputs))
    assert extra == pytest.approx(0.25 * rise**2, abs=1e-3)


@pytest.mark.slow
def test_the_shipped_model_s_mean_output_does_not_rise_at_seams(reference):
    assert (reference / "stitched/validation").is_dir()
    model = FrozenModel.named("compact")
    outputs = [compact_checks.arousal(model, record.recording) for record in compact_checks.validation()]
    at_seams, away = compact_checks.seam_response(outputs).mean(axis=0)
    assert 0.6 * away < at_seams <= away
