"""Predicting one record of a cohort, unless its outputs are already up to date."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from snooze.cohort.reading import NightFiles, RecordReader
from snooze.cohort.receipts import RECEIPTS, Receipt
from snooze.common.notes import Note
from snooze.errors import SnoozeError
from snooze.inference.estimates import Estimates, estimate, fallback_model
from snooze.inference.model import ModelSource
from snooze.metrics.probabilities_file import write_probabilities
from snooze.metrics.vec import write_vec
from snooze.records import identity
from snooze.records.recording import Recording, mapping_lines
from snooze.system import our_files
from snooze.system.files import digest
from snooze.system.writer import IsOurs, Writer
from snooze.version import __version__

VEC = ".vec"
NPZ = ".probabilities.npz"
Formatters = dict[str, Callable[[Path], None]]  # by ending


@dataclass(frozen=True)
class Prediction:
    """What there is to tell of one night. `lines` say which signals and which review were taken."""

    name: str
    was_up_to_date: bool = False
    lines: Sequence[str] = ()
    notes: Sequence[Note] = ()
    summary: Mapping[str, Any] | None = None
    has_unused_scoring: bool = False


@dataclass(frozen=True)
class Predictor:
    """Writes a record's probabilities into `folder`. It is called with the record, here or on a worker.

    `inputs` are the files that the command reads for every night.
    """

    # Every ending that may be written, and how to know that a file with it is Snooze's.
    endings: ClassVar[Mapping[str, IsOurs | None]] = {VEC: None, NPZ: our_files.is_probabilities}

    model: ModelSource
    folder: Path
    reader: RecordReader
    inputs: Sequence[Path] = field(default=(), kw_only=True)
    probabilities: str = field(default="vec", kw_only=True)
    force: bool = field(default=False, kw_only=True)

    def targets(self, names: Iterable[str]) -> list[Path]:
        """List every file that may be written for the nights of these names."""
        targets = []
        for name in names:
            targets.append(self.folder / RECEIPTS / f"{name}.json")
            targets += [self.path(name, ending) for ending in self.endings]
        return targets

    def path(self, name: str, ending: str) -> Path:
        return self.folder / f"{name}{ending}"

    def __call__(self, record: Path) -> Prediction:
        files = self.reader.open(record)
        return self.update(files, self.keys(files), partial(self.predict, files))

    def keys(self, files: NightFiles) -> dict[str, str]:
        """Digest what each wanted output depends on, by its ending."""
        if self.probabilities == "vec":
            return {VEC: self._vec_key(files)}
        if self.probabilities == "npz":
            return {NPZ: self.estimates_key(files)}
        return {}

    def _vec_key(self, files: NightFiles) -> str:
        large_files = [*files.stored.files, *self.model.answer_files(files.name, files.stored.path)]
        signals = [files.samples_digest, *map(identity.of_large_file, large_files)]
        return digest(__version__, self.model.identity, signals, self.reader.channels)

    def estimates_key(self, files: NightFiles) -> str:
        """Digest what all three outputs depend on."""
        return digest(self._vec_key(files), fallback_model().identity)

    def update(
        self,
        files: NightFiles,
        keys: Mapping[str, str],
        make: Callable[[Sequence[str]], tuple[Prediction, Formatters]],
        further_inputs: Sequence[Path] = (),
    ) -> Prediction:
        """Write those outputs that are not up to date. `make` is given their endings."""
        paths = {ending: self.path(files.name, ending) for ending in keys}
        receipt = Receipt(self.folder, files.name)
        stale = [
            ending
            for ending in keys
            if self.force or not receipt.is_current(ending, keys[ending], paths[ending])
        ]
        if not stale:
            return Prediction(files.name, was_up_to_date=True)
        answers = self.model.answer_files(files.name, files.stored.path)
        if VEC in stale and any(
            path.suffix != VEC and path.parent.resolve() == self.folder.resolve() for path in answers
        ):
            raise SnoozeError(
                f"{paths[VEC]}: would hide the answers that this run reads; choose another folder with -o"
            )
        writer = Writer(
            [*self.inputs, *files.stored.files, *answers, *further_inputs], clears_leftovers=False
        )
        for ending in stale:
            writer.check(paths[ending], self.endings[ending])
        prediction, formatters = make(stale)
        for ending in stale:
            with writer.file(paths[ending], self.endings[ending]) as temporary:
                formatters[ending](temporary)
                receipt.stamp(ending, keys[ending], temporary)
        receipt.save(files.samples_digest)
        return prediction

    def predict(self, files: NightFiles, wanted: Sequence[str]) -> tuple[Prediction, Formatters]:
        """Run the model on the night's signals. No label is read."""
        model = self.model.load()
        recording = files.read_unlabelled()
        if NPZ in wanted:
            estimates = estimate(model, recording)
            notes = estimates.notes()
            formatters = probability_formatters(recording, estimates)
        else:
            notes = model.unreliable_notes("arousal", recording)
            formatters = {VEC: partial(write_vec, probabilities=model.predict(recording))}
        notes = [*recording.notes, *model.stand_in_notes(recording), *notes]
        return Prediction(files.name, lines=mapping_lines(recording), notes=notes), formatters


def probability_formatters(recording: Recording, estimates: Estimates) -> Formatters:
    each_second = {**estimates.side, "arousal": estimates.arousal[recording.middles_of_seconds()]}
    return {
        VEC: partial(write_vec, probabilities=estimates.arousal),
        NPZ: partial(write_probabilities, each_second=each_second),
    }
