"""snooze-train reference-data."""

import argparse
from pathlib import Path

from snooze.errors import UsageError
from snooze.system.console import say
from snooze_training.reference_data.catalogue import URL, default_folder, items


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        help="the folder to build in (default: reference-data in SNOOZE_HOME)",
    )
    add(
        "--from",
        dest="source",
        metavar="DIR_OR_URL",
        default=URL,
        help=f"a folder or a mirror that is laid out like {URL}, which is the default",
    )
    add(
        "--only",
        metavar="PART",
        nargs="+",
        default=[],
        help="build only these folders or records, such as single-reras or sv-0001",
    )


def run(options: argparse.Namespace) -> int:
    from snooze_training.reference_data.build import build

    chosen = {
        part: [item for item in items() if f"/{part.strip('/')}/" in f"/{item.path}/"]
        for part in options.only
    }
    if unknown := [part for part, found in chosen.items() if not found]:
        raise UsageError(
            f"--only {unknown[0]}: there is no such part; there are stitched, single-reras and real-nights"
        )
    wanted = [item for item in items() if not chosen or any(item in found for found in chosen.values())]
    folder = options.output or default_folder()
    failures = build(folder, options.source, wanted)
    for path, why in failures.items():
        say(f"error: {path}: {why}")
    say(
        f"{len(wanted) - len(failures)} of {len(wanted)} records and files are built and checked"
        + ("; repeat the command to try the others again" if failures else "")
    )
    print(folder)
    return int(bool(failures))
