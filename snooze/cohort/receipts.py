"""What a folder of results remembers, in .snooze, of how each night's outputs were made."""

from pathlib import Path

from snooze.records import identity
from snooze.records.claims import RECEIPTS, SAMPLES, read_receipt, receipt_file
from snooze.system.files import write_json

__all__ = ["RECEIPTS", "Receipt"]


class Receipt:
    """One night's: which recording it is, and a stamp for each of its outputs, by the ending of its name."""

    def __init__(self, folder: Path, name: str) -> None:
        self.path = receipt_file(folder, name)
        self._stamps = read_receipt(folder, name)

    @property
    def samples_digest(self) -> str | None:
        return self._stamps.get(SAMPLES)

    def is_current(self, ending: str, key: str, output: Path) -> bool:
        return output.is_file() and self._stamps.get(ending) == identity.of_output(key, output)

    def stamp(self, ending: str, key: str, temporary: Path) -> None:
        """Note an output before it gets its name, since after that the file there may be another run's."""
        self._stamps[ending] = identity.of_output(key, temporary)

    def save(self, samples_digest: str) -> None:
        write_json(self.path, self._stamps | {SAMPLES: samples_digest})
