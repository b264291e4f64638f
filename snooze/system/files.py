"""Writes that appear whole or not at all, and small file helpers."""

import codecs
import errno
import glob
import hashlib
import json
import os
import platform
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from snooze.errors import WriteError

if TYPE_CHECKING:
    from filelock import BaseFileLock

StrPath = str | os.PathLike[str]
_SECONDS_OF_SILENT_WAITING = 1
_LEASE_SECONDS = 30

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the entry scripts and models/ inside the package; a checkout has them beside it.
PROJECT_ROOT = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parent


def _machine() -> str:
    return hashlib.sha256(platform.node().encode()).hexdigest()[:6]


def temporary_beside(target: Path) -> Path:
    return target.with_name(f".{target.name}.{_machine()}-{os.getpid()}-{os.urandom(3).hex()}.partial")


def is_held(partial: Path) -> bool:
    """Whether a temporary file's process still runs here, or has lately touched it from another machine."""
    writer = re.search(r"\.(\w{6})-(\d{1,9})-\w{6}\.\w+$", partial.name)
    if writer and writer[1] == _machine():
        import psutil

        return bool(psutil.pid_exists(int(writer[2])))
    with suppress(OSError):
        return bool(writer) and time.time() - partial.stat().st_mtime < 3600
    return False


def remove_partials(*targets: Path) -> None:
    """Delete what killed writers of these files left behind. Each folder is listed once."""
    names_by_folder: dict[Path, set[str]] = {}
    for target in targets:
        names_by_folder.setdefault(target.parent, set()).add(target.name)
    for folder, names in names_by_folder.items():
        for leftover in folder.glob(".*.partial"):
            if leftover.name[1:].rsplit(".", 2)[0] not in names or is_held(leftover):
                continue
            if leftover.is_dir():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)


def with_wildcards_expanded(paths: Iterable[StrPath]) -> list[Path]:
    """Expand * and ? as a shell would, since those of Windows do not. What matches nothing is kept."""
    expanded: list[Path] = []
    for text in (os.fspath(path) for path in paths):
        is_pattern = ("*" in text or "?" in text) and not os.path.lexists(text)
        matches = sorted(glob.glob(text.replace("[", "[[]"))) if is_pattern else []  # noqa: PTH207
        expanded += map(Path, matches or [text])
    return expanded


@contextmanager
def writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"{target}: cannot be written ({error.strerror or error})") from error


def size_in_words(byte_count: float) -> str:
    return f"{byte_count / 1e9:.1f} GB" if byte_count >= 1e9 else f"{byte_count / 1e6:.1f} MB"


def check_space(place: Path, byte_count: float, purpose: str) -> None:
    """`place` need not exist yet."""
    nearest = next(path for path in (place.absolute(), *place.absolute().parents) if path.exists())
    if byte_count > (free := shutil.disk_usage(nearest).free):
        raise WriteError(
            f"{place}: not enough free space: {purpose} needs {size_in_words(byte_count)} and the disk has "
            f"{size_in_words(free)}; free some space or choose another folder"
        )


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `target` if the block succeeds."""
    if target.suffix == ".partial":
        yield target  # a caller already guards it
        return
    temporary = temporary_beside(target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        if error.filename and Path(error.filename) not in (temporary, *target.parents):
            raise
        raise WriteError(f"{target}: cannot be written ({error.strerror or error})") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def locked(target: Path, *, says_it_waits: bool = True) -> Iterator[None]:
    """Keep other runs from changing `target` meanwhile. A run that is killed frees it."""
    import filelock

    path = target.with_name(f".{target.name}.lock")
    waiting = f"waiting for another run that is writing {target}" if says_it_waits else ""
    with writing(target):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # The marker that filelock falls back on is never freed if its job dies on another machine.
            lock = _acquired(filelock.FileLock(path, fallback_to_soft=False), waiting)
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
            _warn_of_no_locks(error.strerror)
            lease = filelock.SoftFileLease(
                path.with_suffix(".lease"),
                lease_duration=_LEASE_SECONDS,
                heartbeat_interval=_LEASE_SECONDS / 10,
            )
            lock = _acquired(lease, waiting)
    try:
        yield
    finally:
        # These folders are the user's. A run that is waiting notices that the file has gone.
        with suppress(OSError):
            path.unlink()
        lock.release()


def _acquired(lock: "BaseFileLock", waiting: str) -> "BaseFileLock":
    try:
        lock.acquire(timeout=_SECONDS_OF_SILENT_WAITING)
    except TimeoutError:
        if waiting:
            print(waiting, file=sys.stderr, flush=True)
        lock.acquire()
    return lock


@cache
def _warn_of_no_locks(cause: str) -> None:
    print(
        f"warning: this file system refuses locks ({cause}), so runs take turns by marker files; "
        f"one that has been silent for {_LEASE_SECONDS} s is taken for dead",
        file=sys.stderr,
        flush=True,
    )


@contextmanager
def atomic_folder(target: Path) -> Iterator[Path]:
    """Yield an empty folder that replaces `target` if the block succeeds."""
    temporary = temporary_beside(target)
    # Not named as a partial: after a kill between the two renames, it is the only copy.
    previous = temporary.with_suffix(".previous")
    temporary.mkdir(parents=True)
    try:
        yield temporary
        with locked(target):
            if target.exists():
                target.rename(previous)
            try:
                temporary.rename(target)
            except BaseException:
                if previous.exists():
                    previous.rename(target)
                raise
        shutil.rmtree(previous, ignore_errors=True)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def write_text(target: Path, text: str) -> None:
    with atomic_file(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def write_json(target: Path, content: object) -> None:
    """Write strict JSON: NaN and infinities become null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    write_text(target, json.dumps(finite, indent=2) + "\n")


def read_text(path: Path) -> str:
    """Decode a text file as editors and spreadsheets save it."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if data.count(0) > len(data) // 4:
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", errors="replace")
    return decode(data)


def decode(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*parts: object) -> str:
    """A short, stable key for JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]
