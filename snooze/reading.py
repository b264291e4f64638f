"""Opening a night: its signals, its scoring and its review. Every command and the API come through here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from snooze import identity
from snooze.annotations.formats.bids import sidecars
from snooze.annotations.options import ScoringOptions
from snooze.annotations.reader import ScoringFiles, read_files, scoring_from
from snooze.annotations.rule import labels_of
from snooze.annotations.search import Candidate, find_candidates
from snooze.errors import SnoozeError, note_of
from snooze.notes import Note, joined
from snooze.records.formats import open_record
from snooze.records.recording import Recording, load_recording
from snooze.review.decisions import ACCEPTED, Review
from snooze.review.review_file import is_review, newest_review
from snooze.scoring import RERA, TARGET_NAMES, Scoring
from snooze.system.files import StrPath
from snooze.tasks import RERA_TARGET, Labels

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
        return replace(self, names={record: name for record, name in names.items() if name != record.stem})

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
        self.stored = open_record(record)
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
    def review_paths(self) -> list[Path]:
        """Those beside the record count even when its scoring is elsewhere, unless a review is named."""
        if named := [path for path in self._options.paths if path not in self._given]:
            return named
        beside = self._find(()) if self._given else []
        paths = dict.fromkeys(candidate.path for candidate in (*beside, *self._found))
        return [path for path in paths if is_review(path)]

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
        options = self._options
        return find_candidates(
            self.stored.path, given, options.is_only_record, options.namesakes, options.run
        )

    def read_signals(self) -> Recording:
        return replace(load_recording(self.stored, channels=self._reader.channels), name=self.name)

    def read(self, *, signals: bool = True, forgives_scoring: bool = False) -> Recording:
        """Read the night. With `forgives_scoring`, a faulty scoring or review is a note and not an error."""
        stored = self.stored
        if signals:
            recording = self.read_signals()
        else:
            recording = Recording(
                self.name, {}, stored.sample_count, stored.sampling_frequency, start=stored.start
            )
        return self.with_scoring(recording, forgives=forgives_scoring)

    def read_labelled(self) -> tuple[Recording, Labels]:
        recording = self.read()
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
                raise
            review = None
            notes.append(Note.of("the review was left out: ", note_of(error).without_folder()))
        try:
            scoring = scoring_from(self.scoring_files, self.stored, self._options, review)
        except (SnoozeError, OSError) as error:
            if not forgives:
                raise
            failure = Note.of("reference labels left out: ", note_of(error).without_folder())
            scoring = Scoring(recording.sample_count, recording.sampling_frequency, notes=[failure])
        notes += review.notes if review else ()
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
        stored = self.stored
        return newest_review(
            self.review_paths, stored.path.stem, self.samples_digest, stored.duration_seconds
        )

    def _why_no_labels(self, recording: Recording) -> Note:
        if recording.scoring and recording.scoring.warnings:
            return joined(recording.scoring.warnings[:3], "; ")
        if self._options.paths:
            return Note(f"no file in {' or '.join(map(str, self._options.paths))} is named after it")
        return Note("name its scoring with --scoring PATH")
