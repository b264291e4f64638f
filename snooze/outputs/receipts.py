"""A receipt ties each of a record's outputs to the input, model and options that made it."""

import json
from collections.abc import Callable
from pathlib import Path

from snooze.system.files import atomic_file, digest, remove_partials, write_json

FOLDER = ".snooze"


class Receipt:
    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / FOLDER / f"{name}.json"
        # A lost or damaged receipt only means that the work is done again.
        try:
            self._stamps = {
                ending: stamp for ending, stamp in json.loads(self._path.read_text()).items() if stamp
            }
        except (OSError, ValueError, AttributeError):
            self._stamps = {}

    def vouches_for(self, ending: str, key: str, output: Path) -> bool:
        return output.is_file() and self._stamps.get(ending) == _stamp(key, output)

    def write(self, ending: str, key: str, output: Path, writer: Callable[[Path], None]) -> None:
        """Stamped before it gets its name: after that, the file there may be another run's."""
        remove_partials(output)
        with atomic_file(output) as temporary:
            writer(temporary)
            self._stamps[ending] = _stamp(key, temporary)

    def save(self) -> None:
        remove_partials(self._path)
        write_json(self._path, self._stamps)


def _stamp(key: str, file: Path) -> str:
    facts = file.stat()
    return digest(key, facts.st_size, facts.st_mtime_ns, facts.st_ino)
