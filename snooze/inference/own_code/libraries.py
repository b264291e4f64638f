"""Telling the files of Python, Snooze and installed libraries from those of a user's project."""

import os
import sys
import sysconfig
from functools import cache
from pathlib import Path

_INSTALL_FOLDERS = (f"{os.sep}site-packages{os.sep}", f"{os.sep}dist-packages{os.sep}")


def is_library(path: str | Path) -> bool:
    """A package that was installed with `pip install -e` is none, since its files are still the user's."""
    text = f"{path}{os.sep}"
    return text.startswith(_library_folders()) or any(name in text for name in _INSTALL_FOLDERS)


@cache
def _library_folders() -> tuple[str, ...]:
    snooze = Path(__file__).parents[2]
    ours = [snooze, snooze.parent / "training" / "snooze_training"]
    python = [Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib")]
    # As `pip install --target` leaves them.
    targets = [Path(folder).absolute() for folder in sys.path if any(Path(folder).glob("*.dist-info/RECORD"))]
    folders = [*ours, *python, *targets]
    return tuple({f"{form}{os.sep}" for folder in folders for form in (folder, folder.resolve())})
