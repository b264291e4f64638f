"""Systems without POSIX, interruptions, a lack of memory, and tracebacks on request."""

import errno
import subprocess
import sys

import filelock
import pytest

from helpers import entry_script, snooze_command
from snooze.system.files import locked

WITHOUT_POSIX = """
import os, signal, sys
sys.modules |= dict.fromkeys(["resource", "fcntl", "termios", "pwd", "grp"])
for module, names in ((os, "getuid killpg getsid sched_getaffinity"), (signal, "pthread_sigmask SIGKILL")):
    for name in names.split():
        delattr(module, name)
import snooze_training.cli.fit, snooze_training.cli.reproduce, snooze_training.cli.cross_validate
from snooze_training.plan.trial import _peak_bytes
_peak_bytes()
from snooze.cli.main import main
from snooze_training.cli import main as train
assert train(["prepare", "wavelet-ann", "--data", sys.argv[1], "--preset", "quick"]) == 0
assert main(["predict", sys.argv[1], "--events", "csv"]) == 0
assert main(["verify", "entry.zip", sys.argv[1]]) == 1
"""
INTERRUPTED_IMPORT = """
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == "numpy":
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
from {} import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_the_commands_run_without_the_posix_modules(record, tmp_path):
    finished = subprocess.run(
        [sys.executable, "-c", WITHOUT_POSIX, record], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert (tmp_path / f"{record.name}.events.csv").is_file() and "only on Linux or macOS" in finished.stderr


@pytest.mark.parametrize(
    ("module", "command"), [("snooze.cli.main", "predict"), ("snooze_training.cli", "fit")]
)
def test_ctrl_c_while_the_libraries_load_prints_no_traceback(module, command):
    script = INTERRUPTED_IMPORT.format(module)
    finished = subprocess.run([sys.executable, "-c", script, command], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (130, "interrupted\n")


def test_running_out_of_memory_names_the_night(record, monkeypatch, capsys):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("snooze.records.montage.channel_loader.assess", exhausted)
    assert entry_script([str(record)]) == 1
    for command in (["predict", record, "-o", record.parent], ["inspect", record], ["evaluate", record]):
        assert snooze_command(*command) == 1
    errors = [line for line in capsys.readouterr().err.splitlines() if "not enough memory" in line]
    assert len(errors) == 4 and all(record.name in line for line in errors)


@pytest.mark.parametrize("command", ["predict", "inspect"])
def test_snooze_debug_shows_tracebacks(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for value in ("", "1"):
        monkeypatch.setenv("SNOOZE_DEBUG", value)
        assert snooze_command(command, "absent.edf") == 1
        assert ("Traceback" in capsys.readouterr().err) == bool(value)


def test_a_lock_keeps_others_out_and_leaves_no_file(tmp_path):
    with locked(tmp_path / "model"), pytest.raises(filelock.Timeout):
        filelock.FileLock(tmp_path / ".model.lock").acquire(timeout=0)
    assert not list(tmp_path.iterdir())


def test_a_lock_that_the_file_system_refuses_is_a_warning(tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with locked(tmp_path / "model"):
        assert "refuses locks (No locks available)" in capsys.readouterr().err
