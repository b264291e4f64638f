"""GPUs and batch systems, through stand-ins."""

import os
import signal
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import pytest

from helpers import BIN, ROOT, quick, train_command
from snooze.system.workers import Workers
from snooze_training.runs import backend, tasks
from snooze_training.runs.checkpoint import Checkpoint

SBATCH = """#!/bin/sh
cp "$1" "$JOBS/script$$"
[ "$(wc -l < "$JOBS/started")" -ge "$FAILED_STARTS" ] || echo "exit 1" > "$JOBS/script$$"
SLURM_CPUS_PER_TASK=2 setsid bash "$JOBS/script$$" >/dev/null 2>&1 &
echo $! >> "$JOBS/started"
echo "Submitted batch job $!"
"""
SQUEUE = """#!/bin/sh
for job in $(cat "$JOBS/started"); do
  if grep -qs "^State:.[^Z]" "/proc/$job/status"; then echo "$job"; fi
done
"""
# Its first job ends in the middle of the task, as at a wall time.
SLOW = """
import os, pathlib, sys, time
from snooze.system.console import say
from snooze.system.workers import Workers

def work(folder):
    if not pathlib.Path(folder, "ended").exists():
        pathlib.Path(folder, "ended").touch()
        os.killpg(0, 9)
    say("a word from the worker")
    return os.environ["SNOOZE_THREADS"]

if __name__ == "__main__":
    from slow import work
    from snooze.system import cluster
    cluster.SECONDS_BETWEEN_LOOKS = 0.1
    (outcome,) = Workers(scheduler=sys.argv[-1]).run(work, ["."])
    print("threads:", outcome.result)
"""


def write_script(path, text):
    path.write_text(text)
    path.chmod(0o755)


@pytest.mark.parametrize(
    ("visible", "is_there"),
    [
        ("NoDevFiles", False),
        ("", False),
        ("-1", False),
        ("1,0", True),
        ("GPU-8932f937", True),
        ("MIG-5c89", True),
    ],
)
def test_a_batch_system_may_hide_the_gpus(tmp_path, monkeypatch, visible, is_there):
    write_script(tmp_path / "nvidia-smi", "#!/bin/sh\necho 'GPU 0: a card'\n")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert backend.has_nvidia_device() == is_there


@pytest.mark.parametrize(("gpus", "at_once"), [(1, 1), (2, 2), (8, 4), (0, 4)])
def test_no_more_networks_run_at_once_than_there_are_gpus(monkeypatch, capsys, gpus, at_once):
    runs = []
    monkeypatch.setattr(tasks, "has_nvidia_device", lambda: True)
    monkeypatch.setattr(tasks, "check_device", lambda _: gpus)
    monkeypatch.setattr(
        Workers, "run", lambda self, *_, always_apart: runs.append((self.jobs, always_apart)) or []
    )
    list(tasks.run_tasks(Workers(4), print, [SimpleNamespace(job=SimpleNamespace(device="auto"))] * 5))
    assert runs[0] == (at_once, True)
    assert (f"so {gpus} will run at a time" in capsys.readouterr().err) == (at_once < 4)


@pytest.mark.parametrize("variable", ["SLURM_JOB_ID", "SLURM_STEP_GPUS"])
def test_jobs_on_one_node_do_not_take_each_others_gpu_0_for_theirs(tmp_path, monkeypatch, capsys, variable):
    monkeypatch.setattr(backend.tempfile, "gettempdir", lambda: tmp_path)
    for value in ("7", "8"):
        monkeypatch.setenv(variable, value)
        assert [backend.claim_gpu(["0", "1"]) for _ in range(2)] == [0, 1]
    assert "share" not in capsys.readouterr().err


@pytest.mark.slow
def test_without_a_gpu_the_plan_fails_before_a_record_is_read(cohort, tmp_path, capsys):
    if backend.has_nvidia_device():
        pytest.skip("this machine has a GPU")
    assert (
        train_command("reproduce", "--data", cohort, "--models", tmp_path, "--device", "gpu", "--plan") != 0
    )
    said = capsys.readouterr().err
    assert "finds no GPU" in said
    assert "TensorFlow says" in said
    assert "reading records" not in said


def run_on_slurm(tmp_path, failed_starts):
    """Run the example with one job at a time, of which the first few die before they connect."""
    (tmp_path / "started").touch()
    write_script(tmp_path / "squeue", SQUEUE)
    write_script(tmp_path / "sbatch", SBATCH)
    write_script(tmp_path / "scancel", '#!/bin/sh\nkill -9 "-$1" 2>/dev/null; true\n')
    (tmp_path / "slow.py").write_text(SLOW)
    recipe = (ROOT / "examples" / "slurm.py").read_text().replace("JOBS = 4", "JOBS = 1")
    recipe = recipe.replace("LOOKS = 10", "LOOKS = 0.3")
    on_loopback = 'scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}, cores=1,'
    (tmp_path / "recipe.py").write_text(recipe.replace("cores=1,", on_loopback))
    environment = {name: value for name, value in os.environ.items() if name != "SNOOZE_THREADS"} | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
        "JOBS": str(tmp_path),
        "FAILED_STARTS": str(failed_starts),
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "100ms",
    }
    command = [sys.executable, "recipe.py", sys.executable, "slow.py"]
    return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_the_slurm_recipe_gives_up_on_jobs_that_never_start(tmp_path):
    finished = run_on_slurm(tmp_path, failed_starts=99)
    assert finished.returncode == 1 and "5 jobs ended without connecting" in finished.stderr


@pytest.mark.slow
def test_the_slurm_recipe_replaces_jobs_that_end_before_or_after_they_connect(tmp_path):
    finished = run_on_slurm(tmp_path, failed_starts=1)
    assert finished.stdout == f"threads: {min(2, len(os.sched_getaffinity(0)))}\n", finished.stderr
    assert len((tmp_path / "started").read_text().split()) == 3
    assert "has no worker; waiting" in finished.stderr
    assert "a word from the worker" in finished.stderr


@pytest.mark.slow
def test_a_cluster_shows_its_steps_and_stops_at_ctrl_c(cluster, cohort, tmp_path):
    client, _ = cluster
    options = [
        "--set",
        "steps=10000000",
        "--set",
        "validation_runs=50000",
        "--scheduler",
        client.scheduler.address,
    ]
    command = [BIN / "snooze-train", *map(str, quick("wavelet-ann", cohort, tmp_path, *options))]
    handled = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=handled) as process:
        assert any("step 200, loss" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.stderr.read()
    deadline = time.monotonic() + 60
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        assert time.monotonic() < deadline, "the worker trains on"
        time.sleep(0.1)
    (checkpoint,) = tmp_path.rglob("network1.npz")
    assert Checkpoint.load(checkpoint).step >= 200
