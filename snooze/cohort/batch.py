"""One function over a cohort's records. A bad record does not stop the rest, but a full disk does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TypeVar

from snooze.common.notes import Note
from snooze.errors import WriteError
from snooze.system.console import tracked
from snooze.system.workers import Workers

Result = TypeVar("Result")


class Batch:
    """`failures` says why each record failed, once the results have been taken."""

    def __init__(self, records: Sequence[Path], workers: Workers) -> None:
        # Workers on a cluster have their own current folder.
        self.records = [record.absolute() if workers.scheduler else record for record in records]
        self.failures: dict[Path, Note] = {}
        self._workers = workers

    def results(self, function: Callable[[Path], Result], title: str) -> Iterator[Result]:
        with closing(self._workers.run(function, self.records)) as outcomes:
            for outcome in tracked(outcomes, title, len(self.records)):
                if outcome.is_write_error:
                    raise WriteError(f"{outcome.error}. The run stopped there; repeat the command to go on")
                if outcome.error:
                    self.failures[outcome.item] = outcome.error
                elif outcome.result is not None:
                    yield outcome.result
