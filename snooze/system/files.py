"""Writes that appear whole or not at all, and small file helpers."""

import codecs
import glob
import hashlib
import json
import os
import platform
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from snooze.errors import WriteError

StrPath = str | os.PathLike[str]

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


def remove_partials(target: Path) -> None:
    """Delete what killed writers of `target` left behind."""
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        if is_held(leftover):
            continue
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)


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
        if error.filename and str(error.filename) not in (str(temporary), str(target.parent)):
            raise
        raise WriteError(f"{target}: cannot be written ({error.strerror or error})") from error
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def locked(target: Path) -> Iterator[None]:
    """Keep other runs from changing `target` meanwhile. A run that is killed frees it.

    The locking libraries leave their files behind, and these folders are the user's.
    """
    path = target.with_name(f".{target.name}.lock")
    while True:
        with writing(target):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("a")
        with file:
            _lock(file.fileno(), target)
            # The last holder may have removed this file while it was being waited for.
            if _is_still_at(file.fileno(), path):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        path.unlink()
                return


def _lock(descriptor: int, target: Path) -> None:
    # Some systems and network disks have no locks, and then checksums and renames are the only guard.
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"waiting for another run that is writing {target}", file=sys.stderr, flush=True)
            fcntl.flock(descriptor, fcntl.LOCK_EX)


def _is_still_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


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
