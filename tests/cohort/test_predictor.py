"""snooze predict over many records: resuming, failures, local processes and a Dask cluster."""

import errno
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from functools import partial

import pytest
from distributed import LocalCluster

from helpers import BIN, ROOT, edit, snooze_command, train_command
from snooze.cohort.receipts import Receipt
from snooze.system import threads
from snooze.system.files import atomic_file, remove_partials
from snooze.system.threads import core_count
from snooze.system.workers import Workers
from worker_task import threads_or_death


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.vec")}


def predicted_and_skipped(capsys, *arguments):
    assert snooze_command("predict", *arguments) == 0
    return tuple(map(int, re.search(r"(\d+) predicted, (\d+) skipped", capsys.readouterr().err).groups()))


@pytest.fixture(scope="module")
def expected(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    assert snooze_command("predict", cohort, "-o", folder) == 0
    assert len(contents(folder)) == 3
    return contents(folder)


@pytest.fixture
def data(cohort, tmp_path):
    return shutil.copytree(cohort, tmp_path / "data")


@pytest.fixture(scope="module")
def many(cohort, tmp_path_factory):
    """Twenty-four headers for the first record's signals."""
    folder = shutil.copytree(cohort / "sim900-0001", tmp_path_factory.mktemp("many") / "data")
    for number in range(23):
        shutil.copy(folder / "sim900-0001.hea", folder / f"copy{number}.hea")
    return folder


def test_a_records_list_and_single_records_are_inputs_too(data, expected, tmp_path):
    (data / "RECORDS").write_bytes(b"\xef\xbb\xbfsim900-0001/\r\n\r\nsim900-0002/sim900-0002\r\n")
    inputs = [data / "RECORDS", data / "sim900-0003" / "sim900-0003.mat", data / "sim900-0001"]
    assert snooze_command("predict", *inputs, "-o", tmp_path / "out") == 0
    assert contents(tmp_path / "out") == expected


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_bad_records_are_listed_at_the_end_and_the_rest_are_done(data, expected, tmp_path, jobs, capsys):
    (data / "sim900-0001" / "sim900-0001.hea").unlink()
    assert snooze_command("predict", data, "absent", "-o", tmp_path / "out", "--jobs", jobs) == 1
    heading, *failures = capsys.readouterr().err.splitlines()[-3:]
    assert heading == "2 of 4 records failed:"
    assert "sim900-0001.hea: not found" in failures[0] and "absent.hea: not found" in failures[1]
    assert contents(tmp_path / "out") == {name: expected[name] for name in expected if "0001" not in name}


@pytest.mark.slow
def test_finished_work_is_skipped_and_stale_work_redone(data, expected, tmp_path, capsys):
    out = tmp_path / "out"
    assert predicted_and_skipped(capsys, data, "-o", out) == (3, 0)
    assert predicted_and_skipped(capsys, data, "-o", out) == (0, 3)
    (out / "sim900-0001.vec").write_text("0.1\n")
    os.utime(data / "sim900-0002" / "sim900-0002.mat", (1, 1))
    assert predicted_and_skipped(capsys, data, "-o", out) == (2, 1)
    assert contents(out) == expected
    for change in (["--method", "wavelet-ann"], ["--channel", "ECG="], ["--events", "csv"], ["--force"]):
        assert predicted_and_skipped(capsys, data, "-o", out, *change) == (3, 0)
    assert predicted_and_skipped(capsys, data, "-o", out, "--events", "csv") == (0, 3)
    assert predicted_and_skipped(capsys, data, "-o", out, "--events", "csv", "--threshold", 0.9) == (3, 0)


@pytest.mark.slow
def test_a_killed_run_is_finished_by_the_next(many, expected, tmp_path, capsys):
    with subprocess.Popen([BIN / "snooze", "predict", many, "-o", tmp_path]) as process:
        while len(list(tmp_path.glob(".snooze/*.json"))) < 2:
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    (tmp_path / ".sim900-0001.vec.0123.partial").write_text("0.1")
    predicted, skipped = predicted_and_skipped(capsys, many, "-o", tmp_path)
    assert predicted > 0 and skipped >= 2
    assert list(contents(tmp_path).values()) == [expected["sim900-0001.vec"]] * 24
    assert not list(tmp_path.rglob("*.partial"))


@pytest.fixture
def patients(cohort, tmp_path):
    """Two different nights, each called psg in a folder of its own, and one with a name of its own."""
    for folder, name, number in (("a", "psg", 1), ("b", "psg", 2), ("c", "other", 3)):
        shutil.copytree(cohort / f"sim900-000{number}", tmp_path / "lab" / folder)
        (tmp_path / f"lab/{folder}/sim900-000{number}.hea").rename(tmp_path / f"lab/{folder}/{name}.hea")
    return tmp_path / "lab"


def test_nights_of_one_name_get_outputs_of_their_own_in_one_run(patients, expected, tmp_path, capsys):
    out = tmp_path / "out"
    assert predicted_and_skipped(capsys, patients, "-o", out, "--summary", out / "s.csv") == (3, 0)
    assert contents(out) == dict(
        zip(["a_psg.vec", "b_psg.vec", "other.vec"], sorted_values(expected), strict=True)
    )
    assert [line.partition(",")[0] for line in (out / "s.csv").read_text().splitlines()[1:]] == [
        "a_psg",
        "b_psg",
        "other",
    ]
    assert predicted_and_skipped(capsys, patients / "b", "-o", out) == (0, 1)


def test_a_later_run_never_takes_another_nights_outputs(patients, expected, tmp_path, capsys):
    out = tmp_path / "out"
    for folder in "ab":
        assert predicted_and_skipped(capsys, patients / folder, "-o", out) == (1, 0)
    assert contents(out) == dict(zip(["psg.vec", "b_psg.vec"], sorted_values(expected), strict=False))
    assert predicted_and_skipped(capsys, patients, "-o", out) == (1, 2)
    moved = patients.rename(tmp_path / "archive")
    for folder in "ba":
        assert predicted_and_skipped(capsys, moved / folder, "-o", out) == (1, 0)
    assert sorted(contents(out)) == ["b_psg.vec", "other.vec", "psg.vec"]


def sorted_values(files):
    return [files[name] for name in sorted(files)]


def test_a_write_error_stops_the_cohort(many, tmp_path, monkeypatch, capsys):
    tried = []

    def full(path, probabilities):
        tried.append(path)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("snooze.cohort.predictor.write_vec", full)
    assert snooze_command("predict", many, "-o", tmp_path) == 1
    assert "No space left" in capsys.readouterr().err and len(tried) == 1


@pytest.mark.slow
def test_writing_into_the_cohorts_own_folder_lists_it_no_more_often_for_more_nights(
    many, tmp_path, monkeypatch
):
    folder = shutil.copytree(many, tmp_path / "data")
    listed = []
    for name in ("scandir", "listdir"):
        usual = getattr(os, name)
        monkeypatch.setattr(os, name, lambda path, usual=usual: listed.append(str(path)) or usual(path))
    assert snooze_command("predict", folder, "-o", folder, "--events", "csv", "--probabilities", "none") == 0
    assert 0 < listed.count(str(folder)) < 10


def test_scoring_that_is_rewritten_with_the_same_size_and_time_is_noticed(scored, tmp_path, capsys):
    options = [scored(), "-o", tmp_path / "out", "--use-scoring", "--events", "csv"]
    assert predicted_and_skipped(capsys, *options) == (1, 0)
    before = (tmp_path / "night.csv").stat()
    edit(tmp_path / "night.csv", b"500,20", b"560,20")
    os.utime(tmp_path / "night.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert predicted_and_skipped(capsys, *options) == (1, 0)


def test_a_star_is_expanded_where_the_shell_did_not(cohort, expected, tmp_path):
    assert snooze_command("predict", cohort / "*/*.hea", "-o", tmp_path) == 0
    assert contents(tmp_path) == expected


def test_local_workers_share_the_cores_and_one_that_dies_loses_only_its_item():
    outcomes = {outcome.item: outcome for outcome in Workers(jobs=2).run(threads_or_death, ["fatal", *"abc"])}
    assert "worker process died" in outcomes.pop("fatal").error.text
    assert [outcome.result for outcome in outcomes.values()] == [max(1, core_count() // 2)] * 3


@pytest.mark.slow
def test_outputs_are_whole_and_identical_when_a_cluster_loses_a_worker(cluster, many, expected, tmp_path):
    client, workers = cluster
    done_at_the_kill = []

    def kill_one_in_mid_run():
        while len(contents(tmp_path)) < 3:
            time.sleep(0.005)
        workers[0].kill()
        done_at_the_kill.append(len(contents(tmp_path)))

    threading.Thread(target=kill_one_in_mid_run, daemon=True).start()
    assert snooze_command("predict", many, "-o", tmp_path, "--scheduler", client.scheduler.address) == 0
    assert done_at_the_kill[0] < 24
    assert len(client.nthreads()) == 1
    assert list(contents(tmp_path).values()) == [expected["sim900-0001.vec"]] * 24
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.slow
def test_a_cluster_prepares_the_same_training_inputs(cluster, cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, more in (("here", []), ("there", ["--scheduler", cluster[0].scheduler.address])):
        options = ["--data", cohort, "--preset", "quick", "--models", f"{folder}/models", *more]
        assert train_command("prepare", "wavelet-ann", *options) == 0
    here, there = (
        {path.name: path.read_bytes() for path in (tmp_path / folder).rglob("*.f16")}
        for folder in ("here", "there")
    )
    assert len(here) == 3 and here == there


def test_git_ignores_the_challenges_records_beside_the_training_code():
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    paths = [
        "training/tr03-0005/tr03-0005.mat",
        "test/te01-0001/te01-0001.hea",
        "training/snooze_training/new.py",
    ]
    ignored = subprocess.check_output(["git", "check-ignore", *paths], cwd=ROOT, text=True)
    assert ignored.split() == paths[:2]


def test_no_receipt_vouches_for_another_runs_output(record, expected, tmp_path, monkeypatch, capsys):
    save = Receipt.save

    def after_another_run(receipt, samples):
        monkeypatch.setattr(Receipt, "save", save)
        assert snooze_command("predict", record, "-o", tmp_path, "--method", "wavelet-ann") == 0
        save(receipt, samples)

    monkeypatch.setattr(Receipt, "save", after_another_run)
    assert snooze_command("predict", record, "-o", tmp_path) == 0
    capsys.readouterr()
    assert predicted_and_skipped(capsys, record, "-o", tmp_path) == (1, 0)
    assert contents(tmp_path) == {"sim900-0001.vec": expected["sim900-0001.vec"]}


def test_a_live_runs_partial_file_is_left_alone(tmp_path):
    with atomic_file(tmp_path / "a.vec") as temporary:
        temporary.touch()
        remove_partials(tmp_path / "a.vec")
        assert temporary.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "variable", "count"),
    [
        ({}, "", 8),
        ({}, "20", 20),
        ({"cpu.max": "max 100000", "job/cpu.max": "550000 100000", "job/step/cpu.max": "max 100000"}, "", 3),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, "", 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, "", 8),
    ],
)
def test_two_jobs_on_64_cores_keep_to_the_variable_the_cap_and_the_quota(
    tmp_path, monkeypatch, files, variable, count
):
    for name, content in (files | {"own": "0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(threads, "CGROUPS", tmp_path)
    monkeypatch.setattr(threads, "CGROUP_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setenv("SNOOZE_THREADS", variable)
    assert [outcome.result for outcome in Workers(jobs=2).run(threads_or_death, "ab")] == [count] * 2


def test_a_scheduler_without_workers_says_that_it_is_waiting(record, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **options) as empty:
        command = [BIN / "snooze", "predict", record, "-o", tmp_path, "--scheduler", empty.scheduler_address]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            assert "has no worker; waiting" in process.stderr.readline()
            process.kill()


@pytest.mark.slow
def test_ctrl_c_with_jobs_leaves_no_traceback(many, tmp_path):
    command = [BIN / "snooze", "predict", many, "-o", tmp_path, "--jobs", "2", "--report"]
    handled = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=handled
    ) as process:
        while not contents(tmp_path):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("interrupted", 130)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", ">&-", "2>&-", "| true"])
def test_closed_streams_and_narrow_encodings_leave_no_traceback(record, ending):
    header = record.with_suffix(".hea").rename(record.with_name("睡眠.hea"))
    for scoring in record.parent.glob("*arousal*"):
        scoring.unlink()
    command = ["sh", "-c", f'"$0" inspect "$1" {ending}', BIN / "snooze", header]
    finished = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (finished.returncode, finished.stderr) == (0, b"")
