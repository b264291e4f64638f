"""Which night has which name in a folder of results, as that folder remembers it in .snooze."""

import json
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from snooze.errors import SnoozeError
from snooze.records import identity
from snooze.records.formats import open_record

RECEIPTS = ".snooze"
SAMPLES = "samples"  # a receipt's entry for the digest of its night's samples


def place_of(record: Path) -> Path:
    """Say where a record is, however its path was typed. A link to it is a record of its own."""
    return record.parent.resolve() / record.name


def claim_file(folder: Path, name: str) -> Path:
    return folder / RECEIPTS / f"{name}.record"


def holder_of(folder: Path, name: str) -> Path | None:
    """Return the record that has this name in the folder, if any has."""
    try:
        place = os.fsdecode(claim_file(folder, name).read_bytes())
    except OSError:
        return None
    return Path(place) if place else None


def receipt_file(folder: Path, name: str) -> Path:
    return folder / RECEIPTS / f"{name}.json"


def read_receipt(folder: Path, name: str) -> dict[str, Any]:
    """Read a JSON object. A lost or damaged one only means that the work is done again."""
    try:
        content = json.loads(receipt_file(folder, name).read_text())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def name_in(folder: Path, record: Path | None, usual_name: str) -> str | None:
    """Say what a night's outputs are called in a folder. It is None if its usual name is another night's."""
    if record is None or not (folder / RECEIPTS).is_dir():
        return usual_name
    if holder_of(folder, usual_name) == place_of(record):
        return usual_name
    by_place, by_samples = _names(folder, (folder / RECEIPTS).stat().st_mtime_ns)
    if place_of(record) in by_place:
        return by_place[place_of(record)]
    # The night may have been moved or copied since. Without its signals, only its name can tell.
    try:
        samples = identity.of_samples(open_record(record))
    except (SnoozeError, OSError):
        is_shared = sum(place.stem == record.stem for place in by_place) > 1
        return None if is_shared and usual_name == record.stem else usual_name
    stated = read_receipt(folder, usual_name).get(SAMPLES)
    if stated == samples:
        return usual_name
    return by_samples.get(samples, None if stated else usual_name)


@lru_cache(maxsize=16)
def _names(folder: Path, modified: int) -> tuple[dict[Path, str], dict[str, str]]:
    """List a folder's names by their records' places and by their samples, once until it is `modified`."""
    by_place = {}
    by_samples = {}
    for claim in sorted((folder / RECEIPTS).glob("*.record")):
        if holder := holder_of(folder, claim.stem):
            by_place[holder] = claim.stem
        with suppress(KeyError, TypeError):
            by_samples[read_receipt(folder, claim.stem)[SAMPLES]] = claim.stem
    return by_place, by_samples


def possible_names(record: Path) -> list[str]:
    """List a record's own name, then that with one of its folders after another before it."""
    folders = Path(os.path.normpath(record)).parts[1:-1]
    return ["_".join([*folders[len(folders) - depth :], record.stem]) for depth in range(len(folders) + 1)]
