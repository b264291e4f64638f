"""snooze-train from records to a frozen, scored model."""

import json
import os
import shutil
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import snooze
from helpers import BIN, ROOT, quick, run_command, train_command
from snooze.errors import SnoozeError
from snooze.inference.card import read_card
from snooze.records.provenance import SIMULATED_COMMENT
from snooze_training.export.graphs import freeze
from snooze_training.methods.wavelet_ann import RECIPE
from snooze_training.runs.checkpoint import Checkpoint

pytestmark = pytest.mark.usefixtures("untried")


@pytest.mark.slow
def test_a_batch_of_one_avoids_the_slow_reference_convolution(cohort, tmp_path):
    without_avx512 = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2", "ONEDNN_VERBOSE": "1"}
    options = ["--set", "batch_size=1", "--set", "steps=1", "--set", "networks=1"]
    arguments = quick("compact", cohort, tmp_path, *options)
    log = run_command("snooze-train", *arguments, env=without_avx512, check=True).stdout
    if ",convolution," not in log:
        pytest.skip("TensorFlow does not use oneDNN here")
    assert ",convolution,ref:" not in log


@pytest.mark.slow
def test_a_branch_starts_from_the_first_lstm_of_its_own_group(cohort, tmp_path):
    assert train_command(*quick("lstm-qda", cohort, tmp_path, "--set", "branch_steps=1")) == 0
    saved = [Checkpoint.load(path) for path in sorted(tmp_path.glob(".snooze-work/runs/*/network*.npz"))]
    assert [checkpoint.step for checkpoint in saved] == [3, 1, 3, 1]
    first, second, third, fourth = (checkpoint.best[0] for checkpoint in saved)
    assert 0 < np.abs(second - first).max() < 0.01 and 0 < np.abs(fourth - third).max() < 0.01
    assert np.abs(third - first).max() > 0.1
    assert "2 more branch from those" in " ".join(read_card(tmp_path / "models" / "lstm-qda").notes)
    # No network's start may depend on what its process trained before, or workers would give other weights.
    assert train_command(*quick("lstm-qda", cohort, tmp_path / "again", "--set", "branch_steps=1")) == 0
    assert (
        read_card(tmp_path / "again/models/lstm-qda").files == read_card(tmp_path / "models/lstm-qda").files
    )


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_the_cwt_image_and_the_second_cnn_are_options(cohort, night, tmp_path):
    options = ["--set", "image=cwt", "--set", "cnn=second", "--set", "steps=2"]
    assert train_command(*quick("distance-cnn", cohort, tmp_path, *options)) == 0
    card = tmp_path / "models" / "distance-cnn" / "card.json"
    as_trained = snooze.load_model(models=tmp_path / "models").predict(night)
    card.write_text(card.read_text().replace('"cwt"', '"distance"'))
    assert np.abs(snooze.load_model(models=tmp_path / "models").predict(night) - as_trained).max() > 1e-4


@pytest.mark.slow
def test_a_killed_run_keeps_the_old_model_and_resumes_to_the_same_weights(cohort, tmp_path, capsys):
    old = shutil.copytree(ROOT / "models" / "wavelet-ann", tmp_path / "killed" / "models" / "wavelet-ann")
    options = ["--set", "steps=500", "--set", "validation_runs=20"]
    arguments = quick("wavelet-ann", cohort, tmp_path / "killed", *options)
    with subprocess.Popen([BIN / "snooze-train", *map(str, arguments)], stderr=subprocess.DEVNULL) as process:
        while not list(tmp_path.glob("killed/.snooze-work/runs/*/network1.npz")):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert read_card(old) == read_card(ROOT / "models" / "wavelet-ann")

    assert train_command(*arguments) == 0
    said = capsys.readouterr().err
    assert "resuming from step" in said
    assert train_command(*quick("wavelet-ann", cohort, tmp_path / "unbroken", *options)) == 0
    assert read_card(old).files == read_card(tmp_path / "unbroken" / "models" / "wavelet-ann").files

    lines = [line for line in capsys.readouterr().err.splitlines() if "validation AUPRC" in line]
    scores = [float(line.partition("validation AUPRC ")[2].split()[0]) for line in lines]
    assert read_card(old).scores[0]["auprc"] == pytest.approx(max(scores), abs=6e-4)
    assert len(set(scores)) > 1


@pytest.mark.slow
def test_a_bad_record_is_skipped_and_one_without_stages_is_taught(cohort, night, tmp_path, capsys):
    data = shutil.copytree(cohort, tmp_path / "data")
    (data / "sim900-0002" / "sim900-0002.mat").write_bytes(b"cut short")
    header = (data / "sim900-0001" / "sim900-0001.hea").read_text()
    (data / "lab.hea").write_text(header.partition(SIMULATED_COMMENT)[0])
    (data / "sim900-0001" / "sim900-0001.mat").rename(data / "sim900-0001.mat")
    shutil.rmtree(data / "sim900-0001")
    savemat(data / "lab-arousal.mat", {"data": {"arousals": night.labels.arousals.astype(float)[:, None]}})
    options = ["--teacher", ROOT / "models", "--set", "networks=1", "--set", "steps=3", "--jobs", 2]
    assert train_command(*quick("compact", data, tmp_path, *options)) == 0
    assert "skipped sim900-0002" in capsys.readouterr().err
    card = read_card(tmp_path / "models" / "compact")
    assert card.training_records == ["lab", "sim900-0003"]
    assert (
        list(card.skipped_records) == ["sim900-0002"]
        and "holds 0 samples" in card.skipped_records["sim900-0002"]
    )
    assert "a teacher (model-labelled)" in card.outputs["wake"]
    assert len(list(tmp_path.glob(".snooze-work/cache/teacher/*.npz"))) == 1


@pytest.mark.slow
def test_cross_validation_scores_each_record_once_and_a_job_may_take_one_fold(cohort, tmp_path, capsys):
    options = ["--data", cohort, "--preset", "quick", "--folds", 3, "--work", tmp_path]
    assert train_command("cross-validate", "wavelet-ann", *options, "--fold", 2) == 0
    assert "1 of 3 folds are done" in capsys.readouterr().err
    assert train_command("cross-validate", "wavelet-ann", *options) == 0
    printed = capsys.readouterr()
    assert "fold 2: already scored" in printed.err
    rows = [line.split()[:2] for line in printed.out.splitlines()[1:]]
    assert rows == [["1", "1"], ["2", "1"], ["3", "1"], ["gross", "3"]]
    (saved,) = tmp_path.glob("runs/folds-*.json")
    runs = [json.loads(path.read_text())["networks"][0] for path in tmp_path.glob("runs/*/splits.json")]
    names = {path.name for path in cohort.iterdir()}
    unseen = [sorted(names - {*run["train"], *run["validation"]}) for run in runs]
    assert sorted(unseen) == sorted(json.loads(saved.read_text())["folds"])


@pytest.mark.parametrize(
    ("more", "status", "message"),
    [
        (["--set", "speed=9"], 2, "unknown setting 'speed'"),
        (["--set", "cnn=second"], 2, "wavelet-ann would ignore it"),
        (["--preset", "fine-tune"], 2, "needs a model to start from"),
        (["--init", "compact"], 2, "is a compact model"),
        (["--set", "steps=-1"], 2, "a whole number from 1"),
        (["--data", "nowhere"], 1, "nowhere: not found"),
        (["--score-on", "{cohort}"], 2, "in both --data and --score-on"),
        (["--teacher", ROOT / "models" / "wavelet-ann"], 2, "wavelet-ann cannot teach"),
    ],
)
def test_bad_requests_are_refused_before_training(cohort, tmp_path, more, status, message, capsys):
    more = [str(word).format(cohort=cohort) for word in more]
    assert train_command(*quick("wavelet-ann", cohort, tmp_path, *more)) == status
    assert message in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.npz"))


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        *(
            (method, f"{name}=0.1")
            for method in ("drcnn", "lstm-qda")
            for name in ("dropout", "weight_decay")
        ),
        ("drcnn", "batch_size=8"),
        ("compact", "teacher_share=0.5"),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(method, setting, cohort, tmp_path, capsys):
    assert train_command(*quick(method, cohort, tmp_path, "--preset", "paper", "--set", setting)) == 2
    assert "would ignore" in capsys.readouterr().err


def test_a_folder_that_is_no_model_is_never_replaced(cohort, tmp_path, capsys):
    thesis = tmp_path / "models" / "wavelet-ann" / "thesis.tex"
    thesis.parent.mkdir(parents=True)
    thesis.write_text("years of work")
    assert train_command(*quick("wavelet-ann", cohort, tmp_path)) == 1
    assert "is not a model folder" in capsys.readouterr().err
    assert thesis.read_text() == "years of work"


@pytest.mark.parametrize("error", [2e-4, np.nan])
def test_freezing_fails_on_a_difference_above_1e_4(tmp_path, error):
    true = RECIPE.ensemble([RECIPE.network(RECIPE.presets["quick"])])
    probe = np.random.default_rng(0).standard_normal((8, 312), np.float32)
    wrong = replace(true, predict_with_keras=lambda inputs: true.predict_with_keras(inputs) + error)
    with pytest.raises(SnoozeError, match="differs from its Keras network"):
        freeze(RECIPE.method, wrong, probe, tmp_path / "m", weights={})
    assert not list(tmp_path.iterdir())
    assert read_card(freeze(RECIPE.method, true, probe, tmp_path / "m", weights={})).method == "wavelet-ann"


def test_checkpoint_format_1_opens_and_others_are_refused(tmp_path):
    path = tmp_path / "network1.npz"
    arrays = {f"{part}/{index}": np.full(2, index) for part in ("latest", "best") for index in range(12)}
    arrays |= {"held_out/simulated nights": np.eye(2, 1001), "step": 7, "best_score": 0.5}
    np.savez(path, format_version=1, **arrays)
    state = Checkpoint.load(path)
    assert (state.step, state.best_score, state.held_out["simulated nights"].others[1]) == (7, 0.5, 1)
    assert [values[0] for values in state.latest + state.best] == 2 * list(range(12))
    np.savez(path, format_version=2, **arrays)
    with pytest.raises(SnoozeError, match="unknown checkpoint format version 2"):
        Checkpoint.load(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(SnoozeError, match="damaged checkpoint"):
        Checkpoint.load(path)
