"""Finding and reading a lab's files for one night: its scoring and its reviews."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

from snooze.cohort.reading import NightFiles
from snooze.common.notes import Note, joined
from snooze.common.tasks import RERA_COUNT, RERA_TARGET
from snooze.errors import SnoozeError, note_of
from snooze.lab.review.collection import collect, reviews_in
from snooze.lab.review.decisions import Review
from snooze.lab.review.differences import compared_with_lab
from snooze.lab.review.labels import reviewed_labels
from snooze.lab.review.review_file import is_review
from snooze.lab.scoring.formats.bids import sidecars
from snooze.lab.scoring.reader import ScoringFiles, read_files, scoring_from
from snooze.lab.scoring.search import Candidate, Confidence, find_candidates
from snooze.labels.scoring import Scoring
from snooze.records.recording import Recording


@dataclass(frozen=True)
class ScoredRecording(Recording):
    """A recording with the scoring and the review that its labels were derived from."""

    scoring: Scoring | None = None
    review: Review | None = None

    @classmethod
    def of(cls, recording: Recording) -> "ScoredRecording":
        """Take any recording for one. A plain one has no scoring and no review."""
        if isinstance(recording, cls):
            return recording
        return cls(**{field.name: getattr(recording, field.name) for field in fields(Recording)})

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was repaired or guessed, also in scoring that gave no labels."""
        of_scoring = self.scoring.warnings if self.scoring else []
        return tuple(note.in_full for note in (*self.notes, *of_scoring))


class LabFiles:
    """One night's scoring files and reviews. Each is looked for, and read, at most once."""

    def __init__(self, night: NightFiles, report_folders: Sequence[Path] = ()) -> None:
        self.night = night
        self._stored = night.stored
        self._options = night.reader.scoring
        self.review_folders = (self._stored.path.parent, *self._options.review_folders, *report_folders)

    @property
    def scoring_paths(self) -> list[Path]:
        """The files that the lab's scoring could come from."""
        tables = [candidate.path for candidate in self._candidates]
        return tables + [
            path for table in tables if table.suffix.lower() == ".tsv" for path in sidecars(table)
        ]

    @cached_property
    def review_paths(self) -> list[Path]:
        """Those beside the record or in a folder of reviews, unless the user names the very files."""
        if named := [path for path in self._options.paths if path not in self._given]:
            return named
        beside = self._find(()) if self._given else []
        paths = [candidate.path for candidate in (*beside, *self._found) if is_review(candidate.path)]
        for folder in self.review_folders:
            if listed := reviews_in(folder, self._options.run):
                keys = (self.night.signals_digest, self.night.samples_digest, self.night.name.lower())
                paths += [path for key in keys for path in listed.get(key, ())]
        return list({path.resolve(): path for path in paths}.values())

    @property
    def paths(self) -> list[Path]:
        return [*self.review_paths, *self.scoring_paths]

    @cached_property
    def scoring_files(self) -> ScoringFiles:
        return read_files(self._stored, self._candidates, self._options, is_given=bool(self._given))

    @cached_property
    def _given(self) -> list[Path]:
        # A review adds to the lab's scoring, so naming one does not stop the search for that.
        return [path for path in self._options.paths if not is_review(path)]

    @cached_property
    def _found(self) -> list[Candidate]:
        return self._find(self._given)

    @cached_property
    def _candidates(self) -> list[Candidate]:
        if self.night.challenge_paths and not self._given:
            return [Candidate(path, Confidence.CERTAIN) for path in self.night.challenge_paths]
        return [candidate for candidate in self._found if not is_review(candidate.path)]

    def _find(self, given: Sequence[Path]) -> list[Candidate]:
        options = self._options
        return find_candidates(
            self._stored.path, given, options.is_only_record, options.namesakes, options.run
        )

    def add_to(self, recording: Recording, *, forgives: bool = False) -> ScoredRecording:
        """Add the scoring, the review and their labels to the night's signals.

        With `forgives`, a faulty scoring or review is a note and not an error.
        """
        notes = list(recording.notes)
        try:
            review = self._review()
        except (SnoozeError, OSError) as error:
            if not forgives:
                raise SnoozeError(note_of(error).doubting(RERA_COUNT)) from error
            review = None
            notes.append(Note.of("the review was left out: ", note_of(error).without_folder()))
        try:
            scoring = scoring_from(self.scoring_files, self._stored, self._options, review)
        except (SnoozeError, OSError) as error:
            if not forgives:
                raise
            failure = Note.of("reference labels left out: ", note_of(error).without_folder())
            scoring = Scoring(recording.sample_count, recording.sampling_frequency, notes=[failure])
        if review:
            notes += review.notes
            review = compared_with_lab(review, scoring, prefers_lab=self._options.prefer_lab)
        return replace(
            ScoredRecording.of(recording),
            labels=reviewed_labels(scoring, review, reras_only=self._options.target == RERA_TARGET),
            notes=tuple(notes),
            scoring=scoring,
            review=review,
        )

    def _review(self) -> Review | None:
        if not self.review_paths:
            return None
        names = [self.night.name.lower(), self._stored.path.stem.lower()]
        digests = (self.night.signals_digest, self.night.samples_digest)
        return collect(self.review_paths, names, digests, self._stored.duration_seconds, self._options.scorer)

    def why_no_labels(self, recording: Recording) -> Note:
        scoring = ScoredRecording.of(recording).scoring
        if scoring and scoring.warnings:
            return joined(scoring.warnings[:3], "; ")
        if self._options.paths:
            return Note(f"no file in {' or '.join(map(str, self._options.paths))} is named after it")
        return Note("name its scoring with --scoring PATH")
