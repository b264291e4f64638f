"""A model's process: it is fresh, it serves every night, and it ends with Snooze."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest

import snooze
from helpers import BIN, ROOT, arousal, run_command, snooze_command, write_fixed_night
from own_projects import constant, level_of, write_files
from snooze.inference.card import FUNCTIONS, Card, write_card
from snooze.system.files import sha256

RELEASE = ROOT / "tests" / "release-0.5.0"
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(folder, source, **others):
    """Write a model without fitting it."""
    files = {"mine.py": source} | {f"{name}.py": text for name, text in others.items()}
    write_files(folder, files)
    checksums = {name: sha256(folder / name) for name in files}
    project = {"files": list(files), "import_paths": ["."], "working_folder": "."}
    write_card(folder, Card("mine", 1, [], checksums, code="mine.py", code_kind=FUNCTIONS, project=project))
    return folder


def has_ended(pid):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("name", ["pickled", "loaded", "belts"])
def test_a_model_of_release_0_5_0_gives_its_answers(name, tmp_path):
    night = snooze.read_record(write_fixed_night(tmp_path))
    stored = json.loads((RELEASE / "answers.json").read_text())[name]
    assert arousal(snooze.load_model(RELEASE / "models" / name), night)[100::2000] == pytest.approx(
        stored, abs=1e-4
    )
    assert not list(RELEASE.rglob("__pycache__"))


def test_two_models_with_namesake_modules_keep_their_own(night, tmp_path):
    for name, level in (("a", 0.2), ("b", 0.6)):
        model(tmp_path / name, constant("utils.LEVEL", "import utils"), utils=f"LEVEL = {level}")
    assert level_of("./a+./b", night) == 0.4
    assert "utils" not in sys.modules


def test_one_process_serves_every_night_as_a_script_would(cohort, tmp_path):
    source = """
        import multiprocessing, os
        import joblib

        def half(number):
            return number / 2

        def load(folder):
            os.chdir("/")
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                level = pool.apply(half, [joblib.Parallel(2)([joblib.delayed(half)(1)])[0]])
            def predict(recording):
                print("process", os.getpid(), __name__, os.environ["OMP_NUM_THREADS"])
                if recording.name.endswith("1"):
                    breakpoint()
                return [level] * 1200, 1
            return predict
    """
    model(tmp_path / "mine", source)
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    records = sorted(cohort.glob("*/*.hea"))
    arguments = ["--method", "./mine", *records]
    options = {"env": environment | {"SLURM_CPUS_PER_TASK": "1"}, "input": "p level * 100\nc\n"}
    printed = run_command("run_classifier.py", *arguments, check=True, **options).stdout
    lines = [line.partition("process ")[2] for line in printed.splitlines() if "process " in line]
    assert len(lines) == 3 and len(set(lines)) == 1 and lines[0].endswith(" mine 1")
    assert "(Pdb) 25.0" in printed
    assert (tmp_path / "sim900-0003.vec").read_text().startswith("0.250")
    assert has_ended(int(lines[0].split()[0]))


@pytest.mark.parametrize(
    ("deed", "words"),
    [
        ("os.kill(os.getpid(), 9)", "was killed"),
        ("ctypes.string_at(0)", "signal 11"),
        ("sys.exit(0)", "sys.exit(0)"),
    ],
)
def test_a_death_names_the_night_and_spares_the_next(cohort, tmp_path, capsys, deed, words):
    source = f"""
        import ctypes, os, sys
        def load(folder):
            return lambda recording: {deed} if recording.name.endswith("2") else ([0.5] * 1200, 1)
    """
    model(tmp_path / "mine", source)
    assert snooze_command("predict", cohort, "--method", "./mine", "-o", "out") == 1
    (error,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error")]
    assert "sim900-0002" in error and words in error
    assert [path.stem[-1] for path in sorted(tmp_path.glob("out/*.vec"))] == ["1", "3"]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_no_process_outlives_snooze(record, tmp_path, number):
    source = """
        import os, subprocess, time
        def load(folder):
            print(os.getpid(), subprocess.Popen(["sleep", "600"]).pid)
            time.sleep(600)
    """
    model(tmp_path / "mine", source)
    command = [BIN / "snooze", "predict", record, "--method", "./mine"]
    # A shell has its background jobs ignore SIGINT, and Snooze would inherit that.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed_interrupts) as snoozing:
        pids = snoozing.stdout.readline().split()
        snoozing.send_signal(number)
    assert len(pids) == 2 and all(has_ended(int(pid)) for pid in pids)


def test_a_script_needs_no_main_guard(record, tmp_path):
    model(tmp_path / "mine", constant(0.25))
    script = (
        f"import snooze\nprint(snooze.load_model('./mine').predict(snooze.read_record({str(record)!r}))[0])"
    )
    (tmp_path / "script.py").write_text(script)
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout == "0.25\n"


def test_on_dask_it_may_have_workers_and_ends_with_the_command(cohort, cluster, tmp_path):
    source = f"""
        import multiprocessing, os, pathlib
        def load(folder):
            pathlib.Path({str(tmp_path)!r}, f"{{os.getpid()}}.pid").touch()
            with multiprocessing.Pool(1) as pool:
                level = pool.apply(abs, [-0.5])
            return lambda recording: ([level] * 1200, 1)
    """
    model(tmp_path / "mine", source)
    address = cluster[0].scheduler.address
    assert snooze_command("predict", cohort, "--method", "./mine", "-o", "out", "--scheduler", address) == 0
    pids = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert 1 <= len(pids) <= 2 and not any(map(psutil.pid_exists, pids))


def test_a_guessed_rate_warns_and_a_stated_one_does_not(night, record, tmp_path):
    model(tmp_path / "guessed", "def load(folder):\n    return lambda recording: [0.5] * 1111")
    assert "stretched" in run_command("run_classifier.py", "--method", "./guessed", record).stderr
    model(tmp_path / "stated", "def load(folder):\n    return lambda recording: ([0, 1] + [0] * 99, 1 / 30)")
    values = snooze.load_model("./stated").predict(night)
    assert np.flatnonzero(values)[[0, -1]].tolist() == [6000, 11999]


def test_a_death_between_nights_is_noticed_although_its_forks_live(night, tmp_path):
    source = """
        import multiprocessing, os, pathlib, time
        def load(folder):
            multiprocessing.get_context("fork").Process(target=time.sleep, args=[600]).start()
            pathlib.Path("pid").write_text(str(os.getpid()))
            return lambda recording: ([0.5] * 1200, 1)
    """
    loaded = snooze.load_model(model(tmp_path / "mine", source))
    process = psutil.Process(int((tmp_path / "mine/pid").read_text()))
    (fork,) = process.children()
    process.kill()
    with pytest.raises(snooze.SnoozeError, match="sim900-0001: mine failed: its process was killed"):
        loaded.predict(night)
    assert has_ended(fork.pid)
