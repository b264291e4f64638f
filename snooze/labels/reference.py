"""Finding and reading the reference scoring that lies beside a record."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.labels.label_file import read_label_file
from snooze.labels.names import ScoredEvent, recognise
from snooze.labels.rule import NO_STAGE, Event, labels_from_events
from snooze.labels.wfdb_notes import read_annotation_file
from snooze.records.locate import EDF_SUFFIXES, SCORING_ENDINGS
from snooze.records.recording import Labels
from snooze.records.stored import StoredRecord

UNRECOGNISED = "event names not recognised"
_TABLE_SUFFIXES = (".csv", ".tsv")
_ENDINGS = (
    "-arousal.mat",
    ".arousal",
    *(ending + suffix for ending in ("", "_events", *SCORING_ENDINGS) for suffix in _TABLE_SUFFIXES),
    *(ending + ".edf" for ending in SCORING_ENDINGS),
)


def label_files(record: Path) -> list[Path]:
    """The scoring files beside a record, or beside the file it links to."""
    for place in (record, record.resolve()):
        beside = [path for path in place.parent.iterdir() if path.name.startswith(place.stem)]
        by_ending = {path.name[len(place.stem) :].lower(): path for path in beside}
        if found := [by_ending[ending] for ending in _ENDINGS if ending in by_ending]:
            return found
    return []


def find_labels(stored: StoredRecord, event_names: Mapping[str, str]) -> tuple[Labels | None, list[str]]:
    """A record's labels, if it has any, and what to warn about.

    A label file has the last word on arousals; event files then add only stages and apneas.
    """
    files = label_files(stored.path)
    event_files = [path for path in files if path.suffix.lower() != ".mat"]
    if stored.path.suffix.lower() in EDF_SUFFIXES:
        event_files.append(stored.path)
    events: list[Event] = []
    notes: list[str] = []
    for path in event_files:
        events += _read_events(path, stored, event_names, notes)
    # An empty table is a night without events; a table of unknown names is not scoring yet.
    is_scored = events or (not notes and any(path.suffix.lower() in _TABLE_SUFFIXES for path in files))
    derived = _labels(events, stored) if is_scored else None
    if not files or files[0].suffix.lower() != ".mat":
        return derived, notes
    labels = read_label_file(files[0])
    if len(labels.arousals) != stored.sample_count:
        raise SnoozeError(
            f"{files[0]}: has {len(labels.arousals)} labels, but {stored.path.name} has "
            f"{stored.sample_count} samples; they are not of the same recording"
        )
    if derived:
        stages = derived.stages if labels.stages is None else labels.stages
        labels = replace(labels, stages=stages, apneas=derived.apneas)
    return labels, notes


def _labels(events: list[Event], stored: StoredRecord) -> Labels:
    marks = [event for event in events if event.is_stage]
    if not marks or not all(mark.name == "W" and mark.stop > mark.start for mark in marks):
        return labels_from_events(events, stored.sample_count, stored.sampling_frequency)
    # Wake spells alone are no hypnogram: each ends when it says, not at the next stage.
    starts = {mark.start for mark in marks}
    ends = [Event(mark.stop, mark.stop, NO_STAGE) for mark in marks if mark.stop not in starts]
    return replace(
        labels_from_events(events + ends, stored.sample_count, stored.sampling_frequency), stages=None
    )


def _read_events(
    path: Path, stored: StoredRecord, event_names: Mapping[str, str], notes: list[str]
) -> list[Event]:
    events, unknown = recognise(_read_scored(path, stored, notes), stored.sampling_frequency, event_names)
    if unknown:
        listed = ", ".join(f"{text!r} ({count})" for text, count in unknown.most_common())
        notes.append(f"{path.name}: {UNRECOGNISED}: {listed}; map them with --event-name TEXT=KIND")
    late = [event for event in events if event.start >= stored.sample_count and event.name != NO_STAGE]
    if late and len(late) == len(events):
        raise SnoozeError(
            f"{path}: every event starts after the {stored.sample_count / stored.sampling_frequency:g} s "
            "of the recording; onsets must be seconds from its start"
        )
    if late:
        notes.append(f"{path.name}: {len(late)} events start after the recording ends and are left out")
    return events


def _read_scored(path: Path, stored: StoredRecord, notes: list[str]) -> list[ScoredEvent]:
    if path.suffix.lower() == ".arousal":
        return read_annotation_file(
            path, stored.sampling_frequency, stored.sample_count / stored.sampling_frequency
        )
    if path.suffix.lower() in _TABLE_SUFFIXES:
        from snooze.labels.tables import read_event_table

        return read_event_table(path)
    from snooze.labels.edf_notes import read_edf_annotations

    return read_edf_annotations(path, stored.path, notes)
