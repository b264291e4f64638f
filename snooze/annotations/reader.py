"""A record's reference labels, from whichever files hold its scoring."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from snooze.annotations.event_names import KINDS, kind_named, recognise
from snooze.annotations.formats.dialects import sidecars
from snooze.annotations.rule import (
    APNEAS,
    EVENT_TASKS,
    NO_STAGE,
    Annotation,
    labels_from_events,
    labels_from_lab_events,
)
from snooze.annotations.scored_events import NotScoring, ScoredEvent, quoted
from snooze.annotations.search import Candidate, Confidence, find_candidates, is_label_file
from snooze.errors import SnoozeError, UsageError, describe
from snooze.records.formats import open_record
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import EDF_SUFFIXES
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.recording import Recording, load_recording
from snooze.records.start_time import time_of_day
from snooze.tasks import STAGES, Labels

_NAMES_SHOWN = 8
_KIND_OF = {name: kind for kind, name in KINDS.items()}

_DUPLICATE_SHARE = 0.3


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
        if unknown := set(self.truly_none) - set(EVENT_TASKS):
            raise UsageError(f"truly_none holds {unknown.pop()!r}; it may hold {' and '.join(EVENT_TASKS)}")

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
    from snooze.annotations.formats.challenge_mat import read_label_file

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
) -> tuple[list[Annotation], bool] | None:
    """A file's events, and whether it is one of the Challenge's own. None if it holds no scoring."""
    path, own_notes = source.path, list[str]()
    try:
        scored = read_scored(path, stored, own_notes)
        events, unknown = recognise(scored, stored.sampling_frequency, options.event_names)
        _check_span(path, events, stored, own_notes)
    except (SnoozeError, OSError) as error:
        if source.confidence == Confidence.CERTAIN:
            raise
        if source.confidence == Confidence.LIKELY or not isinstance(error, NotScoring | OSError):
            notes.append(
                f"could not read what may be scoring: {describe(error).removeprefix(f'{path.parent}/')}"
            )
        return None
    if unknown and (events or source.confidence > Confidence.POSSIBLE):
        notes.append(f"{path.name}: {_unrecognised(unknown)}")
    # A table with nothing in it is scoring all the same, and so is a night's worth of leg movements.
    is_empty_scoring = source.confidence == Confidence.CERTAIN and not unknown and path != stored.path
    if not events and not is_empty_scoring:
        return None
    notes += own_notes
    is_challenges = (
        provenance_of(stored.path) != OTHER
        or path.with_name(f"{path.stem}-arousal.mat").is_file()
        or any(re.match("(arousal|resp)_", e.text) for e in scored)
    )
    return events, is_challenges and path.suffix.lower() == ".arousal"


def read_scored(path: Path, stored: StoredRecord, notes: list[str]) -> list[ScoredEvent]:
    from snooze.annotations.formats import edf, nsrr, table, wfdb

    suffix, seconds = path.suffix.lower(), stored.sample_count / stored.sampling_frequency
    if suffix == ".arousal":
        return wfdb.read_wfdb_notes(path, stored.sampling_frequency, seconds)
    if suffix in EDF_SUFFIXES:
        return edf.read_edf_notes(path, stored, notes)
    if suffix == ".xml":
        return nsrr.read_xml(path)
    with path.open("rb") as file:
        is_binary = file.read(4) in (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"SQLi")
    if is_binary or suffix == ".rml":
        raise NotScoring(f"{path}: this format is not read; export the events as CSV, text or EDF+")
    return table.read_table(path, stored.start, seconds, notes)


def _unrecognised(unknown: Counter[str]) -> str:
    listed = ", ".join(f"{quoted(text)} ({count})" for text, count in unknown.most_common(_NAMES_SHOWN))
    more = f" and {len(unknown) - _NAMES_SHOWN} more" if len(unknown) > _NAMES_SHOWN else ""
    if all(re.fullmatch(r"-?[\d.]+", text) for text in unknown):
        return (
            f"event names not recognised: {listed}{more}; such codes differ between systems, so say what "
            "each means with --event-name CODE=KIND, as in --event-name 0=w --event-name 2=n2"
        )
    return f"event names not recognised: {listed}{more}; map them with --event-name TEXT=KIND"


def _check_span(path: Path, events: Sequence[Annotation], stored: StoredRecord, notes: list[str]) -> None:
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
            f"{began}{',' if began else ''} 0 to {length / rate:g} s; check that it is this night's scoring, "
            "and that onsets are seconds from the start or times of day"
        )
    if outside:
        notes.append(f"{path.name}: {len(outside)} events lie outside the recording and are left out")


def _family(event: Annotation) -> str:
    return "stages" if event.is_stage else "apneas" if event.name in APNEAS else event.name


def _overlapping_share(events: Sequence[Annotation], others: Sequence[Annotation]) -> float:
    starts, stops = np.array(sorted((other.start, max(other.stop, other.start + 1)) for other in others)).T
    last = np.searchsorted(starts, [max(event.stop, event.start + 1) for event in events]) - 1
    return float(
        np.mean((last >= 0) & (np.maximum.accumulate(stops)[last] > [event.start for event in events]))
    )


def _agree(events: Sequence[Annotation], others: Sequence[Annotation], rate: float) -> bool:
    """Whether two files say the same, to the second, though one may list epochs and the other runs."""

    def outline(listed: Sequence[Annotation]) -> set[tuple[int, str]]:
        ordered = sorted(listed)
        pairs = zip([None, *ordered], ordered, strict=False)
        changes = [one for before, one in pairs if not (one.is_stage and before and before.name == one.name)]
        return {(round(one.start / rate), one.name) for one in changes}

    return outline(events) == outline(others)


def _overlap(family: str, events: Sequence[Annotation], others: Sequence[Annotation]) -> bool:
    if family != "stages":
        return max(_overlapping_share(events, others), _overlapping_share(others, events)) > _DUPLICATE_SHARE
    return min(events).start <= max(others).start and min(others).start <= max(events).start


def merge(by_file: Mapping[Path, Sequence[Annotation]], rate: float, notes: list[str]) -> list[Annotation]:
    """Where two files score the same thing, the earlier one counts."""
    kept: dict[str, list[tuple[Path, list[Annotation]]]] = {}
    has_hypnogram = any(event.name in STAGES for events in by_file.values() for event in events)
    for path, events in by_file.items():
        families: dict[str, list[Annotation]] = {}
        for event in events:
            families.setdefault(_family(event), []).append(event)
        # "Movement" in a file of events is no part of another file's hypnogram.
        if has_hypnogram and not any(event.name in STAGES for event in events):
            families.pop("stages", None)
        for family, own in families.items():
            rivals = [pair for pair in kept.get(family, []) if _overlap(family, own, pair[1])]
            if not rivals:
                kept.setdefault(family, []).append((path, own))
            elif not _agree(own, rivals[0][1], rate):
                subject = family if family in ("stages", "apneas") else "arousals"
                notes.append(
                    f"{rivals[0][0].name} and {path.name} score the same {subject} differently, and only the "
                    "first was used; choose with --scoring"
                )
    return [event for files in kept.values() for _, events in files for event in events]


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
            recording, labels=found.labels, warnings=(*recording.warnings, *found.notes)
        ), found.labels
