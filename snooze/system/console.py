"""What is printed: messages and progress on stderr, and tables on stdout."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TypeVar

from snooze.system.files import size_in_words

Item = TypeVar("Item")
_SECONDS_BETWEEN_LINES = 30
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
    if listener := _listener.get():
        listener(message)


@contextmanager
def also_said_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass this thread's messages on, as a worker does to the user's terminal."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def printable(text: str) -> str:
    """Labels come from other people's files; they must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


@contextmanager
def progress(
    title: str, total: int, done: int = 0, *, in_bytes: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields the function to call after each piece of work, with its size if that is not 1."""
    # Bars from several worker processes would overwrite each other.
    if not sys.stderr.isatty() or multiprocessing.parent_process() or _listener.get():
        yield _lines(title, total, done, size_in_words if in_bytes else str)
        return
    from rich import progress as bars
    from rich.console import Console

    amounts = [bars.DownloadColumn(), bars.TransferSpeedColumn()] if in_bytes else [bars.MofNCompleteColumn()]
    columns = [bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), *amounts]
    with bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda amount=1: bar.advance(task, amount)


def _lines(title: str, total: int, done: int, words: Callable[[int], str]) -> Callable[..., None]:
    started = reported = time.monotonic()
    count = 0
    lock = threading.Lock()

    def advance(amount: int = 1) -> None:
        nonlocal count, reported
        with lock:
            count = count + amount
            now = time.monotonic()
            if amount and count > 0 and (now - reported >= _SECONDS_BETWEEN_LINES or done + count == total):
                left = timedelta(seconds=round((now - started) / count * (total - done - count)))
                say(f"{title}: {words(done + count)}/{words(total)}, {left} left")
                reported = now

    return advance


def tracked(items: Iterable[Item], title: str, total: int) -> Iterator[Item]:
    with progress(title, total) as advance:
        for item in items:
            yield item
            advance()


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
        )
