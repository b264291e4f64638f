"""What the benchmarks share: their inputs, and running a whole process."""

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_info

from snooze.downloads.winner import URL, install
from snooze.submission.sandbox import Run, run_limited
from snooze.system.threads import core_count
from snooze_training.export.versions import processor
from snooze_training.reference_data import catalogue

ROOT = Path(__file__).resolve().parents[1]
BIN = Path(sys.executable).parent
WORK = ROOT / ".snooze-work" / "benchmarks"
NIGHT_HOURS = 7.7
_MOST_MEGABYTES = 16_000  # for a command and its children together


def reference(part: str) -> Path:
    if found := catalogue.find(part, catalogue.places()):
        return found
    sys.exit(
        f"the reference data have no {part}; see 'snooze-train reference-data' and SNOOZE_REFERENCE_DATA"
    )


def winner() -> Path:
    """The winner's model folder, made on first use."""
    folder = WORK / "winner"
    files = catalogue.find("published-drcnn", catalogue.places())
    return folder if folder.is_dir() else install(str(files or URL), folder, WORK / "downloads")


def unseen_nights(count: int = 10) -> list[Path]:
    """The simulated nights that no shipped model has trained on, made on first use."""
    folder = ROOT / "simulated" / "unseen"
    nights = [folder / name / f"{name}.hea" for name in (f"sim2-{n + 1:04d}" for n in range(count))]
    if not nights[-1].is_file():
        arguments = ["simulate", "-o", folder, "--records", count, "--seed", 2]
        subprocess.run([BIN / "snooze", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return nights


def whole_process(command: Sequence[object], folder: Path, **environment: object) -> Run:
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    run = run_limited(list(map(str, command)), folder, megabytes=_MOST_MEGABYTES, environment=settings)
    if run.failure:
        sys.exit(f"{command[0]} {run.failure}:\n{run.output}")
    return run


def hardware() -> str:
    # The environment can pin an older kernel, which slows NumPy and understates the machine's rate.
    kernel = next((pool["architecture"] for pool in threadpool_info() if "architecture" in pool), "default")
    python = f"Python {platform.python_version()}"
    return f"{core_count()} cores of {processor()}, BLAS's {kernel} kernel, {python}"


def chosen_parts(parser: argparse.ArgumentParser, parts: Sequence[str]) -> argparse.Namespace:
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="default: all of them")
    return parser.parse_args()


def print_markdown(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (headings, ["---"] * len(headings), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)
