"""A record to train on, and what is known of it before its inputs are prepared."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from snooze.cohort.reading import RecordReader
from snooze.common.notes import Note
from snooze.common.tasks import Labels
from snooze.records import identity
from snooze.records.channels import CHANNELS
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.recording import Recording
from snooze.system.files import digest, write_json
from snooze_training import code_identity
from snooze_training.data.clips import Clip, read_clips

Read = Callable[[Path], tuple[Recording, Labels]]


@dataclass(frozen=True)
class TrainingRecord:
    """`content` stays the same when the files are moved or touched. `person` keeps records in one split."""

    path: Path
    content: str
    seconds: float
    clips: tuple[Clip, ...] = ()
    person: str = ""
    kind: str = OTHER  # its provenance
    samples: str = ""  # a digest of its samples alone, which a renamed copy shares
    tasks: tuple[str, ...] = ("arousal",)  # that it has labels for
    channels: tuple[str, ...] = CHANNELS
    targets_are_reras: bool = True
    notes: tuple[Note, ...] = field(default=(), compare=False)

    @property
    def name(self) -> str:
        return self.path.stem


@dataclass(frozen=True)
class RecordIdentifier:
    """Identifies a record, here or on a worker. `folder` remembers what was found, to spare a reading."""

    folder: Path
    reader: RecordReader

    def __call__(self, record: Path, read: Read | None = None) -> TrainingRecord:
        files = self.reader.open(record)
        stored = files.stored
        key = digest(
            [files.samples_digest, *map(identity.of_large_file, stored.files)],
            identity.of_files(files.label_source.paths),
            self.reader.channels,
            repr(replace(self.reader.scoring, paths=())),
            code_identity.of_reading_code(),
        )
        memo = self.folder / f"{key}.json"
        found = None
        with suppress(OSError, ValueError):
            found = json.loads(memo.read_text())
        if not found:
            found = self._describe(*(read(stored.path) if read else files.read_labelled()))
            write_json(memo, found)
        clips = tuple(read_clips(stored.path))
        return TrainingRecord(
            stored.path,
            digest(stored.path.stem, found["digest"], clips),
            stored.duration_seconds,
            clips,
            kind=provenance_of(stored.path),
            samples=files.samples_digest,
            tasks=tuple(found["tasks"]),
            channels=tuple(found["channels"]),
            targets_are_reras=found["targets_are_reras"],
            notes=tuple(Note(*texts) for texts in found["notes"]),
        )

    def _describe(self, recording: Recording, labels: Labels) -> dict[str, Any]:
        return {
            "digest": identity.of_what_was_read(recording, labels),
            "tasks": labels.tasks,
            "channels": list(recording.signals),
            "targets_are_reras": not self.reader.target_notes(recording),
            "notes": [(note.text, note.private_text) for note in self.reader.notes_on_truth(recording)],
        }
