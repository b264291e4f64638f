"""The JSON sidecars that say what the codes in a BIDS table stand for."""

import json
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.system.files import read_text


def sidecars(table: Path) -> list[Path]:
    """The one beside a BIDS table, then those in the folders above it, the nearest first."""
    found = [table.with_suffix(".json")]
    parts = set(table.stem.split("_"))
    for folder in table.absolute().parents[:4] if table.stem.startswith("sub-") else ():
        shared = [path for path in folder.glob("*events.json") if set(path.stem.split("_")) <= parts]
        found += sorted(shared, key=lambda path: -len(path.stem))
    return [path for path in dict.fromkeys(path.absolute() for path in found) if path.is_file()]


def sidecar_levels(table: Path) -> dict[str, dict[str, str]]:
    """For each heading, what its codes stand for."""
    levels: dict[str, dict[str, str]] = {}
    for path in sidecars(table) if table.suffix.lower() == ".tsv" else ():
        try:
            content = json.loads(read_text(path))
        except (ValueError, RecursionError):
            raise SnoozeError(f"{path}: is not valid JSON, and {table.name} needs it; correct it") from None
        for heading, entry in content.items() if isinstance(content, dict) else ():
            if isinstance(entry, dict) and isinstance(entry.get("Levels"), dict):
                meanings = {
                    code: str(level.get("Description", "") if isinstance(level, dict) else level)
                    for code, level in entry["Levels"].items()
                }
                levels.setdefault(heading, meanings)
    return levels
