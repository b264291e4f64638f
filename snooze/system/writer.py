"""The one way in which a command writes its results, so that nobody's file is lost."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.system.files import atomic_file, remove_partials

IsOurs = Callable[[Path], bool]


class Writer:
    """Writes files whole, and never over one of the run's `inputs`.

    It clears what a killed run left of each file, unless that was done for a whole cohort at once.
    """

    def __init__(self, inputs: Iterable[Path] = (), *, clears_leftovers: bool = True) -> None:
        self._unlisted_inputs = inputs
        self._clears_leftovers = clears_leftovers

    def check(self, target: Path, is_ours: IsOurs | None = None) -> None:
        """Refuse a target that must not be replaced. `is_ours` says whether a file there is Snooze's."""
        if target.is_dir():
            raise SnoozeError(f"{target}: is a folder, where a file is to be written; choose another name")
        if not target.is_file():
            return
        if self._is_input(target):
            raise SnoozeError(
                f"{target}: is read by this run, so it was not replaced; write the results somewhere else"
            )
        if is_ours and target.stat().st_size and not is_ours(target):
            raise SnoozeError(
                f"{target}: exists, and is not as Snooze wrote it; move it away or choose another "
                "folder with -o"
            )

    def check_folder(self, target: Path) -> None:
        """Refuse to replace a folder that holds one of the run's inputs."""
        if not target.is_dir():
            return
        for path in self._inputs:
            if os.path.isfile(path) and path.resolve().is_relative_to(target.resolve()):  # noqa: PTH113
                raise SnoozeError(
                    f"{target}: holds {path.name}, which is read by this run, so it was not replaced; "
                    "write the results somewhere else"
                )

    @contextmanager
    def file(self, target: Path, is_ours: IsOurs | None = None) -> Iterator[Path]:
        """Yield a temporary path that becomes `target` if the block succeeds."""
        self.check(target, is_ours)
        if self._clears_leftovers:
            remove_partials(target)
        with atomic_file(target) as temporary:
            yield temporary

    @cached_property
    def _inputs(self) -> list[Path]:
        # Listing a cohort's files takes time, and is needless unless something is about to be replaced.
        return list(self._unlisted_inputs)

    def _is_input(self, target: Path) -> bool:
        for path in self._inputs:
            with suppress(OSError):
                if target.samefile(path):
                    return True
        return False


@contextmanager
def leftovers_cleared(targets: Sequence[Path]) -> Iterator[None]:
    """Clear what killed runs left of a cohort's files, and afterwards what this run's killed workers did."""
    remove_partials(*targets)
    try:
        yield
    finally:
        remove_partials(*targets)
