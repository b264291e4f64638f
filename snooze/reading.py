"""A record's signals and its scoring, read together."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from snooze.errors import SnoozeWarning
from snooze.records.channel_names import read_montage
from snooze.records.reading import load_recording, open_record
from snooze.records.recording import Recording
from snooze.system.files import StrPath


def read_record(
    record: StrPath,
    *,
    channels: Mapping[str, str] | StrPath | None = None,
    labels: bool = True,
    scoring: StrPath | Iterable[StrPath] | None = None,
    event_names: Mapping[str, str] | None = None,
    truly_none: str | Iterable[str] = (),
) -> Recording:
    """Read a WFDB, EDF or BDF record, with its reference labels if it has any.

    Args:
        record: The record's stem, one of its files, or its folder.
        channels: The label of the signal to take for a Challenge channel, as `{"ABD": "Belt 2"}`.
            `"C3 minus M2"` takes a difference, and `""` leaves the channel out. Or the path of a
            file as `--montage` takes it.
        labels: Whether to look for scoring at all.
        scoring: Scoring files, or folders to search, to use instead of those beside the record.
        event_names: The kind of each event name that is not recognised, as `{"Flow lim*": "rera"}`.
        truly_none: "arousal", "apnea" or both: the night was scored for these, so that no such event
            means none rather than unknown.

    Returns:
        The channels under their Challenge names at 200 Hz, and the labels.

    Raises:
        SnoozeError: The record or its scoring cannot be used; the message names the cause.

    Warns:
        SnoozeWarning: For each repair and each guess.
    """
    chosen = read_montage(Path(channels)) if isinstance(channels, str | os.PathLike) else channels
    recording = load_recording(record, channels=chosen)
    if labels:
        from snooze.labels.reference import ScoringOptions, read_scoring

        paths = [scoring] if isinstance(scoring, str | os.PathLike) else scoring or ()
        tasks = (truly_none,) if isinstance(truly_none, str) else tuple(truly_none)
        found = read_scoring(
            open_record(record), ScoringOptions(tuple(map(Path, paths)), event_names or {}, tasks)
        )
        recording = replace(recording, labels=found.labels, warnings=(*recording.warnings, *found.notes))
    for note in recording.warnings:
        warnings.warn(f"{recording.name}: {note}", SnoozeWarning, stacklevel=2)
    return recording
