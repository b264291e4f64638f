"""Progress on stderr: a bar with the time left on a terminal, plain lines in a log."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from snooze.cli.common import say

Item = TypeVar("Item")
_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each piece of work."""
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
        )
        with Progress(*columns, console=console, redirect_stdout=False, speed_estimate_period=600) as bar:
            task = bar.add_task(title, total=total, completed=done)
            yield lambda: bar.advance(task)
        return
    started = reported = time.monotonic()
    count = 0

    def advance() -> None:
        nonlocal count, reported
        count, now = count + 1, time.monotonic()
        if now - reported >= _SECONDS_BETWEEN_LINES or done + count == total:
            left = timedelta(seconds=round((now - started) / count * (total - done - count)))
            say(f"{title}: {done + count}/{total}, {left} left")
            reported = now

    yield advance


def tracked(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    with progress(title, total) as advance:
        for item in items:
            yield item
            advance()
