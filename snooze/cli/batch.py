"""Running over a cohort with progress, and listing what failed at the end."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from snooze.cli.common import say
from snooze.cli.progress import tracked
from snooze.system.workers import Workers

Result = TypeVar("Result")


class Batch:
    def __init__(self, records: Sequence[Path], options: argparse.Namespace) -> None:
        # Workers on a cluster have their own current folder.
        self._records = [record.absolute() if options.scheduler else record for record in records]
        self._workers = Workers(options.jobs, options.scheduler)
        self.failures: dict[str, str] = {}

    def results(self, function: Callable[[Path], Result], title: str) -> Iterator[Result]:
        for outcome in tracked(self._workers.run(function, self._records), title, len(self._records)):
            if outcome.result is None:
                self.failures[str(outcome.item)] = outcome.error
            else:
                yield outcome.result

    def exit_status(self) -> int:
        if self.failures and len(self._records) > 1:
            say(f"{len(self.failures)} of {len(self._records)} records failed:")
        for record, error in sorted(self.failures.items()):
            say(f"error: {error}" if Path(record).stem in error else f"error: {record}: {error}")
        return int(bool(self.failures))
