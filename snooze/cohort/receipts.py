"""What a folder of results remembers, in .snooze, of how each night's outputs were made."""

import json
from pathlib import Path
from typing import Any

from snooze.records import identity
from snooze.system.files import write_json

RECEIPTS = ".snooze"
_SAMPLES = "samples"


def _read_or_empty(path: Path) -> dict[str, Any]:
    """Read a JSON object. A lost or damaged one only means that the work is done again."""
    try:
        content = json.loads(path.read_text())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


class Receipt:
    """One night's: which recording it is, and a stamp for each of its outputs, by the ending of its name."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = folder / RECEIPTS / f"{name}.json"
        self._stamps = _read_or_empty(self.path)

    @property
    def samples_digest(self) -> str | None:
        return self._stamps.get(_SAMPLES)

    def is_current(self, ending: str, key: str, output: Path) -> bool:
        return output.is_file() and self._stamps.get(ending) == identity.of_output(key, output)

    def stamp(self, ending: str, key: str, temporary: Path) -> None:
        """Note an output before it gets its name, since after that the file there may be another run's."""
        self._stamps[ending] = identity.of_output(key, temporary)

    def save(self, samples_digest: str) -> None:
        write_json(self.path, self._stamps | {_SAMPLES: samples_digest})
