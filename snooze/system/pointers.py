"""The stand-ins that Git LFS and git-annex leave in a clone for large files that were not fetched."""

import re
from contextlib import suppress
from pathlib import Path

from snooze.errors import SnoozeError

_MOST_BYTES = 1024
_LFS = re.compile(rb"version https://(git-lfs|hawser)\.github\.com/spec/")
# An unlocked file holds the object's path. So does a locked one's link, once a zip file has made it text.
_ANNEX = re.compile(rb"([\w./\\-]*[/\\])?annex[/\\]objects[/\\]")


def _stand_in_text(path: Path) -> bytes:
    """Read a small file, or else where a broken link leads."""
    with suppress(OSError):
        if path.is_symlink() and not path.exists():
            return bytes(path.readlink())
        if path.is_file() and path.stat().st_size <= _MOST_BYTES:
            return path.read_bytes()
    return b""


def pointer_kind(path: Path) -> str | None:
    """Say whether this is a "Git LFS" or a "git-annex" pointer. Any other path gives None."""
    text = _stand_in_text(path)
    if _LFS.match(text):
        return "Git LFS"
    if _ANNEX.match(text):
        return "git-annex"
    return None


def refuse_pointer(path: Path) -> None:
    """Raise SnoozeError for a pointer. Call it before looking for the file: one may be a broken link."""
    if kind := pointer_kind(path):
        command = "'git lfs pull'" if kind == "Git LFS" else "'git annex get' or 'datalad get'"
        raise SnoozeError(f"{path}: is a {kind} pointer, and not the file itself; fetch it with {command}")
