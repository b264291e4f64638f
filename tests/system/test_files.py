"""Locks on a file system without flock."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from helpers import ROOT

JOB = """
import errno, fcntl, socket, sys
from pathlib import Path
from snooze.system import files

def refuse(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = refuse
socket.gethostname = lambda: sys.argv[2]
files._LEASE_SECONDS = 2
with files.locked(Path(sys.argv[1])):
    print("holding", flush=True)
    sys.stdin.read()
"""


@contextmanager
def job(target, machine):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", JOB, target, machine], cwd=ROOT, text=True, **pipes) as one:
        try:
            yield one
        finally:
            one.kill()


@pytest.mark.slow
def test_another_machines_lock_holds_while_its_job_lives_and_no_longer(tmp_path):
    with job(tmp_path / "model", "node1") as first:
        assert first.stdout.readline() == "holding\n"
        with job(tmp_path / "model", "node2") as second:
            with pytest.raises(subprocess.TimeoutExpired):
                second.communicate(timeout=5)
            first.kill()
            printed, said = second.communicate(timeout=60)
    assert printed == "holding\n" and "waiting for another run" in said
    assert list(tmp_path.iterdir()) == []


def test_a_marker_that_an_earlier_release_left_is_not_waited_for(tmp_path):
    (tmp_path / ".model.lock").write_text("4242\nnode1\n")
    with job(tmp_path / "model", "node2") as later:
        assert later.communicate(timeout=60)[0] == "holding\n"
