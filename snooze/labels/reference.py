"""A record's reference labels, from whichever files hold its scoring."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.errors import SnoozeError, UsageError, describe
from snooze.labels.coverage import labels_from_lab_events
from snooze.labels.dialects import sidecars
from snooze.labels.finding import Candidate, Sureness, find_candidates, is_label_file
from snooze.labels.merging import merge
from snooze.labels.names import KINDS, kind_named, recognise
from snooze.labels.rule import NO_STAGE, TASKS, Event, labels_from_events
from snooze.labels.scored import NotScoring, ScoredEvent, quoted
from snooze.records.locate import EDF_SUFFIXES
from snooze.records.provenance import OTHER, kind_of
from snooze.records.recording import Labels
from snooze.records.start import time_of_day
from snooze.records.stored import StoredRecord

_NAMES_SHOWN = 8
_KIND_OF = {name: kind for kind, name in KINDS.items()}


@dataclass(frozen=True)
class ScoringOptions:
    """What the user said about scoring. `paths` replace the search beside a record."""

    paths: tuple[Path, ...] = ()
    event_names: Mapping[str, str] = field(default_factory=dict)
    truly_none: tuple[str, ...] = ()
    is_only_record: bool = True

    def __post_init__(self) -> None:
        for kind in self.event_names.values():
            kind_named(kind)
        if unknown := set(self.truly_none) - set(TASKS):
            raise UsageError(f"truly_none holds {unknown.pop()!r}; it may hold {' and '.join(TASKS)}")

    def for_records(self, count: int) -> "ScoringOptions":
        for path in self.paths:
            if not path.exists():
                raise SnoozeError(f"{path}: not found; check --scoring")
            if count > 1 and not path.is_dir():
                raise UsageError(
                    f"{path} is one night's scoring, but there are {count} records; give its folder"
                )
        return replace(self, is_only_record=count == 1)

    def candidates(self, record: Path) -> list[Candidate]:
        return find_candidates(record, self.paths, self.is_only_record)

    def files(self, record: Path) -> list[Path]:
        """Every other file that a record's labels could depend on."""
        tables = [candidate.path for candidate in self.candidates(record)]
        return tables + [one for table in tables if table.suffix.lower() == ".tsv" for one in sidecars(table)]


@dataclass(frozen=True)
class Scoring:
    """`files` has a count of events by kind for each file that was used. `notes` are warnings."""

    labels: Labels | None
    files: Mapping[Path, Counter[str]]
    notes: Sequence[str]


def read_scoring(stored: StoredRecord, options: ScoringOptions) -> Scoring:
    """A label file has the last word on arousals; event files then add only stages and apneas."""
    candidates = options.candidates(stored.path)
    label_file = next((one.path for one in candidates if is_label_file(one.path)), None)
    sources = [one for one in candidates if not is_label_file(one.path)]
    if stored.path.suffix.lower() in EDF_SUFFIXES and not options.paths:
        sources.append(Candidate(stored.path, Sureness.SURE))
    notes: list[str] = []
    by_file: dict[Path, list[Event]] = {}
    is_challenge_style = False
    for source in sources:
        if found := _read_events(source, stored, options, notes):
            by_file[source.path], is_challenges = found
            is_challenge_style |= is_challenges
    events = merge(by_file, stored.sampling_frequency, notes)

    labels, length, rate = None, stored.sample_count, stored.sampling_frequency
    if is_challenge_style:
        labels = labels_from_events(events, length, rate)
    elif by_file:
        labels = labels_from_lab_events(events, length, rate, options.truly_none, [] if label_file else notes)
    files = {
        path: Counter(_KIND_OF.get(e.name, "other target") for e in found) for path, found in by_file.items()
    }
    if label_file:
        labels, files = _with_label_file(label_file, stored, labels), {label_file: Counter[str](), **files}
    return Scoring(labels, files, notes)


def _with_label_file(path: Path, stored: StoredRecord, derived: Labels | None) -> Labels:
    from snooze.labels.label_file import read_label_file

    labels = read_label_file(path)
    if len(labels.arousals) != stored.sample_count:
        raise SnoozeError(
            f"{path}: has {len(labels.arousals)} labels, but {stored.path.name} has "
            f"{stored.sample_count} samples; they are not of the same recording"
        )
    if derived is None:
        return labels
    return replace(
        labels, stages=derived.stages if labels.stages is None else labels.stages, apneas=derived.apneas
    )


def _read_events(
    source: Candidate, stored: StoredRecord, options: ScoringOptions, notes: list[str]
) -> tuple[list[Event], bool] | None:
    """A file's events, and whether it is one of the Challenge's own. None if it holds no scoring."""
    path, own_notes = source.path, list[str]()
    try:
        scored = read_scored(path, stored, own_notes)
        events, unknown = recognise(scored, stored.sampling_frequency, options.event_names)
        _check_span(path, events, stored, own_notes)
    except (SnoozeError, OSError) as error:
        if source.sureness == Sureness.SURE:
            raise
        if source.sureness == Sureness.LIKELY or not isinstance(error, NotScoring | OSError):
            notes.append(
                f"could not read what may be scoring: {describe(error).removeprefix(f'{path.parent}/')}"
            )
        return None
    if unknown and (events or source.sureness > Sureness.BESIDE):
        notes.append(f"{path.name}: {_unrecognised(unknown)}")
    # A table with nothing in it is scoring all the same, and so is a night's worth of leg movements.
    is_empty_scoring = source.sureness == Sureness.SURE and not unknown and path != stored.path
    if not events and not is_empty_scoring:
        return None
    notes += own_notes
    is_challenges = kind_of(stored.path.stem) != OTHER or any(
        re.match("(arousal|resp)_", e.text) for e in scored
    )
    return events, is_challenges and path.suffix.lower() == ".arousal"


def read_scored(path: Path, stored: StoredRecord, notes: list[str]) -> list[ScoredEvent]:
    from snooze.labels import edf_notes, tables, wfdb_notes, xml_files

    suffix, seconds = path.suffix.lower(), stored.sample_count / stored.sampling_frequency
    if suffix == ".arousal":
        return wfdb_notes.read_wfdb_notes(path, stored.sampling_frequency, seconds)
    if suffix in EDF_SUFFIXES:
        return edf_notes.read_edf_notes(path, stored, notes)
    if suffix == ".xml":
        return xml_files.read_xml(path)
    with path.open("rb") as file:
        is_binary = file.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"SQLi")
    if is_binary or suffix == ".rml":
        raise NotScoring(f"{path}: this format is not read; export the events as CSV, text or EDF+")
    return tables.read_table(path, stored.start, seconds, notes)


def _unrecognised(unknown: Counter[str]) -> str:
    listed = ", ".join(f"{quoted(text)} ({count})" for text, count in unknown.most_common(_NAMES_SHOWN))
    more = f" and {len(unknown) - _NAMES_SHOWN} more" * (len(unknown) > _NAMES_SHOWN)
    if all(re.fullmatch(r"-?[\d.]+", text) for text in unknown):
        return (
            f"event names not recognised: {listed}{more}; such codes differ between systems, so say what "
            "each means with --event-name CODE=KIND, as in --event-name 0=w --event-name 2=n2"
        )
    return f"event names not recognised: {listed}{more}; map them with --event-name TEXT=KIND"


def _check_span(path: Path, events: Sequence[Event], stored: StoredRecord, notes: list[str]) -> None:
    rate, length = stored.sampling_frequency, stored.sample_count
    placed = [event for event in events if event.name != NO_STAGE]
    # A stage without a duration lasts until the next, so an early one still counts.
    outside = [
        one
        for one in placed
        if one.start >= length or (one.stop < 0 and (one.stop > one.start or not one.is_stage))
    ]
    if placed and all(one.start >= length or one.stop < 0 for one in placed):
        first, last = min(one.start for one in placed) / rate, max(one.stop for one in placed) / rate
        side = "starts after" if first > 0 else "lies outside"
        began = "" if stored.start.second is None else f", which began at {time_of_day(stored.start.second)}"
        raise SnoozeError(
            f"{path}: every event {side} the recording: they span {first:g} to {last:g} s, and the recording"
            f"{began}{',' * bool(began)} 0 to {length / rate:g} s; check that it is this night's scoring, "
            "and that onsets are seconds from the start or times of day"
        )
    if outside:
        notes.append(f"{path.name}: {len(outside)} events lie outside the recording and are left out")
