"""One function over many records: in this process, in local processes, or on a Dask cluster."""

import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

from snooze.common.notes import Note
from snooze.errors import (
    ModelError,
    SnoozeError,
    WriteError,
    note_of,
    traceback_to_show,
    users_frames,
)
from snooze.system import cluster
from snooze.system.allocator import keep_freed_memory
from snooze.system.threads import worker_environment

Item = TypeVar("Item")
Result = TypeVar("Result")

Imports = Sequence[Callable[[], object]]


@dataclass(frozen=True)
class Outcome(Generic[Item, Result]):
    """What became of one item: its `result`, or else an `error`."""

    item: Item
    result: Result | None = None
    error: Note | None = None
    is_bad_input: bool = False  # as against a full disk, a lack of memory or a bug
    is_write_error: bool = False
    is_lost: bool = False  # with the process that was working on it


@dataclass(frozen=True)
class Workers:
    """Where work is done.

    Each worker calls all of `imports` first, so that it can unpickle a user's classes.
    """

    jobs: int = 1
    scheduler: str | None = None
    imports: Imports = ()

    def run(
        self, function: Callable[[Item], Result], items: Sequence[Item], *, always_apart: bool = False
    ) -> Generator[Outcome[Item, Result], None, None]:
        """Outcomes as they finish. An item that fails, or kills its worker, does not stop the rest.

        A lone item or job is done in this process unless `always_apart` asks for a worker.
        """
        if self.scheduler and items:
            return _on_cluster(function, items, self.scheduler, self.imports)
        if items and (always_apart or (self.jobs > 1 and len(items) > 1)):
            return _in_processes(function, items, min(self.jobs, len(items)), self.imports)
        return (_attempt(function, item) for item in items)


def _attempt(function: Callable[[Item], Result], item: Item) -> Outcome[Item, Result]:
    try:
        return Outcome(item, function(item))
    except Exception as error:
        is_write_error = isinstance(error, WriteError)
        is_bad_input = isinstance(
            error, SnoozeError | FileNotFoundError | PermissionError | IsADirectoryError
        )
        if is_write_error or isinstance(error, ModelError) or users_frames(error):
            is_bad_input = False
        note = note_of(error)
        if details := traceback_to_show(error):
            note = replace(note, private_text=f"{note.in_full}\n{details}")
        return Outcome(item, error=note, is_bad_input=is_bad_input, is_write_error=is_write_error)


def _unpack_and_attempt(imports: Imports, task: bytes) -> Outcome[Any, Any]:
    for load in imports:
        load()
    return _attempt(*pickle.loads(task))


def _start_worker(environment: dict[str, str]) -> None:
    import multiprocessing

    keep_freed_memory()
    os.environ.update(environment)
    parent = multiprocessing.parent_process()

    def leave_with_parent() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started now never sees Ctrl-C, which is the parent's to handle."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int, imports: Imports
) -> Generator[Outcome[Item, Result], None, None]:
    import multiprocessing
    from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait

    # A pool a worker: when one dies, it is plain which item it held, and the others go on.
    new_pool = partial(
        ProcessPoolExecutor,
        1,
        multiprocessing.get_context("spawn"),
        _start_worker,
        (worker_environment(jobs),),
    )
    others = set(multiprocessing.active_children())
    waiting = deque(items)
    idle = [new_pool() for _ in range(jobs)]
    busy: dict[Any, tuple[Item, ProcessPoolExecutor]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                item = waiting.popleft()
                pool = idle.pop()
                with _interrupts_held():
                    busy[pool.submit(_unpack_and_attempt, imports, pickle.dumps((function, item)))] = (
                        item,
                        pool,
                    )
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                item, pool = busy.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    idle.append(new_pool())
                    yield Outcome(
                        item,
                        error=Note("its worker process died, perhaps for lack of memory; try fewer --jobs"),
                        is_lost=True,
                    )
                else:
                    idle.append(pool)
                    yield future.result()
    finally:
        for process in set(multiprocessing.active_children()) - others if busy else ():
            process.terminate()
        for pool in [*idle, *(pool for _, pool in busy.values())]:
            pool.shutdown(cancel_futures=True)


def _on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], address: str, imports: Imports
) -> Generator[Outcome[Item, Result], None, None]:
    with cluster.connected(address) as (client, topic):
        from distributed import KilledWorker, as_completed

        pending = {}
        for item in items:
            work = partial(_unpack_and_attempt, list(imports), pickle.dumps((function, item)))
            pending[client.submit(cluster.on_worker, work, topic, pure=False)] = item
        for future in as_completed(list(pending), loop=client.loop):
            item = pending.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(
                    item,
                    error=Note.of("the cluster could not run it (", note_of(error), ")"),
                    is_lost=isinstance(error, KilledWorker),
                )
            future.release()
            yield outcome
