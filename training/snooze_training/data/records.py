"""A training record's identity: a digest of the signals and labels that are read from it."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.annotations.reader import RecordReader
from snooze.records.formats import fingerprint, open_record, samples_digest
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.recording import Recording
from snooze.system.files import digest, write_json
from snooze.tasks import Labels
from snooze_training.data.clips import Clip, read_clips
from snooze_training.data.code_identity import reading_code_digest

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
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def name(self) -> str:
        return self.path.stem


@dataclass(frozen=True)
class RecordIdentifier:
    """Called with a record, here or on a worker. `folder` remembers what was found, to spare a reading."""

    folder: Path
    reader: RecordReader

    def __call__(self, record: Path, read: Read | None = None) -> TrainingRecord:
        stored, scoring = open_record(record), self.reader.scoring
        files = [*stored.files, *scoring.files(stored.path)]
        # The change time catches a rewrite that kept its date.
        times = [file.stat().st_ctime_ns for file in files]
        options = (self.reader.channels, repr(replace(scoring, paths=())))
        memo = self.folder / f"{digest(fingerprint(files), times, options, reading_code_digest())}.json"
        found = None
        with suppress(OSError, ValueError):
            found = json.loads(memo.read_text())
        if not found:
            write_json(memo, found := _describe(*(read or self.reader.labelled)(stored.path)))
        clips = tuple(read_clips(stored.path))
        return TrainingRecord(
            stored.path,
            digest(stored.path.stem, found["digest"], clips),
            stored.sample_count / stored.sampling_frequency,
            clips,
            kind=provenance_of(stored.path),
            samples=samples_digest(stored.path),
            tasks=tuple(found["tasks"]),
            warnings=tuple(found["warnings"]),
        )


def _describe(recording: Recording, labels: Labels) -> dict[str, Any]:
    signals = recording.signals
    layout = [(name, float(one.scale), float(one.offset)) for name, one in signals.items()]
    checksum = hashlib.sha256(repr([layout, recording.sample_count, recording.sampling_frequency]).encode())
    arrays = [part for one in signals.values() for part in (one.stored, one.gaps, one.off, one.drift)]
    for array in (*arrays, recording.without_signal, labels.arousals, labels.stages, labels.apneas):
        checksum.update(b"none" if array is None else f"{array.dtype}{array.shape}".encode())
        checksum.update(b"" if array is None or not array.size else np.ascontiguousarray(array).data)
    return {"digest": checksum.hexdigest(), "tasks": labels.tasks, "warnings": recording.warnings}
