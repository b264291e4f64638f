"""Both ends of a Dask cluster: the user hears what the workers say, and they stop when the user does."""

import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from snooze.errors import SnoozeError, describe
from snooze.system.console import also_said_to, say
from snooze.system.threads import core_count, cores_of_batch_job, worker_environment

Result = TypeVar("Result")

SECONDS_BETWEEN_LOOKS = 10.0
SECONDS_BETWEEN_REMINDERS = 600.0
_CONNECT_SECONDS = 20
_SECONDS_KEPT_OPEN = 10
_dask_task: ContextVar[Any] = ContextVar("dask_task", default=None)


class _Command:
    """What a worker holds open for one command. One that was killed cannot say so, but sends no more work."""

    def __init__(self) -> None:
        self.closers: set[Callable[[], None]] = set()
        self.tasks: list[object] = []
        self._last_worked = 0.0

    @contextmanager
    def working(self) -> Iterator[None]:
        self.tasks.append(task := object())
        try:
            yield
        finally:
            self.tasks.remove(task)
            self._last_worked = time.monotonic()
            if self.closers:
                timer = threading.Timer(_SECONDS_KEPT_OPEN + 1, self._close_if_idle)
                timer.daemon = True
                timer.start()

    def _close_if_idle(self) -> None:
        if not self.tasks and time.monotonic() - self._last_worked >= _SECONDS_KEPT_OPEN:
            self.close()

    def close(self) -> None:
        while self.closers:
            self.closers.pop()()


_commands: dict[str, _Command] = {}
_command: ContextVar[_Command | None] = ContextVar("command", default=None)


@contextmanager
def connected(address: str) -> Iterator[tuple[Any, str]]:
    """Yield a client, and the topic on which it listens to its tasks."""
    try:
        from distributed import Client
    except ImportError as error:
        raise SnoozeError(
            "--scheduler needs Dask: run ./setup.sh --cluster, or install the 'cluster' extra"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SnoozeError(f"{address}: no Dask scheduler answers there ({describe(error)})") from error
    topic = f"snooze-{uuid.uuid4().hex}"
    ended = threading.Event()
    with client:
        client.subscribe_topic(topic, lambda event: say(event[1]))
        threading.Thread(target=_watch_workers, args=(client, address, ended), daemon=True).start()
        try:
            yield client, topic
        finally:
            ended.set()
            with suppress(Exception):  # the cluster may be gone
                client.run(_end_command, topic, callback_timeout=_CONNECT_SECONDS)


def _watch_workers(client: Any, address: str, ended: threading.Event) -> None:
    """Say when there is no worker, and again now and then, since the command would wait in silence."""
    next_reminder = 0.0
    while not ended.is_set():
        # The client may close at any moment.
        with suppress(Exception):
            if client.nthreads():
                next_reminder = 0.0
            elif time.monotonic() >= next_reminder:
                say(f"{address} has no worker; waiting for one. If its batch jobs have ended, start new ones")
                next_reminder = time.monotonic() + SECONDS_BETWEEN_REMINDERS
        ended.wait(SECONDS_BETWEEN_LOOKS)


def on_worker(work: Callable[[], Result], topic: str) -> Result:
    """Do one task on a Dask worker, with its share of the cores."""
    from distributed import get_worker

    worker = get_worker()
    # Outside a batch job, Dask already runs a task on each core.
    if "SNOOZE_THREADS" not in os.environ:
        os.environ.update(worker_environment(worker.state.nthreads if cores_of_batch_job() else core_count()))
    command = _commands.setdefault(topic, _Command())
    command_token = _command.set(command)
    token = _dask_task.set(worker.state.tasks.get(worker.get_current_task()))
    try:
        with command.working(), also_said_to(partial(worker.log_event, topic)):
            return work()
    finally:
        _dask_task.reset(token)
        _command.reset(command_token)


def is_on_worker() -> bool:
    return _command.get() is not None


def when_command_ends(close: Callable[[], None]) -> None:
    """A worker outlives the commands that it serves, so have it close what it opened for this one."""
    if command := _command.get():
        command.closers.add(close)


def _end_command(topic: str) -> None:
    # This runs in the worker's event loop, which must not wait for a task. A cancelled one closes its own.
    if (command := _commands.pop(topic, None)) and not command.tasks:
        command.close()


def is_cancelled() -> bool:
    """Say whether this is a task on a cluster whose command has been interrupted or killed."""
    task = _dask_task.get()
    return task is not None and task.state == "cancelled"
