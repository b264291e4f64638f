"""vec:DIR, a folder of answers that some model gave, as a .vec or a .npy file for each record."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import SnoozeError, reading
from snooze.inference.card import Card
from snooze.inference.member import Member, fault_in, spread_evenly
from snooze.metrics.vec import count_lines, levels_by_organisers_rule, read_as_organisers_do
from snooze.records.recording import Recording

_ENDINGS = (".vec", ".npy")


def answer_files(folder: Path, record_name: str) -> list[Path]:
    return [path for ending in _ENDINGS if (path := folder / f"{record_name}{ending}").is_file()]


class Answers(Member):
    """Nothing is known of how these were made, so their threshold is 0.5."""

    needs_signals = False

    def __init__(self, folder: Path, name: str) -> None:
        super().__init__(folder, name, Card("answers", 1, [], {}))

    def unusable_reason(self, output: str, recording: Recording) -> str:
        return "" if output in self.outputs else "does not exist"

    def predict(
        self,
        recording: Recording,
        outputs: Sequence[str],
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        path = self._file(recording)
        if path.suffix == ".vec":
            levels = read_as_organisers_do(path, recording.sample_count)[0]
            return {"arousal": levels / np.float32(1000)}
        with reading(path, "a NumPy array"):
            values = np.load(path, mmap_mode="r", allow_pickle=False)
            fault = fault_in(values, recording.sample_count)
        if fault:
            raise SnoozeError(f"{path}: {fault}")
        levels = levels_by_organisers_rule(np.asarray(values, np.float32))
        return {"arousal": spread_evenly(levels / np.float32(1000), recording.sample_count)}

    def notes(self, recording: Recording) -> list[Note]:
        path = self._file(recording)
        if path.suffix != ".vec":
            return []
        lines = count_lines(path)
        if lines == recording.sample_count:
            return []
        repair = "filled with zeros" if lines < recording.sample_count else "cut"
        return [
            Note(
                f"{path.name} in {self.name} has {lines} lines for {recording.sample_count} "
                "samples, so it was "
                f"{repair}, as the organisers did; answers at another rate belong in a .npy file"
            )
        ]

    def _file(self, recording: Recording) -> Path:
        found = answer_files(self.folder, recording.name)
        if not found:
            raise SnoozeError(
                f"{self.folder / recording.name}.vec: not found, and there is no .npy file either"
            )
        if len(found) > 1:
            raise SnoozeError(
                f"{found[0]}: {found[1].name} is there too, so it is unclear which to use; keep one"
            )
        return found[0]
