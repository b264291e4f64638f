"""Opening a night: its signals, its scoring and its review. Every command and the API come through here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from snooze.common.notes import Note, joined
from snooze.common.tasks import RERA_COUNT, RERA_TARGET, Labels
from snooze.errors import SnoozeError, note_of
from snooze.lab.review.collection import collect, reviews_in
from snooze.lab.review.decisions import ACCEPTED, Review
from snooze.lab.review.differences import compared_with_lab
from snooze.lab.review.review_file import is_review
from snooze.lab.scoring.formats.bids import sidecars
from snooze.lab.scoring.reader import ScoringFiles, read_files, scoring_from
from snooze.lab.scoring.search import Candidate, Confidence, find_candidates
from snooze.labels.options import ScoringOptions
from snooze.labels.rule import labels_of
from snooze.labels.scoring import RERA, TARGET_NAMES, Scoring
from snooze.records import identity
from snooze.records.channels import RATE
from snooze.records.formats import open_record
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.provenance import provenance_of
from snooze.records.recording import Recording, load_recording
from snooze.system.files import StrPath

LABELS_ENDING = "-arousal.mat"
_OTHER_TARGETS = Note(
    "most of the targets are not RERAs, so this is another task than the Challenge's; "
    "choose with --target rera or --target any-arousal"
)


@dataclass(frozen=True)
class RecordReader:
    """How the user wants records read. `names` are for the records that do not go by their files' names."""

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
                record: name
                for record, name in names.items()
                if name != record.stem and not record.name.endswith(LABELS_ENDING)
            },
        )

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
        of_scoring = recording.scoring.warnings if recording.scoring else []
        return [*recording.notes, *of_scoring, *self.target_notes(recording)]

    def target_notes(self, recording: Recording) -> list[Note]:
        """Warn if most of a night's targets are not RERAs, unless the user chose the target."""
        scoring = recording.scoring
        if scoring is None or scoring.is_challenges or self.scoring.target:
            return []
        names = [event.name for event in scoring.listed_events if event.name in TARGET_NAMES]
        accepted = len(recording.review.spans(ACCEPTED)) if recording.review else 0
        return [_OTHER_TARGETS] if 2 * (names.count(RERA) + accepted) < len(names) + accepted else []


class NightFiles:
    """One night's files. Each is looked for, and read, at most once and only when it is needed."""

    def __init__(self, record: StrPath, reader: RecordReader) -> None:
        self._is_labels_alone = str(record).endswith(LABELS_ENDING)
        self.stored = _record_of_labels(Path(record)) if self._is_labels_alone else open_record(record)
        self.name = reader.names.get(self.stored.path.absolute(), self.stored.path.stem)
        self._reader = reader
        self._options = reader.scoring

    @cached_property
    def samples_digest(self) -> str:
        return identity.of_samples(self.stored)

    @property
    def scoring_paths(self) -> list[Path]:
        """The files that the lab's scoring could come from."""
        tables = [candidate.path for candidate in self._candidates]
        return tables + [
            path for table in tables if table.suffix.lower() == ".tsv" for path in sidecars(table)
        ]

    @cached_property
    def signals_digest(self) -> str:
        return identity.of_signals(self.stored)

    @property
    def _names(self) -> list[str]:
        return [self.name.lower(), self.stored.path.stem.lower()]

    @cached_property
    def review_paths(self) -> list[Path]:
        """Those beside the record or in a folder of reviews, unless the user names the very files."""
        if named := [path for path in self._options.paths if path not in self._given]:
            return named
        beside = self._find(()) if self._given else []
        paths = [candidate.path for candidate in (*beside, *self._found) if is_review(candidate.path)]
        for folder in (self.stored.path.parent, *self._options.review_folders):
            if listed := reviews_in(folder, self._options.run):
                keys = (self.signals_digest, self.samples_digest, self.name.lower())
                paths += [path for key in keys for path in listed.get(key, ())]
        return list({path.resolve(): path for path in paths}.values())

    @property
    def paths(self) -> list[Path]:
        """Every file that the night may be read from."""
        return [*self.stored.files, *self.review_paths, *self.scoring_paths]

    @cached_property
    def scoring_files(self) -> ScoringFiles:
        return read_files(self.stored, self._candidates, self._options, is_given=bool(self._given))

    @cached_property
    def _given(self) -> list[Path]:
        # A review adds to the lab's scoring, so naming one does not stop the search for that.
        return [path for path in self._options.paths if not is_review(path)]

    @cached_property
    def _found(self) -> list[Candidate]:
        return self._find(self._given)

    @cached_property
    def _candidates(self) -> list[Candidate]:
        return [candidate for candidate in self._found if not is_review(candidate.path)]

    def _find(self, given: Sequence[Path]) -> list[Candidate]:
        if self._is_labels_alone:
            return [Candidate(self.stored.files[0], Confidence.CERTAIN)]
        options = self._options
        return find_candidates(
            self.stored.path, given, options.is_only_record, options.namesakes, options.run
        )

    def read_signals(self) -> Recording:
        if self._is_labels_alone:
            raise SnoozeError(
                f"{self.stored.path}: not found; only vec:DIR can be scored on labels without signals"
            )
        return replace(load_recording(self.stored, channels=self._reader.channels), name=self.name)

    def read(self, *, signals: bool = True, forgives_scoring: bool = False) -> Recording:
        """Read the night. With `forgives_scoring`, a faulty scoring or review is a note and not an error."""
        stored = self.stored
        if signals:
            recording = self.read_signals()
        else:
            recording = Recording(
                self.name,
                {},
                stored.sample_count,
                stored.sampling_frequency,
                start=stored.start,
                provenance=provenance_of(stored.path),
            )
        return self.with_scoring(recording, forgives=forgives_scoring)

    def read_labelled(self, *, signals: bool = True) -> tuple[Recording, Labels]:
        recording = self.read(signals=signals)
        if recording.labels is None or not recording.labels.tasks:
            raise SnoozeError(
                Note.of(f"{self.stored.path}: has no reference labels; ", self._why_no_labels(recording))
            )
        return recording, recording.labels

    def with_scoring(self, recording: Recording, *, forgives: bool = False) -> Recording:
        """Add the scoring, the review and their labels to the night's signals."""
        notes = list(recording.notes)
        try:
            review = self._review()
        except (SnoozeError, OSError) as error:
            if not forgives:
                raise SnoozeError(note_of(error).doubting(RERA_COUNT)) from error
            review = None
            notes.append(Note.of("the review was left out: ", note_of(error).without_folder()))
        try:
            scoring = scoring_from(self.scoring_files, self.stored, self._options, review)
        except (SnoozeError, OSError) as error:
            if not forgives:
                raise
            failure = Note.of("reference labels left out: ", note_of(error).without_folder())
            scoring = Scoring(recording.sample_count, recording.sampling_frequency, notes=[failure])
        if review:
            notes += review.notes
            review = compared_with_lab(review, scoring, prefers_lab=self._options.prefer_lab)
        return replace(
            recording,
            labels=labels_of(scoring, review, reras_only=self._options.target == RERA_TARGET),
            warnings=tuple(note.in_full for note in (*notes, *scoring.warnings)),
            notes=tuple(notes),
            scoring=scoring,
            review=review,
        )

    def _review(self) -> Review | None:
        if not self.review_paths:
            return None
        digests = (self.signals_digest, self.samples_digest)
        return collect(
            self.review_paths, self._names, digests, self.stored.duration_seconds, self._options.scorer
        )

    def _why_no_labels(self, recording: Recording) -> Note:
        if recording.scoring and recording.scoring.warnings:
            return joined(recording.scoring.warnings[:3], "; ")
        if self._options.paths:
            return Note(f"no file in {' or '.join(map(str, self._options.paths))} is named after it")
        return Note("name its scoring with --scoring PATH")


def _record_of_labels(path: Path) -> StoredRecord:
    """Stand in for a Challenge record of which only the label file is here."""
    from snooze.labels.label_file import count_labels

    header = path.with_name(path.name.removesuffix(LABELS_ENDING) + ".hea")
    return StoredRecord(header, [], count_labels(path), RATE, lambda _: [], [path])
