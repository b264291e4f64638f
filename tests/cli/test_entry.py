"""next.sh, run_classifier.py and setup.sh, with the shipped models."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import snooze
from helpers import ROOT, arousal, entry_script, first_samples, run_command, with_signals
from snooze.cli.guard import guarded
from snooze.errors import SnoozeError, SnoozeWarning
from snooze.methods.registry import METHODS
from snooze.methods.stand_ins import source_of
from snooze.records.channels import CHANNELS, EEG
from snooze.system.files import atomic_file, atomic_folder


@pytest.fixture(scope="module", params=METHODS)
def model(request):
    return snooze.load_model(request.param)


@pytest.mark.slow
def test_next_sh_writes_a_line_a_sample_in_the_current_folder(record, night, compact, tmp_path):
    folder = tmp_path / "a folder; with $odd 'name'"
    folder.mkdir()
    for ending in (".hea", ".mat"):
        shutil.copy(f"{record}{ending}", folder)
    finished = run_command("next.sh", record.name, cwd=folder, check=True)
    assert finished.stdout == finished.stderr == ""
    assert sorted(path.suffix for path in folder.iterdir()) == [".hea", ".mat", ".vec"]
    lines = (folder / f"{record.name}.vec").read_text().splitlines()
    assert lines == [f"{value:.3f}" for value in arousal(compact, night)]
    assert len(lines) == 240_000


def test_the_environment_chooses_the_model(record, night, tmp_path):
    shutil.copytree(ROOT / "models" / "wavelet-ann", tmp_path / "mine" / "wavelet-ann")
    environment = os.environ | {"SNOOZE_METHOD": "wavelet-ann", "SNOOZE_MODELS": "mine"}
    run_command("next.sh", record, cwd=tmp_path, env=environment, check=True)
    expected = arousal(snooze.load_model("wavelet-ann"), night)
    assert np.abs(np.loadtxt(tmp_path / f"{record.name}.vec") - expected).max() < 0.000501


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (["next.sh"], 2, "usage: next.sh RECORD"),
        (["next.sh", "-x"], 1, "-x.hea: not found"),
        (["setup.sh", "--tpu"], 2, "usage: ./setup.sh"),
        (["run_classifier.py", "--method", "nope", "x"], 2, "unknown method 'nope'"),
    ],
)
def test_wrong_usage_and_bad_input_have_their_own_exit_status(tmp_path, command, status, message):
    finished = run_command(*command, cwd=tmp_path)
    assert (finished.returncode, list(tmp_path.iterdir())) == (status, [])
    assert message in finished.stderr


def test_a_failed_record_keeps_its_earlier_output_and_the_rest_go_on(record, cohort, tmp_path, capsys):
    earlier = tmp_path / f"{record.name}.vec"
    earlier.write_text("0.500\n")
    record.with_suffix(".mat").unlink()
    assert entry_script([str(record), str(cohort / "sim900-0002"), "-o", str(tmp_path)]) == 1
    assert "sim900-0001.mat: not found" in capsys.readouterr().err
    assert earlier.read_text() == "0.500\n"
    assert (tmp_path / "sim900-0002.vec").stat().st_size == 6 * 240_000


def test_an_interrupted_write_leaves_only_what_was_there(tmp_path):
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "file", tmp_path / "folder" / "inner"):
        path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "file") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "folder") as temporary:
        (temporary / "inner").write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.is_dir() or path.read_text() for path in tmp_path.rglob("*")} == {
        "file": "old",
        "folder": True,
        "inner": "old",
    }


@pytest.mark.parametrize("count", [1, 200, 2501, 20_033])
def test_every_method_gives_a_probability_a_sample_at_any_length(model, night, count):
    probabilities = arousal(model, first_samples(night, count))
    assert probabilities.shape == (count,)
    assert probabilities.dtype == np.float32
    assert 0 <= probabilities.min() <= probabilities.max() <= 1


def test_every_method_runs_on_a_few_channels_and_says_what_stood_in(model, night):
    few = with_signals(first_samples(night, 36_000), **dict.fromkeys(set(CHANNELS) - {"O2-M1", "CHEST"}))
    with pytest.warns(SnoozeWarning) as caught:
        probabilities = model.predict(few)
    said = "\n".join(str(warning.message) for warning in caught)
    assert re.search("O2-M1 stands in for .*C3-M2", said)
    assert re.search("runs without .*ABD", said)
    assert np.ptp(probabilities) > 0


@pytest.mark.slow
def test_the_thread_count_does_not_change_the_answer(model, night, monkeypatch):
    answers = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SNOOZE_THREADS", threads)
        answers.append(arousal(model, first_samples(night, 100_000)))
    np.testing.assert_array_equal(*answers)


@pytest.mark.slow
def test_every_method_is_blind_to_gain(model, night):
    short = first_samples(night, 60_000)
    louder = {name: replace(signal, scale=signal.scale * 8) for name, signal in short.signals.items()}
    louder["SaO2"] = short.signals["SaO2"]
    assert np.abs(arousal(model, replace(short, signals=louder)) - arousal(model, short)).max() < 0.002


def test_the_nearest_lead_stands_in(night):
    two = with_signals(night, **dict.fromkeys(set(EEG) - {"F4-M1", "O1-M2"}))
    assert [source_of(lead, two) for lead in EEG] == ["F4-M1", "F4-M1", "O1-M2", "F4-M1", "O1-M2", "O1-M2"]


def test_a_method_with_none_of_its_channels_says_so(night):
    airflow = with_signals(night, **dict.fromkeys(set(CHANNELS) - {"AIRFLOW"}))
    with pytest.raises(SnoozeError, match="distance-cnn needs one of C3-M2, ABD, SaO2"):
        arousal(snooze.load_model("distance-cnn"), airflow)


@pytest.mark.slow
def test_run_time_never_imports_the_training_stack(record, tmp_path):
    script = f"""
import importlib, pkgutil, sys, snooze
from snooze.cli.main import run_script
assert run_script("", "entry", [{str(record)!r}]) == 0
print(*sys.modules)
for module in pkgutil.walk_packages(snooze.__path__, "snooze."):
    importlib.import_module(module.name)
print(*sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    for_one_record, for_everything = (set(line.split()) for line in output.splitlines())
    assert "onnxruntime" in for_one_record
    assert not for_one_record & {"scipy.signal", "wfdb", "pandas", "matplotlib", "h5py"}
    assert not for_everything & {"tensorflow", "keras", "snooze_training", "sklearn", "torch"}


@pytest.mark.parametrize("failure", [None, snooze.SnoozeError("bad"), SystemExit(3)])
def test_a_command_handles_sigterm_only_while_it_runs(failure):
    def command():
        during.append(signal.getsignal(signal.SIGTERM))
        if failure:
            raise failure
        return 0

    before, during = signal.getsignal(signal.SIGTERM), []
    with suppress(SystemExit):
        guarded(command)
    assert signal.getsignal(signal.SIGTERM) is before is not during[0]
    with pytest.raises(SystemExit, match="143"):
        during[0]()
