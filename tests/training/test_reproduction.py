"""The papers' table from one command, training on workers, and being ready for a GPU."""

import json
import random
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import tensorflow as tf

import snooze
from helpers import quick, read_page, train_command
from snooze.errors import WriteError
from snooze.inference.card import read_card
from snooze.simulation.challenge_files import write_record
from snooze.simulation.night import simulate_night
from snooze_training.plan import planning, trial
from snooze_training.registry import get_recipe
from snooze_training.reproduction import PAPERS
from snooze_training.runs import backend, device_check
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.trainer import Trainer, new_network


@pytest.fixture(scope="module")
def dozen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dozen")
    for number in range(1, 13):
        write_record(folder, *simulate_night(seed=5, number=number, hours=0.25))
    (folder / "broken.hea").write_text("not a header")
    return folder


def reproduce(data, folder, *more):
    return train_command(
        "reproduce", "--data", data, "--models", folder / "models", "--preset", "quick", *more
    )


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_the_five_papers_are_scored_on_the_same_nights_and_a_repeat_trains_nothing(dozen, tmp_path, capsys):
    options = [f"--set={one}" for one in ("steps=2", "lstm-qda:networks=2", "lstm-qda:steps=1", "groups=1")]
    assert reproduce(dozen, tmp_path, *options, "--report", tmp_path / "table.json") == 0
    first, table = capsys.readouterr(), json.loads((tmp_path / "table.json").read_text())
    assert "skipped broken" in first.err and "not Challenge scores" in first.err
    assert [row["method"] for row in table["rows"]] == list(PAPERS) and len(table["held_out"]) == 2
    for row, line in zip(table["rows"], first.out.splitlines()[1:6], strict=True):
        card = read_card(tmp_path / "models" / row["method"])
        assert row["records"] == table["held_out"] and len(card.training_records) >= 9
        assert not set(row["records"]) & set(card.training_records)
        assert card.scores[-1]["auprc"] == pytest.approx(row["auprc"], abs=1e-4)
        assert line.split()[:5] == [
            row["method"],
            f"{row['auprc']:.3f}",
            *"{:.3f} to {:.3f}".format(*row["interval"]).split(),
        ]
        assert "simulated nights" in line and line.endswith(PAPERS[row["method"]].result.data)
    assert first.out.count(" minus ") == 10
    score, model = snooze.Challenge2018Score(), snooze.load_model(tmp_path / "models/wavelet-ann")
    for night in (snooze.read_record(dozen / name) for name in table["held_out"]):
        score.score_record(night.labels.arousals, model.predict(night).round(3))
    assert score.gross_auprc() == pytest.approx(table["rows"][2]["auprc"], abs=1e-3)

    assert reproduce(dozen, tmp_path, *options, "--report", tmp_path / "table.html") == 0
    again = capsys.readouterr()
    assert (
        again.out == first.out
        and again.err.count("already scored") == 5
        and "step" not in again.err.replace("steps", "")
    )
    assert re.search(
        rf"lstm-qda [^|]*?doi:\S+ \d+ records \(simulated nights\) {table['rows'][4]['auprc']:.3f}",
        read_page(tmp_path / "table.html").text,
    )


@pytest.mark.slow
def test_a_failure_spares_the_other_methods_and_a_paper_has_its_own_protocol(dozen, tmp_path, capsys):
    (tmp_path / "models/compact").mkdir(parents=True)
    (tmp_path / "models/compact/thesis.tex").touch()
    assert (
        reproduce(dozen, tmp_path, "--method", "compact", "--method", "wavelet-ann", "--paper-protocols") == 1
    )
    printed = capsys.readouterr()
    failed, shared, own = printed.out.splitlines()[1:]
    assert failed.split()[:2] == ["compact", "failed"] and "is not a model folder" in printed.err
    assert "2 held out, the same for all" in shared and "11 held out, by the paper's protocol" in own
    assert len(read_card(tmp_path / "models/paper-protocols/wavelet-ann/fold1").training_records) == 1


@pytest.mark.slow
def test_the_plan_gives_the_whole_job_and_spends_nothing(dozen, tmp_path, capsys):
    assert reproduce(dozen, tmp_path, "--method", "wavelet-ann", "--plan") == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith("the whole job: ") and " of memory " in last and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_full_disk_stops_every_method_and_leaves_the_checkpoints_whole(
    dozen, tmp_path, monkeypatch, capsys
):
    def save(self, path, usual=Checkpoint.save):
        if self.step > 50:
            raise WriteError(f"{path}: cannot be written (No space left on device)")
        usual(self, path)

    monkeypatch.setattr(Checkpoint, "save", save)
    assert reproduce(dozen, tmp_path, "--method", "wavelet-ann", "--method", "compact") == 1
    assert "No space left" in capsys.readouterr().err
    assert [Checkpoint.load(path).step for path in tmp_path.rglob("network*.npz")] == [50]


@pytest.mark.slow
def test_networks_on_a_cluster_outlive_a_killed_worker_and_equal_a_serial_runs(cluster, cohort, tmp_path):
    options = ["--set", "networks=2", "--set", "steps=300", "--set", "validation_runs=15"]
    client, workers = cluster
    with ThreadPoolExecutor(1) as pool:
        arguments = quick("wavelet-ann", cohort, tmp_path, *options, "--scheduler", client.scheduler.address)
        fitting = pool.submit(train_command, *arguments)
        while not (saved := list(tmp_path.glob(".snooze-work/runs/*/network1.npz"))):
            assert not fitting.done()
            time.sleep(0.005)
        (holder,) = (
            worker
            for worker in workers
            if any(
                file.path.endswith(".network1.npz.lock") for file in psutil.Process(worker.pid).open_files()
            )
        )
        holder.kill()
        assert 0 < Checkpoint.load(saved[0]).step < 300
        assert fitting.result() == 0
    steps = [row["step"] for row in Checkpoint.load(saved[0]).history]
    assert steps == sorted(set(steps)) and steps[-1] == 300
    assert train_command(*quick("wavelet-ann", cohort, tmp_path / "serial", *options)) == 0
    assert (
        read_card(tmp_path / "models/wavelet-ann").files
        == read_card(tmp_path / "serial/models/wavelet-ann").files
    )


@pytest.mark.parametrize("method", ["wavelet-ann", "lstm-qda"])
def test_a_networks_start_ignores_other_users_of_pythons_random_numbers(method, monkeypatch):
    recipe = get_recipe(method)
    settings = recipe.presets["quick"]
    alone = new_network(recipe, settings, (0, 1))
    usual = type(recipe).network

    def network(self, settings):
        random.random()  # as a Dask worker's heartbeat does at any moment, on another thread
        return usual(self, settings)

    monkeypatch.setattr(type(recipe), "network", network)
    for seed, is_same in (((0, 2), False), ((0, 1), True)):
        pairs = zip(alone.variables, new_network(recipe, settings, seed).variables, strict=True)
        assert all(np.array_equal(first.numpy(), second.numpy()) for first, second in pairs) == is_same


@pytest.mark.slow
def test_a_long_run_on_the_cpu_beside_an_unused_gpu_is_refused_unless_asked_for(
    cohort, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(trial, "has_nvidia_device", lambda: True)
    monkeypatch.setattr(planning, "why_no_gpu", str)
    monkeypatch.setattr(Trainer, "seconds_a_step", lambda *_, **__: 500.0)
    arguments = quick("wavelet-ann", cohort, tmp_path, "--set", "steps=200")
    assert train_command(*arguments) == 1
    assert "27.8 h on the CPU" in capsys.readouterr().err and not list(tmp_path.rglob("*.npz"))
    assert train_command(*arguments, "--device", "cpu") == 0


def test_each_worker_claims_a_gpu_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(backend.tempfile, "gettempdir", lambda: tmp_path)
    assert [backend.claim_gpu(["4", "6", "7"]) for _ in range(3)] == [0, 1, 2]


def test_tensorfloat_32_is_off_only_for_comparisons():
    backend.start_tensorflow()
    with backend.full_precision():
        assert not tf.config.experimental.tensor_float_32_execution_enabled()
    assert tf.config.experimental.tensor_float_32_execution_enabled()


def test_on_a_gpu_lstm_qda_leaves_xla_for_cudnn(monkeypatch):
    recipe = get_recipe("lstm-qda")
    for on_gpu in (False, True):
        monkeypatch.setattr("snooze_training.methods.lstm_qda.uses_gpu", lambda: on_gpu)  # noqa: B023
        lstm = recipe.network(recipe.presets["paper"]).layers[0].forward_layer
        assert (recipe.compiles_with_xla(), bool(lstm.use_cudnn)) == (not on_gpu, on_gpu)


@pytest.mark.slow
@pytest.mark.parametrize(("loss_factor", "gradient_factor"), [(1, 1), (1.01, 1), (1, 1.1), (np.nan, 1)])
def test_a_gpu_run_stops_if_its_first_batch_differs_from_the_cpus(
    cohort, tmp_path, monkeypatch, capsys, loss_factor, gradient_factor
):
    def as_on_a_gpu(*arguments, usual=device_check.loss_and_gradient, **options):
        loss, gradient = usual(*arguments, **options)
        return (loss * loss_factor, gradient * gradient_factor) if options else (loss, gradient)

    monkeypatch.setattr(device_check, "loss_and_gradient", as_on_a_gpu)
    monkeypatch.setattr("snooze_training.runs.trainer.uses_gpu", lambda: True)
    monkeypatch.setattr("snooze_training.runs.tasks._compiled", {})
    is_faulty = (loss_factor, gradient_factor) != (1, 1)
    assert train_command(*quick("wavelet-ann", cohort, tmp_path, "--set", "steps=1")) == is_faulty
    assert ("the GPU and the CPU disagree" in capsys.readouterr().err) == is_faulty
