"""A night's Scoring, from whichever files hold it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.common.notes import Note, private, quoted, some_of
from snooze.common.spans import Annotation, as_spans, covered, rounded
from snooze.common.tasks import FIGURES, RERA_TARGET
from snooze.common.words import counted
from snooze.errors import SnoozeError, note_of
from snooze.lab.review.decisions import Review
from snooze.lab.scoring import formats
from snooze.lab.scoring.checks import check_belongs, check_both_wake_and_sleep, check_night
from snooze.lab.scoring.classification import (
    EVENT,
    REMARK,
    SKIPPED,
    STAGE,
    Entry,
    classify,
    ended_as,
    unrecognised,
)
from snooze.lab.scoring.event_names import other_event_named
from snooze.lab.scoring.formats.nsrr import is_nsrrs
from snooze.lab.scoring.merging import merge
from snooze.lab.scoring.passed_over import check_passed_over
from snooze.lab.scoring.scored_events import NotScoring, ScoringFile
from snooze.lab.scoring.search import Candidate, Confidence, is_label_file, notes_on_untried
from snooze.labels.challenge_labels import read_published
from snooze.labels.options import IGNORE, STAGE_CODES, ScoringOptions
from snooze.labels.rule import knows_targets, until_the_next
from snooze.labels.scoring import Scoring
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.provenance import OTHER, provenance_of
from snooze.system.tables import folded


@dataclass
class ScoringFiles:
    """A night's scoring files once they are read: each one's rows, and notes on those that failed."""

    read: list[tuple[ScoringFile, list[Entry]]] = field(default_factory=list)
    label_file: Path | None = None
    failures: list[Note] = field(default_factory=list)
    untried: list[Note] = field(default_factory=list)
    # An empty table still shows that the night was scored, which --truly-none needs.
    has_understood_file: bool = False

    @property
    def entries(self) -> list[Entry]:
        return [entry for _, entries in self.read for entry in entries]


def read_files(
    stored: StoredRecord, candidates: Sequence[Candidate], options: ScoringOptions, *, is_given: bool
) -> ScoringFiles:
    """Read the candidates' rows, and unless the user named the files, the recording's annotations."""
    files = ScoringFiles()
    files.label_file = next((found.path for found in candidates if is_label_file(found.path)), None)
    sources = [candidate for candidate in candidates if not is_label_file(candidate.path)]
    if stored.edf and not is_given:
        sources.append(Candidate(stored.path, Confidence.CERTAIN))
    for source in sources:
        _read_file(source, stored, options, files)
    if not is_given and not files.label_file:
        files.untried += notes_on_untried(stored.path, candidates, options.run)
    return files


def scoring_from(
    files: ScoringFiles, stored: StoredRecord, options: ScoringOptions, review: Review | None
) -> Scoring:
    """Settle what each row is, check the night as a whole, and return its scoring.

    The review changes nothing in it, but spares the warning that no targets were scored.
    """
    _check_scorer(files, options.scorer, review)
    merge(files.entries, options.scorer)
    for file, entries in files.read:
        check_passed_over(file, entries)
    night = check_night(files.read, stored)
    scoring = replace(
        night,
        other_events=list(_other_events(files.entries)),
        hypopnea_rule=options.hypopnea_rule,
        truly_none=options.truly_none,
        label_file=read_published(files.label_file, stored) if files.label_file else None,
        is_found=bool(night.listed_events or night.stages or files.has_understood_file),
        marks_every_hypopnea=any(is_nsrrs(file) for file, _ in files.read),
    )
    notes = [*files.failures, *(note for file, _ in files.read for note in file.notes)]
    if any(_is_challenges(file, entries, stored) for file, entries in files.read):
        stages = until_the_next(sorted(scoring.stages), stored.duration_seconds)
        scoring = replace(scoring, stages=stages, unscored=(), is_challenges=True, is_wake_alone=False)
    elif (scoring.is_found or review) and not files.label_file:
        notes += _notes_on_the_unscored(scoring, options, review)
    notes += files.untried
    notes += _absent_heading_notes(files, options)
    notes += check_both_wake_and_sleep(scoring)
    return replace(scoring, notes=notes)


def _check_scorer(files: ScoringFiles, scorer: str | None, review: Review | None) -> None:
    rows = [entry.row for entry in files.entries]
    names = {name for row in rows for name in (row.scorer, row.sheet) if name}
    names.update(review.scorers if review else ())
    if scorer and (rows or review) and folded(scorer) not in map(folded, names):
        present = Note.of("they name ", private(some_of(sorted(names)))) if names else "they name nobody"
        advice = ". If a column names the scorers, say which with --column scorer=HEADING"
        raise SnoozeError(
            Note.of(f"--scorer {scorer}: neither the scoring nor a review has that name; ", present, advice)
        )


def _absent_heading_notes(files: ScoringFiles, options: ScoringOptions) -> list[Note]:
    headings = {folded(heading) for file, _ in files.read for heading in file.roles}
    return [
        Note(f"no table has the column {heading!r}, so what was said of it had no effect")
        for heading in (*options.columns, *options.only)
        if files.read and folded(heading) not in headings
    ]


def _notes_on_the_unscored(
    scoring: Scoring, options: ScoringOptions, review: Review | None
) -> Iterator[Note]:
    reras_only = options.target == RERA_TARGET
    if not (knows_targets(scoring, reras_only=reras_only) or (review and review.has_decisions)):
        kind = "RERA" if reras_only else "arousal"
        yield Note(
            f"no {kind} is scored, so {kind}s are unknown; if there were none, add --truly-none arousal"
        )
    if scoring.unscored:
        rate = scoring.sampling_frequency
        lost = covered(rounded(as_spans(scoring.unscored) * rate), scoring.sample_count).sum() / rate
        total = scoring.sample_count / rate
        yield Note(
            f"the stages cover {total - lost:g} s of the recording's {total:g} s; the other {lost:g} s are "
            "unstaged and left unscored"
        )


def _other_events(entries: Sequence[Entry]) -> Iterator[Annotation[float]]:
    """Find the leg movements, snores and desaturations. A name that the user ignored is none."""
    for entry in ended_as(entries, SKIPPED):
        name = other_event_named(entry.row.meaning or entry.row.text)
        if name and entry.start >= 0 and not (entry.why or entry.is_chosen or entry.row.fault):
            yield Annotation(entry.start, entry.stop, name)


def _read_file(source: Candidate, stored: StoredRecord, options: ScoringOptions, files: ScoringFiles) -> None:
    """Add a file's rows to `files`, if it holds scoring."""
    edf = stored.edf if source.path == stored.path else None
    file = ScoringFile(
        source.path, stored.start, stored.duration_seconds, stored.sampling_frequency, edf, options
    )
    names = {**STAGE_CODES.get(options.stage_codes or "", {}), **options.event_names}
    try:
        entries = classify(file, formats.read_events(file), names)
        check_belongs(file, entries)
    except (SnoozeError, OSError) as error:
        if source.confidence == Confidence.CERTAIN:
            raise
        if source.confidence == Confidence.LIKELY or not isinstance(error, NotScoring | OSError):
            note = Note.of("could not read what may be scoring: ", note_of(error).without_folder())
            files.failures.append(note if isinstance(error, NotScoring) else note.doubting(*FIGURES))
        return
    has_scoring = bool(ended_as(entries, STAGE, EVENT))
    if not has_scoring and source.confidence == Confidence.POSSIBLE:
        return
    unknown = unrecognised(entries)
    if unknown:
        file.notes.insert(0, Note.of(f"{file.path.name}: ", unknown))
    elif not has_scoring and not file.recording:
        file.warn("holds no stages, arousals or apneas, so nothing was taken from it")
    remarks = [entry for entry in ended_as(entries, REMARK) if entry.name not in (None, IGNORE)]
    if remarks:
        opening = f"{counted(len(remarks), 'row')} named a stage or an event but read like a remark, such as "
        file.warn(Note.of(opening, quoted(remarks[0].row.text), " at ", remarks[0].place))
    if source.confidence == Confidence.CERTAIN and not (unknown or file.recording):
        files.has_understood_file = True
    files.read.append((file, entries))


def _is_challenges(file: ScoringFile, entries: Sequence[Entry], stored: StoredRecord) -> bool:
    if file.suffix != ".arousal" or not ended_as(entries, STAGE, EVENT):
        return False
    return (
        any(re.match("(arousal|resp)_", entry.row.text) for entry in entries)
        or file.path.with_name(f"{file.path.stem}-arousal.mat").is_file()
        or provenance_of(stored.path) != OTHER
    )
