"""The wheels of an offline entry: exactly the versions that this installation runs on."""

import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from snooze.errors import SnoozeError
from snooze.system.files import PROJECT_ROOT

PYTHON_COMMAND = f"python{sys.version_info.major}.{sys.version_info.minor}"


def pinned_requirements() -> list[str]:
    project = tomllib.loads((PROJECT_ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    waiting = [Requirement(text) for text in project["dependencies"]]
    seen: set[tuple[str, str]] = set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        for extra in {"", *requirement.extras}:
            if (name, extra) in seen:
                continue
            seen.add((name, extra))
            try:
                needs = map(Requirement, metadata.requires(name) or [])
            except metadata.PackageNotFoundError:
                raise SnoozeError(
                    f"{name} is not installed, so its version is unknown; run ./setup.sh"
                ) from None
            waiting += [
                need for need in needs if need.marker is None or need.marker.evaluate({"extra": extra})
            ]
    return sorted({f"{name}=={metadata.version(name)}" for name, _ in seen})


def download_wheels(folder: Path) -> list[Path]:
    command = [
        sys.executable,
        "-m",
        "pip",
        "download",
        "--quiet",
        "--no-deps",
        "--only-binary=:all:",
        "--dest",
        str(folder),
    ]
    finished = subprocess.run([*command, *pinned_requirements()], capture_output=True, text=True, check=False)
    if finished.returncode:
        cause = (finished.stderr.strip().splitlines() or ["pip failed"])[-1]
        raise SnoozeError(f"--offline could not fetch the wheels ({cause}); packing needs pip and its index")
    return sorted(folder.glob("*.whl"))
