"""Running a command under limits of time and memory, and measuring both. Not a security boundary."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_POLL_SECONDS = 0.1
_SECONDS_TO_DIE = 30
_OUTPUT_BYTES_KEPT = 4000
# A child's peak memory starts at its parent's, so a tiny process does the launching and measuring.
_LAUNCHER = """
import os, signal, sys, time
started = time.perf_counter()
try:
    # Python ignores these two, and a shell does not.
    child = os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ, setsigdef=[signal.SIGPIPE, signal.SIGXFSZ])
except OSError as error:
    sys.exit(f"{sys.argv[2]}: {error.strerror}")
_, status, usage = os.wait4(child, 0)
with open(sys.argv[1], "w") as file:
    print(os.waitstatus_to_exitcode(status), time.perf_counter() - started, usage.ru_maxrss, file=file)
"""


@dataclass(frozen=True)
class Run:
    """`failure` is empty if the command exited with 0 within its limits. `output` is its last words."""

    seconds: float
    peak_megabytes: float
    failure: str
    output: str


def without_network() -> list[str]:
    """A prefix that cuts a command off from the network; empty where the system does not allow that."""
    for prefix in (["unshare", "--user", "--map-root-user", "--net"], ["unshare", "--net"]):
        if (
            shutil.which(prefix[0])
            and subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
        ):
            return prefix
    return []


def run_limited(
    command: Sequence[str],
    folder: Path,
    *,
    seconds: float = float("inf"),
    megabytes: float = float("inf"),
    environment: Mapping[str, str] | None = None,
) -> Run:
    """Run a command. Memory is what it and its children hold together, and none of them outlives it."""
    with tempfile.TemporaryFile() as log, tempfile.NamedTemporaryFile("r") as measures:
        started = time.perf_counter()
        launcher = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _LAUNCHER, measures.name, *command],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        peak, timed_out = _watch(launcher, started + seconds, megabytes)
        status, elapsed, largest = map(
            float, measures.read().split() or (1, time.perf_counter() - started, 0)
        )
        log.seek(max(0, log.seek(0, os.SEEK_END) - _OUTPUT_BYTES_KEPT))
        output = log.read().decode(errors="replace").strip()
    peak = max(peak, largest * (1 if sys.platform == "darwin" else 1024) / 1e6)
    if timed_out:
        failure = f"ran past the time limit of {seconds:g} s"
    elif peak > megabytes:
        failure = f"went over the memory limit of {megabytes:g} MB"
    elif status < 0:
        failure = f"crashed ({signal.strsignal(-int(status))})"
    else:
        failure = f"exited with status {status:.0f}" if status else ""
    return Run(elapsed, peak, failure, output)


def _watch(launcher: "subprocess.Popen[bytes]", deadline: float, megabytes: float) -> tuple[float, bool]:
    """Wait for its end or a broken limit, then end it all. Gives the peak, and whether time ran out."""
    peak = 0.0
    seen: set[psutil.Process] = set()
    try:
        while peak <= megabytes:
            with suppress(subprocess.TimeoutExpired):
                launcher.wait(_POLL_SECONDS)
                break
            if time.perf_counter() > deadline:
                return peak, True
            # Until a new child starts its program it shows its parent's very memory, which counts once.
            held = set()
            with suppress(psutil.Error):
                seen = {process for process in seen if process.is_running()}
                seen.update(psutil.Process(launcher.pid).children(recursive=True))
            for process in seen:
                with suppress(psutil.Error):
                    held.add(process.memory_info())
            peak = max(peak, sum(memory.rss for memory in held) / 1e6)
        return peak, False
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(launcher.pid, signal.SIGKILL)
        for process in seen:
            with suppress(psutil.Error):
                process.kill()
        launcher.wait()
        _wait_until_dead(launcher.pid, seen)


def _wait_until_dead(session: int, processes: set[psutil.Process]) -> None:
    """A signal only asks for a process's end, which on a busy machine may come much later."""
    for process in psutil.process_iter():
        with suppress(OSError):
            if os.getsid(process.pid) == session:
                processes.add(process)
    deadline = time.monotonic() + _SECONDS_TO_DIE
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
            while (
                process.is_running()
                and process.status() != psutil.STATUS_ZOMBIE
                and time.monotonic() < deadline
            ):
                time.sleep(0.005)
