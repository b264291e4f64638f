"""Running a command: its exit status, and no traceback for bad input or Ctrl-C.

This is imported before the guard is up, so it imports next to nothing.
"""

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_INTERRUPTED = 130
_TERMINATED = 143


def _harden_streams() -> None:
    """Make a closed stream swallow what it is given, and a narrow encoding escape what it cannot show."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", errors="backslashreplace"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _handling(number: signal.Signals, handler: Callable[..., None]) -> Iterator[None]:
    previous = signal.getsignal(number)
    # Only the main thread may set a handler, and one that was not set from Python cannot be put back.
    if previous in (None, signal.SIG_IGN) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def guarded(command: Callable[[], int]) -> int:
    """Run a command, and return 0 if it is done, 1 if an input failed and 2 for wrong usage."""
    interruption = threading.Event()
    termination = threading.Event()

    def interrupt(*_: object) -> None:
        interruption.set()
        raise KeyboardInterrupt

    def terminate(*_: object) -> None:
        termination.set()
        sys.exit(_TERMINATED)

    _harden_streams()
    try:
        # A scheduler's SIGTERM unwinds as Ctrl-C does, so that temporary files are removed.
        with _handling(signal.SIGINT, interrupt), _handling(signal.SIGTERM, terminate):
            from snooze.system.allocator import keep_freed_memory

            keep_freed_memory()
            status = command()
            sys.stdout.flush()
        return _TERMINATED if termination.is_set() else status
    except (Exception, KeyboardInterrupt) as error:
        # A library may swallow a signal's exception, or raise an error of its own for it.
        if termination.is_set():
            return _TERMINATED
        if interruption.is_set() or isinstance(error, KeyboardInterrupt):
            print("interrupted", file=sys.stderr, flush=True)
            return _INTERRUPTED
        return _report(error)


def _report(error: Exception) -> int:
    from snooze.errors import SnoozeError, UsageError, describe, traceback_to_show
    from snooze.system.console import say

    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    details = traceback_to_show(error)
    if not (details or isinstance(error, SnoozeError | OSError | MemoryError)):
        raise error
    if details:
        say(details)
    say(f"error: {describe(error)}")
    return 2 if isinstance(error, UsageError) else 1
