"""vec:DIR, a folder of answers that some model gave, as a .vec, a .npy or a .npz file for each record."""

import glob
import os
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note, some_of
from snooze.errors import SnoozeError, reading
from snooze.inference.card import Card
from snooze.inference.member import Member
from snooze.inference.rates import on_samples, step_of
from snooze.metrics.vec import count_lines, levels_by_organisers_rule, read_as_organisers_do, read_numbers
from snooze.records.claims import RECEIPTS, holder_of, name_in, possible_names
from snooze.records.recording import Recording
from snooze.system.pointers import refuse_pointer

_NPZ = ".probabilities.npz"


def answer_files(folder: Path, record_name: str, record: Path | None = None) -> list[Path]:
    """List a night's files. Given its `record`, they are found under the name that predict gave it there."""
    name = name_in(folder, record, record_name)
    if name is None:
        return []
    names = [name]
    # Files are often copied without .snooze. Then b_psg.vec is surely b's, and psg.vec may not be.
    if record and not holder_of(folder, name):
        names[:0] = reversed(possible_names(record.absolute())[1:])
    return next(filter(None, (_files_named(folder, name) for name in names)), [])


def _files_named(folder: Path, name: str) -> list[Path]:
    # predict may have left both a .vec and a .npz, and the .vec is the finer.
    for endings in ((".vec", ".npy"), (_NPZ,)):
        # Path.is_file raises on an overlong name.
        if found := list(filter(os.path.isfile, (folder / f"{name}{ending}" for ending in endings))):
            return found
    return []


class Answers(Member):
    """Nothing is known of how these were made, so their threshold is 0.5."""

    needs_signals = False

    def __init__(self, folder: Path, name: str, rate: float | None = None) -> None:
        super().__init__(folder, name, Card("answers", 1, [], {}, settings={"rate": rate} if rate else {}))
        self.rate = rate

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
        if self._has_a_line_a_sample(path):
            levels = read_as_organisers_do(path, recording.sample_count)[0]
            return {"arousal": levels / np.float32(1000)}
        values, rate = self._read(path)
        try:
            probabilities, _ = on_samples(values, rate, recording)
        except ValueError as fault:
            raise SnoozeError(f"{path}: {fault}") from None
        return {"arousal": _in_thousandths(probabilities)}

    def notes(self, recording: Recording) -> list[Note]:
        path = self._file(recording)
        if self._has_a_line_a_sample(path):
            notes = _notes_on_length(count_lines(path), recording.sample_count)
        else:
            values, rate = self._read(path)
            try:
                notes = step_of(values.size, rate, recording)[1] if values.size else []
            except ValueError as fault:
                raise SnoozeError(f"{path}: {fault}") from None
        other = path.with_name(f"{path.stem}{_NPZ}")
        if os.path.isfile(other) and other.stat().st_mtime > path.stat().st_mtime:  # noqa: PTH113
            notes.append(Note(f"it was used, although {other.name} is newer and may be another model's"))
        return [Note.of(f"{path.name} in {self.name}: ", note) for note in notes]

    def _has_a_line_a_sample(self, path: Path) -> bool:
        return path.suffix == ".vec" and self.rate is None

    def _read(self, path: Path) -> tuple[Array, float | None]:
        """Return a file's values, and their rate if the file or the user states it."""
        if path.suffix == ".vec":
            return read_numbers(path), self.rate
        with reading(path, "a NumPy array"):
            if path.suffix == ".npy":
                return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)), self.rate
            with np.load(path, allow_pickle=False) as arrays:
                values = arrays["arousal"]
                rate = float(arrays["rate"])
        if self.rate not in (None, rate):
            raise SnoozeError(f"{path}: states the rate {rate:g}, and not {self.rate:g}; leave the @ out")
        return values, rate

    def _file(self, recording: Recording) -> Path:
        found = answer_files(self.folder, recording.name, recording.path)
        if len(found) > 1:
            raise SnoozeError(
                f"{found[0]}: {found[1].name} is there too, so it is unclear which to use; keep one"
            )
        if found:
            refuse_pointer(found[0])
            return found[0]
        if namesakes := answer_files(self.folder, recording.name):
            raise SnoozeError(
                f"{namesakes[0]}: was predicted from another recording of that name; predict this one too, "
                f"or, if they are the same night, delete {self.folder / RECEIPTS}"
            )
        stem = recording.path.stem if recording.path else recording.name
        others = sorted(path.name for path in self.folder.glob(f"{glob.escape(stem)}.*"))
        raise SnoozeError(
            f"{self.folder / recording.name}.vec: not found, and there is no .npy or {_NPZ} file either"
            + (f"; {some_of(others)} cannot be taken for it" if others else "")
        )


def _in_thousandths(probabilities: Array) -> Array:
    """Round as the organisers' scorer does, once for each run of one value."""
    starts = np.flatnonzero(np.diff(probabilities, prepend=np.float32(-1)))
    rounded = levels_by_organisers_rule(probabilities[starts]) / np.float32(1000)
    return np.repeat(rounded, np.diff(starts, append=len(probabilities)))


def _notes_on_length(lines: int, sample_count: int) -> list[Note]:
    if lines == sample_count:
        return []
    repair = "filled with zeros" if lines < sample_count else "cut"
    return [
        Note(
            f"it has {lines} lines for {sample_count} samples, so it was {repair}, as the organisers did; "
            "state any other rate as vec:DIR@RATE"
        )
    ]
