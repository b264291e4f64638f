"""Opening a night: its signals and its labels. Every command and the API come through here."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

from snooze.common.notes import Note
from snooze.common.tasks import RERA_TARGET, Labels
from snooze.errors import SnoozeError
from snooze.labels.challenge_labels import find_label_files, read_labels
from snooze.labels.options import ScoringOptions
from snooze.records import identity
from snooze.records.channels import RATE
from snooze.records.formats import open_record
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.formats.wfdb import read_header
from snooze.records.paths import LABELS_ENDING, header_of
from snooze.records.provenance import provenance_of
from snooze.records.recording import Recording, load_recording
from snooze.system.files import StrPath

_OTHER_TARGETS = Note(
    "most of the targets are not RERAs, so this is another task than the Challenge's; "
    "choose with --target rera or --target any-arousal"
)


class LabelSource(Protocol):
    """The files that one night's labels come from: the Challenge's, or a lab's scoring and reviews."""

    @property
    def paths(self) -> list[Path]: ...

    def add_to(self, recording: Recording) -> Recording:
        """Return the recording with its labels, if the files give any."""

    def why_no_labels(self, recording: Recording) -> Note: ...


@dataclass(frozen=True)
class RecordReader:
    """How the user wants records read. `snooze.api.record_reader` makes one.

    Attributes:
        open_lab_files: Finds the labels of a night that lacks the Challenge's files.
        names: For the records that do not go by their files' names.
    """

    open_lab_files: Callable[["NightFiles"], LabelSource]
    channels: Mapping[str, str] = field(default_factory=dict)
    scoring: ScoringOptions = field(default_factory=ScoringOptions)
    names: Mapping[Path, str] = field(default_factory=dict)

    def with_names(self, names: Mapping[Path, str]) -> "RecordReader":
        """Return a reader that calls the records so.

        It is sent with every task, so it keeps only the odd names.
        """
        return replace(
            self,
            names={
                header_of(record): name for record, name in names.items() if name != header_of(record).stem
            },
        )

    def name_of(self, record: Path) -> str:
        """Say what a night is called, given its header, its EDF file or its label file."""
        header = header_of(record)
        return self.names.get(header.absolute(), header.stem)

    def inputs(self, records: Iterable[Path]) -> Iterator[Path]:
        """List the files that these records may be read from.

        A record that cannot be opened has only itself.
        """
        for record in records:
            yield record
            with suppress(SnoozeError, OSError):
                yield from self.open(record).paths

    def open(self, record: StrPath) -> "NightFiles":
        return NightFiles(record, self)

    def labelled(self, record: Path) -> tuple[Recording, Labels]:
        """Read a night whose labels are to be the truth, to score or to train on."""
        return self.open(record).read_labelled()

    def labelled_recording(self, record: Path) -> Recording:
        return self.labelled(record)[0]

    def notes_on_truth(self, recording: Recording) -> list[Note]:
        """Return every warning about a night whose labels are to be the truth."""
        of_labels = recording.labels.notes if recording.labels else ()
        return [*recording.notes, *of_labels, *self.target_notes(recording)]

    def target_notes(self, recording: Recording) -> list[Note]:
        """Warn if most of a night's targets are not RERAs, unless the user chose the target."""
        if recording.labels is None or recording.labels.are_mostly_reras or self.scoring.target:
            return []
        return [_OTHER_TARGETS]


class NightFiles:
    """One night's files. Each is looked for, and read, at most once and only when it is needed."""

    def __init__(self, record: StrPath, reader: RecordReader) -> None:
        self.is_labels_alone = str(record).endswith(LABELS_ENDING)
        self.stored = _record_of_labels(Path(record)) if self.is_labels_alone else open_record(record)
        self.name = reader.name_of(self.stored.path)
        self.reader = reader

    @cached_property
    def samples_digest(self) -> str:
        return identity.of_samples(self.stored)

    @cached_property
    def signals_digest(self) -> str:
        return identity.of_signals(self.stored)

    @cached_property
    def challenge_paths(self) -> list[Path]:
        """The Challenge's label files, if the night has them."""
        return find_label_files(self.stored.path)

    @cached_property
    def label_source(self) -> LabelSource:
        """The Challenge's files where they are there, unless the user asks for a lab's way of reading."""
        options = self.reader.scoring
        # An EDF file may hold annotations of its own.
        needs_lab = options.paths or options.event_names or options.scorer or self.stored.edf
        if self.is_labels_alone or (self.challenge_paths and not needs_lab):
            return ChallengeFiles(self.challenge_paths, self.stored, options.target == RERA_TARGET)
        return self.reader.open_lab_files(self)

    @property
    def paths(self) -> list[Path]:
        """Every file that the night may be read from."""
        return [*self.stored.files, *self.label_source.paths]

    def read_unlabelled(self, *, signals: bool = True) -> Recording:
        """Read the night's signals, or without `signals` only what its header says."""
        stored = self.stored
        if not signals:
            return Recording(
                self.name,
                {},
                stored.sample_count,
                stored.sampling_frequency,
                start=stored.start,
                provenance=provenance_of(stored.path),
                path=stored.path.absolute(),
            )
        if self.is_labels_alone:
            raise SnoozeError(
                f"{stored.path}: its signals are not here; only vec:DIR can be scored on labels alone"
            )
        return replace(load_recording(stored, channels=self.reader.channels), name=self.name)

    def read(self, *, signals: bool = True) -> Recording:
        """Read the night, with its labels if it has any."""
        recording = self.read_unlabelled(signals=signals)
        return self.label_source.add_to(recording)

    def read_labelled(self, *, signals: bool = True) -> tuple[Recording, Labels]:
        recording = self.read(signals=signals)
        if recording.labels is None or not recording.labels.tasks:
            why = self.label_source.why_no_labels(recording)
            raise SnoozeError(Note.of(f"{self.stored.path}: has no reference labels; ", why))
        return recording, recording.labels


@dataclass(frozen=True)
class ChallengeFiles:
    """The source of a Challenge record's labels."""

    paths: list[Path]
    stored: StoredRecord
    reras_only: bool

    def add_to(self, recording: Recording) -> Recording:
        return replace(recording, labels=read_labels(self.paths, self.stored, reras_only=self.reras_only))

    def why_no_labels(self, recording: Recording) -> Note:
        return Note(f"nothing is scored in {' or '.join(path.name for path in self.paths)}")


def _record_of_labels(path: Path) -> StoredRecord:
    """Stand in for a Challenge record of which only the label file is here."""
    from snooze.labels.label_file import count_labels

    header = header_of(path)
    rate = read_header(header).sampling_frequency if header.is_file() else RATE
    return StoredRecord(header, [], count_labels(path), rate, lambda _: [], [path])
