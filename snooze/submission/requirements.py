"""The packages that an entry needs, at the versions that are installed here."""

import subprocess
import sys
import tomllib
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from snooze.errors import SnoozeError
from snooze.system.files import PROJECT_ROOT


def with_dependencies(packages: Iterable[str], *, skips_absent: bool = False) -> list[str]:
    """Pin these packages, and all that they need in turn.

    `skips_absent` is for a model that has been seen to work without a package that another asks for.
    """
    waiting = list(map(Requirement, packages))
    seen: set[tuple[str, str]] = set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for extra in {"", *requirement.extras}:
            if (name, extra) in seen:
                continue
            try:
                needs = map(Requirement, metadata.requires(name) or [])
            except metadata.PackageNotFoundError:
                if skips_absent:
                    continue
                raise SnoozeError(
                    f"{name} is not installed, so its version is unknown; run ./setup.sh"
                ) from None
            seen.add((name, extra))
            waiting += [
                need for need in needs if need.marker is None or need.marker.evaluate({"extra": extra})
            ]
    # A local build, such as 2.13.0+cpu, is in no index under that name.
    return sorted({f"{name}=={metadata.version(name).partition('+')[0]}" for name, _ in seen})


def pinned_requirements() -> list[str]:
    """Pin what Snooze itself needs."""
    project = tomllib.loads((PROJECT_ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return with_dependencies(project["dependencies"])


def by_package(pins: Iterable[str]) -> dict[str, str]:
    """Index pins by their package, and refuse two versions of one."""
    found: dict[str, str] = {}
    for pin in pins:
        if (other := found.setdefault(pin.partition("==")[0], pin)) != pin:
            raise SnoozeError(f"these models need both {other} and {pin}; train them with the same packages")
    return found


def download_wheels(folder: Path, models_pins: Sequence[str]) -> list[Path]:
    """Fetch the wheels of Snooze's packages and of a model's.

    Where the two differ, the model's version holds.
    """
    pins = by_package(pinned_requirements()) | by_package(models_pins)
    command = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--only-binary=:all:",
        "--dest",
        str(folder),
    ]
    if not models_pins:
        # Another build of a model's package may need more than the installed one. Ours do not.
        command.append("--no-deps")
    finished = subprocess.run([*command, *pins.values()], capture_output=True, text=True, check=False)
    if finished.returncode:
        cause = (finished.stderr.strip().splitlines() or ["pip failed"])[-1]
        raise SnoozeError(f"--offline could not fetch the wheels ({cause}); packing needs pip and its index")
    return sorted(folder.glob("*.whl"))
