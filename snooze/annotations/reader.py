"""A record's reference labels, from whichever files hold its scoring."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.annotations import formats
from snooze.annotations.checks import check_events, hypnogram_notes
from snooze.annotations.event_names import KINDS, STAGE_CODES, kind_named, recognise
from snooze.annotations.formats.bids import sidecars
from snooze.annotations.merging import merge
from snooze.annotations.rule import (
    EVENT_TASKS,
    RERA,
    REVIEW_NAMES,
    TARGET_NAMES,
    Annotation,
    labels_from_events,
    labels_from_lab_events,
)
from snooze.annotations.scored_events import NotScoring, ScoringFile, quoted
from snooze.annotations.search import Candidate, Confidence, find_candidates, is_label_file, passed_over
from snooze.errors import SnoozeError, UsageError, describe
from snooze.records.formats import open_record
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import EDF_SUFFIXES
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.recording import Recording, load_recording
from snooze.tasks import ACCEPTED, RERA_TARGET, TARGETS, Labels

OTHER_TARGETS_NOTE = (
    "most of the targets are not RERAs, so this is another task than the Challenge's; "
    "choose with --target rera or --target any-arousal"
)
_NAMES_SHOWN = 8
_KIND_OF = {name: kind for kind, name in KINDS.items()} | {
    name: f"listed RERA {name}" for name in REVIEW_NAMES
}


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
            namesakes=tuple(one.absolute() for one in records if names[one.stem.lower()] > 1),
        )

    def candidates(self, record: Path) -> list[Candidate]:
        return find_candidates(record, self.paths, self.is_only_record, self.namesakes)

    def files(self, record: Path) -> list[Path]:
        """Every other file that a record's labels could depend on."""
        tables = [candidate.path for candidate in self.candidates(record)]
        return tables + [one for table in tables if table.suffix.lower() == ".tsv" for one in sidecars(table)]


@dataclass(frozen=True)
class Scoring:
    """`files` has a count of events by kind for each file that was used. `notes` are warnings.

    `target_notes` are warnings too, for where the labels are used as the truth to score or train on.
    """

    labels: Labels | None
    files: Mapping[Path, Counter[str]]
    notes: Sequence[str]
    target_notes: Sequence[str] = ()


def read_scoring(stored: StoredRecord, options: ScoringOptions) -> Scoring:
    """A label file has the last word on arousals; event files then add only stages and apneas."""
    candidates = options.candidates(stored.path)
    label_file = next((one.path for one in candidates if is_label_file(one.path)), None)
    sources = [one for one in candidates if not is_label_file(one.path)]
    if stored.path.suffix.lower() in EDF_SUFFIXES and not options.paths:
        sources.append(Candidate(stored.path, Confidence.CERTAIN))
    notes: list[str] = []
    by_file: dict[Path, list[Annotation]] = {}
    is_challenge_style = False
    for source in sources:
        if found := _read_events(source, stored, options, notes):
            by_file[source.path], is_challenges = found
            is_challenge_style |= is_challenges
    events = merge(by_file, stored.sampling_frequency, notes)

    labels, length, rate = None, stored.sample_count, stored.sampling_frequency
    reras_only = options.target == RERA_TARGET
    if is_challenge_style:
        labels = labels_from_events(events, length, rate, reras_only=reras_only)
    elif by_file:
        own_notes = [] if label_file else notes
        labels = labels_from_lab_events(
            events, length, rate, options.truly_none, own_notes, reras_only=reras_only
        )
    files = {
        path: Counter(_KIND_OF.get(one.name, "other target") for one in found)
        for path, found in by_file.items()
        if found
    }
    if label_file:
        derived, labels = labels, _with_label_file(label_file, stored, labels)
        files = {label_file: Counter[str](), **files}
        if reras_only and derived and is_challenge_style:
            labels = replace(labels, arousals=derived.arousals)
    if labels:
        notes += hypnogram_notes(labels, rate)
    if not options.paths and not label_file:
        notes += passed_over(stored.path, candidates)
    return Scoring(
        labels, files, notes, [] if options.target or is_challenge_style else _target_notes(events)
    )


def _target_notes(events: Sequence[Annotation]) -> list[str]:
    names = [event.name for event in events if event.name in (*TARGET_NAMES, ACCEPTED)]
    return [OTHER_TARGETS_NOTE] if 2 * (names.count(RERA) + names.count(ACCEPTED)) < len(names) else []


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


def _read_events(
    source: Candidate, stored: StoredRecord, options: ScoringOptions, notes: list[str]
) -> tuple[list[Annotation], bool] | None:
    """A file's events, and whether it is one of the Challenge's own. None if it holds no scoring."""
    path, rate = source.path, stored.sampling_frequency
    file = ScoringFile(
        path, stored.start, stored.sample_count / rate, rate, path == stored.path, options.epoch_seconds
    )
    names = {**STAGE_CODES.get(options.stage_codes or "", {}), **options.event_names}
    try:
        scored = formats.read_events(file)
        events, unknown = recognise(scored, rate, names)
        check_events(file, events)
    except (SnoozeError, OSError) as error:
        if source.confidence == Confidence.CERTAIN:
            raise
        if source.confidence == Confidence.LIKELY or not isinstance(error, NotScoring | OSError):
            notes.append(
                f"could not read what may be scoring: {describe(error).removeprefix(f'{path.parent}/')}"
            )
        return None
    is_expected = source.confidence > Confidence.POSSIBLE
    if unknown and (events or is_expected):
        notes.append(f"{path.name}: {_unrecognised(unknown)}")
    elif not events and is_expected and not file.is_recording:
        notes.append(f"{path.name}: holds no stages, arousals or apneas, so nothing was taken from it")
    if events or is_expected:
        notes += file.notes
    # An empty table still shows that the night was scored, which --truly-none needs.
    if not events and (source.confidence < Confidence.CERTAIN or unknown or file.is_recording):
        return None
    is_challenges = file.suffix == ".arousal" and (
        provenance_of(stored.path) != OTHER
        or path.with_name(f"{path.stem}-arousal.mat").is_file()
        or any(re.match("(arousal|resp)_", one.text) for one in scored)
    )
    return events, is_challenges


def _unrecognised(unknown: Counter[str]) -> str:
    listed = ", ".join(f"{quoted(text)} ({count})" for text, count in unknown.most_common(_NAMES_SHOWN))
    more = f" and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
    if all(re.fullmatch(r"-?[\d.]+", text) for text in unknown):
        return (
            f"event names not recognised: {listed}{more}; such codes differ between systems, so say what "
            "each means with --event-name CODE=KIND, or name their table: --stage-codes "
            f"{'|'.join(STAGE_CODES)}"
        )
    return f"event names not recognised: {listed}{more}; map them with --event-name TEXT=KIND"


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
