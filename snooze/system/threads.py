"""Work inside one record, spread over the cores that this process may use."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from snooze.errors import UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a few channels of a night, so memory would grow with a large machine's cores.
_DEFAULT_LIMIT = 8


def thread_count() -> int:
    if chosen := os.environ.get("SNOOZE_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise UsageError(f"SNOOZE_THREADS is {chosen!r}; it must be a whole number from 1")
        return int(chosen)
    return min(core_count(), _DEFAULT_LIMIT)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order. BLAS stays on one thread, so results do not depend on the thread count."""
    with _libraries().limit(limits=1, user_api="blas"):
        if thread_count() == 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(thread_count())
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)


def spans(total: int, size: int) -> list[slice]:
    """Cut range(total) into slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]
