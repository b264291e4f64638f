"""The results on disk, as FUNCTION/KEY/INPUTS.zip. A zip file has checksums, so that damage is noticed."""

import json
import os
import pickle
import re
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.errors import WriteError
from snooze.system.files import atomic_file, digest, remove_partials

OFF = "off"
# A model's code may change the current folder.
_FIRST_FOLDER = Path.cwd()
# The checkpoints and the model may have to fit on the same disk.
_BYTES_LEFT_FREE = 500_000_000


@dataclass(frozen=True)
class Inputs:
    """The digests of what a function was seen to read, besides that which its key covers."""

    attributes: dict[str, dict[str, str]]  # by parameter, and then by the attribute of that night
    files: dict[str, str]


def cache_folder() -> Path | None:
    """Return the folder of all results, or None if the cache is switched off."""
    stated = os.environ.get("SNOOZE_CACHE")
    if stated == OFF:
        return None
    if stated:
        parent = Path(stated)
    elif home := os.environ.get("SNOOZE_HOME"):
        parent = Path(home, "cache")
    else:
        from platformdirs import user_cache_path

        parent = user_cache_path("snooze", appauthor=False)
    # A folder that is ours alone, so that clearing it takes nothing of the user's.
    return _FIRST_FOLDER / parent.expanduser() / "snooze-features"


def folder_name(function_name: str) -> str:
    return re.sub(r"[^\w.]", "", function_name)[-100:]


def stored_results(folder: Path) -> Iterator[tuple[Path, Inputs]]:
    """Yield each readable result under one key."""
    with suppress(OSError):
        for path in sorted(folder.glob("*.zip")):
            if inputs := _read_inputs(path):
                yield path, inputs


def _read_inputs(path: Path) -> Inputs | None:
    with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage can raise any type of error
        return Inputs(**json.loads(archive.read("inputs.json")))
    return None


def read_result(path: Path) -> object:
    with zipfile.ZipFile(path) as archive:
        result = pickle.loads(archive.read("result.pickle"))
    with suppress(OSError):
        os.utime(path)
    return result


def write_result(folder: Path, inputs: Inputs, pickled: bytes) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(folder).free < len(pickled) + _BYTES_LEFT_FREE:
        raise WriteError("its disk is nearly full")
    path = folder / f"{digest(vars(inputs))}.zip"
    remove_partials(path)
    with atomic_file(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr("inputs.json", json.dumps(vars(inputs)))
        archive.writestr("result.pickle", pickled)


@dataclass(frozen=True)
class StoredFunction:
    """All that is kept for functions of one name, whatever their code was."""

    folder: Path
    result_count: int
    byte_count: int
    last_used: float

    def remove(self) -> None:
        """A job that is running computes again what it misses."""
        shutil.rmtree(self.folder, ignore_errors=True)


def stored_functions(cache: Path) -> Iterator[StoredFunction]:
    for folder in sorted(cache.glob("*/")):
        statuses = {}
        for file in folder.glob("*/*"):
            with suppress(FileNotFoundError):
                statuses[file] = file.stat()
        yield StoredFunction(
            folder,
            sum(file.suffix == ".zip" for file in statuses),
            sum(status.st_size for status in statuses.values()),
            max(status.st_mtime for status in (folder.stat(), *statuses.values())),
        )
