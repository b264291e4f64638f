"""Listing and pruning the cache, and the claims by which a running job keeps its files from that."""

import json
import os
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.system.files import is_held, locked, temporary_beside, write_json
from snooze_training import code_identity
from snooze_training.data.cache import LAYOUT_VERSION

_CLAIMS = "in-use"
MEMOS = "identities"
_SECONDS_BETWEEN_RENEWALS = 60


@dataclass(frozen=True)
class Entry:
    """One record's files for one method, or a teacher's outputs for it."""

    method: str
    files: Sequence[Path]
    size: int
    last_used: float
    is_in_use: bool
    is_stale: bool  # unfinished, or made by code that has changed since, so that no run can use it


@contextmanager
def claimed(cache: Path) -> Iterator["Claim"]:
    """The claim lasts as long as this process does, or for an hour after it if seen from another machine."""
    claim = Claim(temporary_beside(cache / _CLAIMS / "claim").with_suffix(".json"))
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_SECONDS_BETWEEN_RENEWALS):
            with suppress(OSError):
                os.utime(claim.path)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield claim
    finally:
        done.set()
        claim.path.unlink(missing_ok=True)


class Claim:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._keys: set[str] = set()

    def add(self, keys: Iterable[str]) -> None:
        self._keys |= set(keys)
        with locked(self.path.parent):
            write_json(self.path, sorted(self._keys))


def _claimed_keys(cache: Path) -> set[str]:
    keys = set()
    for path in filter(is_held, (cache / _CLAIMS).glob(".claim.*.json")):
        with suppress(FileNotFoundError):
            keys |= set(json.loads(path.read_text()))
    return keys


def _is_stale(files: Sequence[Path]) -> bool:
    if any(file.suffix == ".npz" for file in files):
        return False
    with suppress(OSError, ValueError, KeyError, StopIteration):
        index = json.loads(next(file for file in files if file.suffix == ".json").read_text())
        return index["layout"] != LAYOUT_VERSION or code_identity.is_outdated(index["code"])
    return True


def entries(cache: Path) -> list[Entry]:
    in_use = _claimed_keys(cache)
    grouped: dict[tuple[str, str], dict[Path, os.stat_result]] = {}
    for file in cache.glob("*/*"):
        if file.parent.name not in (_CLAIMS, MEMOS, "checksums") and file.is_file():
            with suppress(FileNotFoundError):
                status = file.stat()
                grouped.setdefault((file.parent.name, file.name.lstrip(".").partition(".")[0]), {})[file] = (
                    status
                )
    return [
        Entry(
            method,
            list(files),
            sum(status.st_size for status in files.values()),
            max(status.st_mtime for status in files.values()),
            key in in_use or method in in_use or any(map(is_held, files)),
            _is_stale(list(files)),
        )
        for (method, key), files in sorted(grouped.items())
    ]


def prune(cache: Path, methods: Sequence[str], unused_days: float | None) -> tuple[list[Entry], list[Entry]]:
    """Remove what is stale, or unused for that long. Return what went, and what a running job kept."""
    oldest = -1.0 if unused_days is None else time.time() - 86_400 * unused_days
    # No job can claim anything between the look at the claims and the removal.
    with locked(cache / _CLAIMS):
        chosen = [
            entry
            for entry in entries(cache)
            if (entry.is_stale or entry.last_used <= oldest) and (not methods or entry.method in methods)
        ]
        removed = [entry for entry in chosen if not entry.is_in_use]
        for file in (file for entry in removed for file in entry.files):
            file.unlink(missing_ok=True)
    return removed, [entry for entry in chosen if entry.is_in_use]
