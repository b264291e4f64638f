"""A record's reference labels, from whichever files hold its scoring."""

import re
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from snooze.annotations import formats
from snooze.annotations.checks import CheckedNight, check_belongs, check_night, one_sided_note
from snooze.annotations.classification import EVENT, REMARK, STAGE, Entry, classify, unrecognised
from snooze.annotations.event_names import IGNORE, STAGE_CODES, kind_named
from snooze.annotations.formats.bids import sidecars
from snooze.annotations.formats.nsrr import is_nsrrs
from snooze.annotations.merging import merge
from snooze.annotations.rule import (
    APNEAS,
    AROUSAL,
    EVENT_TASKS,
    RERA,
    TARGET_NAMES,
    apply_rule,
    event_lists,
    labels_from_events,
)
from snooze.annotations.scored_events import NotScoring, ScoringFile, quoted
from snooze.annotations.search import Candidate, Confidence, find_candidates, is_label_file, passed_over
from snooze.arrays import covered
from snooze.errors import SnoozeError, UsageError, describe
from snooze.records.formats import open_record, samples_digest
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import EDF_SUFFIXES
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.recording import Recording, load_recording
from snooze.review.decisions import ACCEPTED, REJECTED, Review
from snooze.review.labels import with_decisions
from snooze.review.review_file import is_review, newest_review
from snooze.tasks import (
    APNEA_COUNT,
    EEG_AROUSAL,
    RERA_COUNT,
    RERA_TARGET,
    SCORED_RERA,
    SLEEP_TIME,
    TARGETS,
    Labels,
)

_NONE = np.empty((0, 2))
OTHER_TARGETS_NOTE = (
    "most of the targets are not RERAs, so this is another task than the Challenge's; "
    "choose with --target rera or --target any-arousal"
)


@dataclass(frozen=True)
class ScoringOptions:
    """What the user said about scoring. `paths` replace the search beside a record."""

    paths: tuple[Path, ...] = ()
    event_names: Mapping[str, str] = field(default_factory=dict)
    truly_none: tuple[str, ...] = ()
    is_only_record: bool = True
    target: str | None = None  # without one, the Challenge's rule holds
    stage_codes: str | None = None
    epoch_seconds: float | None = None
    namesakes: tuple[Path, ...] = ()  # records whose name another record in the run shares
    scorer: str | None = None  # the sheet, column or name to use where a file holds several scorings
    # Within one run each folder is listed only once, however many records it serves.
    run: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        for kind in self.event_names.values():
            kind_named(kind)
        if unknown := set(self.truly_none) - set(EVENT_TASKS):
            raise UsageError(f"truly_none holds {unknown.pop()!r}; it may hold {' and '.join(EVENT_TASKS)}")
        for name, value, choices in (
            ("target", self.target, TARGETS),
            ("stage_codes", self.stage_codes, STAGE_CODES),
        ):
            if value is not None and value not in choices:
                raise UsageError(f"{name} is {value!r}; it must be {' or '.join(choices)}")
        if self.epoch_seconds is not None and not 0.1 <= self.epoch_seconds <= 3600:
            raise UsageError(f"epoch_seconds is {self.epoch_seconds!r}; it must be from 0.1 to 3600")

    def for_records(self, records: Sequence[Path]) -> "ScoringOptions":
        count, names = len(records), Counter(record.stem.lower() for record in records)
        for path in self.paths:
            if not path.exists():
                raise SnoozeError(f"{path}: not found; check --scoring")
            if count > 1 and not path.is_dir():
                raise UsageError(
                    f"{path} is one night's scoring, but there are {count} records; give its folder"
                )
        return replace(
            self,
            is_only_record=count == 1,
            run=uuid.uuid4().hex,
            namesakes=tuple(one.absolute() for one in records if names[one.stem.lower()] > 1),
        )

    @property
    def given(self) -> tuple[Path, ...]:
        """A review adds to the lab's scoring, so naming one does not stop the search for that."""
        return tuple(path for path in self.paths if not is_review(path))

    def _found(self, record: Path, given: Sequence[Path]) -> list[Candidate]:
        return find_candidates(record, given, self.is_only_record, self.namesakes, self.run)

    def candidates(self, record: Path) -> list[Candidate]:
        return [one for one in self._found(record, self.given) if not is_review(one.path)]

    def reviews(self, record: Path) -> list[Path]:
        """Those beside the record count even when its scoring is elsewhere, unless a review is named."""
        if named := [path for path in self.paths if is_review(path)]:
            return named
        found = [*self._found(record, ()), *(self._found(record, self.given) if self.given else ())]
        return list(dict.fromkeys(one.path for one in found if is_review(one.path)))

    def files(self, record: Path) -> list[Path]:
        """Every other file that a record's labels could depend on."""
        tables = [candidate.path for candidate in self.candidates(record)]
        return (
            self.reviews(record)
            + tables
            + [one for table in tables if table.suffix.lower() == ".tsv" for one in sidecars(table)]
        )


@dataclass(frozen=True)
class Scoring:
    """`rows` has each file's, with what became of them. `notes` are warnings.

    `target_notes` are warnings too, for where the labels are used as the truth to score or train on.
    """

    labels: Labels | None
    rows: Mapping[Path, Sequence[Entry]]
    notes: Sequence[str]
    target_notes: Sequence[str] = ()

    @property
    def files(self) -> list[Path]:
        """Those that were used."""
        return [
            path
            for path, own in self.rows.items()
            if not own or any(one.outcome in (STAGE, EVENT) for one in own)
        ]


def read_scoring(stored: StoredRecord, options: ScoringOptions) -> Scoring:
    """A label file has the last word on arousals; event files then add only stages and apneas."""
    candidates, notes, doubts = options.candidates(stored.path), list[str](), dict[str, str]()
    review = read_review(stored, options, notes)
    label_file = next((one.path for one in candidates if is_label_file(one.path)), None)
    sources = [one for one in candidates if not is_label_file(one.path)]
    if stored.path.suffix.lower() in EDF_SUFFIXES and not options.given:
        sources.append(Candidate(stored.path, Confidence.CERTAIN))
    read = [found for source in sources if (found := _read_file(source, stored, options, notes, doubts))]
    merge(read, options.scorer)
    night = check_night(read, stored)
    for file, _ in read:
        notes += file.notes
        doubts |= file.doubts
    is_challenges = any(_is_challenges(file, entries, stored) for file, entries in read)
    # An empty table still shows that the night was scored, which --truly-none needs.
    certain = {one.path for one in candidates if one.confidence == Confidence.CERTAIN}
    is_scored_as_empty = any(file.path in certain and not unrecognised(entries) for file, entries in read)
    labels, rate = None, stored.sampling_frequency
    if is_challenges:
        events = [*night.events, *night.hypnogram.runs]
        labels = labels_from_events(
            events, stored.sample_count, rate, reras_only=options.target == RERA_TARGET
        )
        labels = replace(
            labels, events={"apnea": _NONE} | event_lists(night.distinct, stored.sample_count, rate)
        )
    elif review or night.events or night.hypnogram.runs or is_scored_as_empty:
        labels = _lab_labels(night, stored, options, review, [] if label_file else notes)
    files = {file.path: entries for file, entries in read if entries}
    if label_file:
        derived, labels = labels, _with_label_file(label_file, stored, labels)
        files = {label_file: [], **files}
        if options.target == RERA_TARGET and derived and is_challenges:
            labels = replace(labels, arousals=derived.arousals)
    if not options.given and not label_file:
        notes += passed_over(stored.path, candidates, options.run)
    if labels:
        if note := one_sided_note(labels.stages, rate):
            notes.append(note)
            # A file may have been cut to the sleep, but no night is without non-REM sleep.
            if labels.stages is not None and not np.isin(labels.stages, (1, 2, 3)).any():
                doubts[SLEEP_TIME] = note
        decided = {state: review.spans(state) for state in (ACCEPTED, REJECTED)} if review else {}
        labels = replace(
            labels,
            events={**labels.events, **decided},
            review=review,
            notes=tuple(notes),
            doubts=doubts,
            marks_every_hypopnea=any(is_nsrrs(file) for file, _ in read),
        )
    names = [event.name for event in night.events if event.name in TARGET_NAMES]
    accepted = len(review.spans(ACCEPTED)) if review else 0
    is_other_task = 2 * (names.count(RERA) + accepted) < len(names) + accepted and not (
        options.target or is_challenges
    )
    return Scoring(labels, files, notes, [OTHER_TARGETS_NOTE] * is_other_task)


def read_review(stored: StoredRecord, options: ScoringOptions, notes: list[str]) -> Review | None:
    paths = options.reviews(stored.path)
    seconds = stored.sample_count / stored.sampling_frequency
    return (
        newest_review(paths, stored.path.stem, samples_digest(stored.path), seconds, notes) if paths else None
    )


def _lab_labels(
    night: CheckedNight,
    stored: StoredRecord,
    options: ScoringOptions,
    review: Review | None,
    notes: list[str],
) -> Labels:
    """A task without any event is unknown, unless `truly_none` names it."""
    length, rate, hypnogram = stored.sample_count, stored.sampling_frequency, night.hypnogram
    names, known, reras_only = (
        {event.name for event in night.events},
        set(options.truly_none),
        options.target == RERA_TARGET,
    )
    if RERA in names or (AROUSAL in names and not reras_only) or (review and review.has_decisions):
        known.add("arousal")
    if names & set(APNEAS):
        known.add("apnea")
    if "arousal" not in known:
        subject = "RERA" if reras_only else "arousal"
        notes.append(
            f"no {subject} is scored, so {subject}s are unknown; if there were none, add --truly-none arousal"
        )
    targets = [RERA] if reras_only else TARGET_NAMES
    labels = apply_rule(night.events, hypnogram.runs, hypnogram.unscored, known, length, rate, targets)
    if hypnogram.unscored:
        lost, total = int(covered(np.array(hypnogram.unscored), length).sum()) / rate, length / rate
        notes.append(
            f"the stages cover {total - lost:g} s of the recording's {total:g} s; the other {lost:g} s are "
            "unstaged and left unscored"
        )
    none = {EEG_AROUSAL if task == "arousal" else task: _NONE for task in options.truly_none}
    labels = replace(labels, events=none | event_lists(night.distinct, length, rate))
    if review:
        events = [labels.events.get(name, _NONE) for name in (EEG_AROUSAL, "apnea", SCORED_RERA)]
        labels = replace(labels, arousals=with_decisions(labels.arousals, rate, review, *events))
    return replace(labels, stages=None) if hypnogram.is_wake_alone else labels


def _with_label_file(path: Path, stored: StoredRecord, derived: Labels | None) -> Labels:
    from snooze.annotations.label_file import read_label_file

    labels = read_label_file(path)
    if len(labels.arousals) != stored.sample_count:
        raise SnoozeError(
            f"{path}: has {len(labels.arousals)} labels, but {stored.path.name} has "
            f"{stored.sample_count} samples; they are not of the same recording"
        )
    if derived is None:
        return labels
    return replace(
        labels,
        stages=derived.stages if labels.stages is None else labels.stages,
        apneas=derived.apneas,
        events=derived.events,
    )


def _read_file(
    source: Candidate, stored: StoredRecord, options: ScoringOptions, notes: list[str], doubts: dict[str, str]
) -> tuple[ScoringFile, list[Entry]] | None:
    """None if it holds no scoring."""
    path, rate = source.path, stored.sampling_frequency
    file = ScoringFile(
        path, stored.start, stored.sample_count / rate, rate, path == stored.path, options.epoch_seconds
    )
    names = {**STAGE_CODES.get(options.stage_codes or "", {}), **options.event_names}
    try:
        entries = classify(file, formats.read_events(file), names)
        check_belongs(file, entries)
    except (SnoozeError, OSError) as error:
        if source.confidence == Confidence.CERTAIN:
            raise
        if source.confidence == Confidence.LIKELY or not isinstance(error, NotScoring | OSError):
            notes.append(
                f"could not read what may be scoring: {describe(error).removeprefix(f'{path.parent}/')}"
            )
            if not isinstance(error, NotScoring):
                doubts |= dict.fromkeys((SLEEP_TIME, APNEA_COUNT, RERA_COUNT), notes[-1])
        return None
    has_scoring = any(entry.outcome in (STAGE, EVENT) for entry in entries)
    if not (has_scoring or source.confidence > Confidence.POSSIBLE):
        return None
    if unknown := unrecognised(entries):
        file.notes.insert(0, f"{path.name}: {unknown}")
    elif not has_scoring and not file.is_recording:
        file.warn("holds no stages, arousals or apneas, so nothing was taken from it")
    if noted := [one for one in entries if one.outcome == REMARK and one.name not in (None, IGNORE)]:
        file.warn(
            f"{len(noted)} row(s) name a stage or an event but were taken for remarks, such as "
            f"{quoted(noted[0].row.text)} at {noted[0].place}"
        )
    return file, entries


def _is_challenges(file: ScoringFile, entries: Sequence[Entry], stored: StoredRecord) -> bool:
    return (
        file.suffix == ".arousal"
        and any(one.outcome in (STAGE, EVENT) for one in entries)
        and (
            provenance_of(stored.path) != OTHER
            or file.path.with_name(f"{file.path.stem}-arousal.mat").is_file()
            or any(re.match("(arousal|resp)_", one.row.text) for one in entries)
        )
    )


@dataclass(frozen=True)
class RecordReader:
    """How the user wants records read."""

    channels: Mapping[str, str] = field(default_factory=dict)
    scoring: ScoringOptions = field(default_factory=ScoringOptions)

    def labelled(self, record: Path) -> tuple[Recording, Labels]:
        recording = load_recording(record, channels=self.channels)
        found = read_scoring(open_record(record), self.scoring)
        if found.labels is None or not found.labels.tasks:
            where = " or ".join(map(str, self.scoring.paths))
            cause = (
                f"no file in {where} is named after it" if where else "name its scoring with --scoring PATH"
            )
            raise SnoozeError(f"{record}: has no reference labels; {'; '.join(found.notes[:3]) or cause}")
        return replace(
            recording, labels=found.labels, warnings=(*recording.warnings, *found.notes, *found.target_notes)
        ), found.labels
