"""What the reference data hold, which public files each item is made from, and where they are looked for."""

import csv
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from snooze.inference.model_names import home
from snooze.system.files import PROJECT_ROOT

TABLES = Path(__file__).with_name("tables")
URL = "https://raw.githubusercontent.com"
CLIPS = "pieces.tsv's clips"
Row = Mapping[str, str]


@dataclass(frozen=True)
class Item:
    """A record's folder or a single file. `sources` are paths under `URL`."""

    path: str
    digest: str
    sources: Sequence[str]
    pieces: Sequence[Row] = ()  # of a record that is stitched from clips


@cache
def table(name: str) -> list[dict[str, str]]:
    with (TABLES / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@cache
def items() -> list[Item]:
    sources: dict[str, list[str]] = {}
    pieces: dict[str, list[Row]] = {}
    for row in table("files.tsv"):
        sources.setdefault(row["makes"], []).append(f"{row['repository']}/{row['commit']}/{row['path']}")
    for row in table("pieces.tsv"):
        path = f"{row['folder']}/{row['record']}"
        clip = sources[CLIPS][0] + row["clip"]
        pieces.setdefault(path, []).append(row | {"source": clip})
        sources.setdefault(path, []).append(clip)
    return [
        Item(
            row["path"], row["sha256"], list(dict.fromkeys(sources[row["path"]])), pieces.get(row["path"], ())
        )
        for row in table("digests.tsv")
    ]


def default_folder() -> Path:
    return home() / "reference-data"


def places() -> list[Path]:
    """Where the tests, the benchmarks and the scripts look, in order."""
    named = [os.environ.get("SNOOZE_REFERENCE_DATA"), "../shared/data"]
    return [*((PROJECT_ROOT / name).resolve() for name in named if name), default_folder()]


def find(path: str, folders: Sequence[Path]) -> Path | None:
    """The first folder in which that file or folder of the data is whole."""
    inside = [item.path for item in items() if Path(item.path).is_relative_to(path)]
    return next(
        (folder / path for folder in folders if all((folder / name).exists() for name in (path, *inside))),
        None,
    )
