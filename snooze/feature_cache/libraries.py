"""Telling installed libraries, which go by their installation, from a user's code, which is followed."""

import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from snooze.version import __version__

_OUR_PACKAGES = ("snooze", "snooze_training")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def is_installed(file: Path) -> bool:
    """Say whether a file is part of Python, or of a package that pip copied into it."""
    if file.is_relative_to(_STANDARD_LIBRARY):
        return True
    return "site-packages" in file.parts or "dist-packages" in file.parts


def installation_of(module: str) -> str | None:
    """Identify the installed library that has this module, without importing it. A user's module has none."""
    package = module.partition(".")[0]
    if package in _OUR_PACKAGES:
        return __version__
    if package in sys.builtin_module_names:
        return sys.version
    place = _place_of(package)
    if place is None or not is_installed(place):
        return None
    return _time_and_size(place)


def _place_of(package: str) -> Path | None:
    if module := sys.modules.get(package):
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    elif package.isidentifier() and (spec := find_spec(package)):
        places = [spec.origin, *(spec.submodule_search_locations or ())]
    else:
        places = []
    return next((Path(place) for place in places if place), None)


@cache
def _time_and_size(place: Path) -> str:
    """Unlike a version, these change whenever a package is installed again."""
    status = place.stat()
    return f"{status.st_mtime_ns} {status.st_size}"
