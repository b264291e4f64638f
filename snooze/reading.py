"""A record's signals and its scoring, read together."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from snooze.errors import SnoozeError, SnoozeWarning
from snooze.records.reading import check_usable, open_record, read_signals
from snooze.records.recording import Labels, Recording
from snooze.system.files import StrPath


def read_record(
    record: StrPath, *, channels: Mapping[str, str] | None = None, labels: bool = True
) -> Recording:
    """Read a WFDB, EDF or BDF record, with the reference labels beside it if there are any.

    `channels` maps a Challenge channel to the label of the signal to take for it. Each repair
    raises a SnoozeWarning.
    """
    recording = load_recording(record, channels=channels, labels=labels)
    for note in recording.warnings:
        warnings.warn(f"{recording.name}: {note}", SnoozeWarning, stacklevel=2)
    return recording


def load_recording(
    record: StrPath,
    *,
    channels: Mapping[str, str] | None = None,
    labels: bool = False,
    event_names: Mapping[str, str] | None = None,
) -> Recording:
    """Read a record. What was repaired is listed in its `warnings`; nothing is printed."""
    stored = open_record(record)
    recording = read_signals(stored, channels or {})
    check_usable(stored, recording, channels or {})
    if not labels:
        return recording
    from snooze.labels.reference import find_labels

    found, notes = find_labels(stored, event_names or {})
    return replace(recording, labels=found, warnings=(*recording.warnings, *notes))


def load_labelled(
    record: Path, channels: Mapping[str, str], event_names: Mapping[str, str]
) -> tuple[Recording, Labels]:
    recording = load_recording(record, channels=channels, labels=True, event_names=event_names)
    if recording.labels is None:
        raise SnoozeError(
            f"{record}: has no reference labels; expected REC-arousal.mat, REC.arousal, REC.csv, REC.tsv or "
            "REC-scoring.edf beside it, or EDF+ annotations in it"
            + "".join(f"\n{note}" for note in recording.warnings[-1:])
        )
    return recording, recording.labels
