"""An object in a fresh Python process, whose methods are called from this one.

multiprocessing will not do for this. It imports the caller's script again, and a daemon, as a Dask worker is,
may not use it. The child shares the terminal, so that print and breakpoint() work in it.
"""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import weakref
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from snooze.common.notes import Note, private
from snooze.errors import ModelError, SnoozeError, note_of, users_traceback
from snooze.system import cluster

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_END = 5
_IS_WINDOWS = sys.platform == "win32"
# The child imports the very Snooze that its parent has. After that, its parent's folders come last.
_START = """
import json, sys
usual, parents = sys.path[:], json.loads(sys.argv[2])
sys.path[:] = parents
from snooze.system.child_process import serve
sys.path[:] = dict.fromkeys(usual + parents)
serve(int(sys.argv[1]))
"""
# The end of its input means that the parent has died, however that came about.
_KEEPER = "read line; kill -s KILL -- -{group} 2>/dev/null"


class ChildProcess:
    """The process, and all that it starts, end when this is closed or dropped, or its owner dies."""

    def __init__(self, kind: type, folder: Path | None, environment: Mapping[str, str]) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = _start(theirs, folder, environment)
        self._keeper = None if _IS_WINDOWS else _start_keeper(self._process.pid)
        self._owner = os.getpid()
        self._replies = self._socket.makefile("rb")
        self.close = weakref.finalize(
            self, _end, self._process, self._keeper, self._socket, self._replies, self._owner
        )
        self._exchange(kind)

    def __enter__(self) -> "ChildProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_open(self) -> bool:
        """A fork of its owner may not use it, since their messages would mix."""
        return self.close.alive and self._owner == os.getpid()

    def call(self, method: str, *arguments: Any) -> Any:
        """Return the method's result. Raise ModelError if it fails, or if the process dies."""
        result, fault = self._exchange((method, arguments))
        if fault:
            raise ModelError(fault)
        return result

    def _exchange(self, request: Any) -> Any:
        try:
            _send(self._socket, request)
            self._wait_for_reply()
            return pickle.load(self._replies)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            self.close()
            raise ModelError(_how_it_ended(self._process.returncode)) from None
        except BaseException as error:
            # The code may want to save a checkpoint, as it could in a script.
            _signal(self._process, signal.SIGINT if isinstance(error, KeyboardInterrupt) else signal.SIGTERM)
            self.close()
            raise

    def _wait_for_reply(self) -> None:
        while not wait([self._socket], _SECONDS_BETWEEN_LOOKS):
            if self._process.poll() is not None:
                raise EOFError
            if cluster.is_cancelled():
                raise ModelError("was stopped, since its command has ended")


def _start(theirs: socket.socket, folder: Path | None, environment: Mapping[str, str]) -> subprocess.Popen:
    handle = theirs.fileno()
    paths = [str(Path(path).absolute()) for path in (*sys.path, str(Path(__file__).parents[2]))]
    command = [sys.executable, "-P", "-c", _START, str(handle), json.dumps(paths)]
    if sys.platform == "win32":
        theirs.set_inheritable(True)
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        return subprocess.Popen(command, cwd=folder, env=environment, startupinfo=inherited)
    # A session holds all that the child starts. Unlike a mere process group, it may still read the terminal.
    return subprocess.Popen(command, cwd=folder, env=environment, pass_fds=[handle], start_new_session=True)


def _start_keeper(group: int) -> subprocess.Popen:
    script = _KEEPER.format(group=group)
    return subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, start_new_session=True)


def _signal(process: subprocess.Popen, number: int) -> None:
    with suppress(OSError):
        if _IS_WINDOWS:
            process.kill()
        else:
            os.killpg(process.pid, number)


def _end(
    process: subprocess.Popen, keeper: subprocess.Popen | None, ours: socket.socket, replies: Any, owner: int
) -> None:
    if owner != os.getpid():
        return
    try:
        with suppress(OSError):
            ours.shutdown(socket.SHUT_RDWR)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_END)
    finally:
        if keeper:
            keeper.communicate(b"\n")
        process.kill()
        process.wait()
        replies.close()
        ours.close()


def _how_it_ended(status: int) -> str:
    if status >= 0:
        return f"its process ended with status {status}, and gave no result"
    cause = signal.strsignal(-status)
    if status == -signal.SIGKILL:
        return "its process was killed, perhaps for lack of memory"
    return f"its process died of signal {-status} ({cause})"


def _send(connection: socket.socket, message: Any) -> None:
    # Protocol 5 writes arrays as they lie, with no copy.
    with connection.makefile("wb") as stream:
        pickle.dump(message, stream, protocol=5)


def serve(handle: int) -> None:
    """Be the child: make the object, and answer calls until the parent closes the connection."""
    connection = socket.socket(fileno=handle)
    connection.set_inheritable(False)
    if not _IS_WINDOWS:
        # A fork that kept the connection open would hide this process's death from its parent.
        os.register_at_fork(after_in_child=lambda: _let_go(connection))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # as a worker has it blocked
    if sys.stdout:
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    with suppress(EOFError, ConnectionError, KeyboardInterrupt), connection.makefile("rb") as requests:
        served = pickle.load(requests)()
        _send(connection, None)
        while True:
            _send(connection, _reply(served, *pickle.load(requests)))


def _let_go(connection: socket.socket) -> None:
    if (handle := connection.detach()) >= 0:
        os.close(handle)


def _reply(served: object, method: str, arguments: tuple[Any, ...]) -> tuple[Any, Note | None]:
    try:
        return getattr(served, method)(*arguments), None
    except SystemExit as error:
        return None, Note(f"it called sys.exit({error.code!r}), and gave no result")
    except Exception as error:
        details = users_traceback(error)
        if isinstance(error, SnoozeError) and not details:
            return None, note_of(error)
        return None, Note.of(note_of(error), private(f"\n{details}") if details else "")
    finally:
        with suppress(Exception):
            sys.stdout.flush()
