"""Network inputs, prepared once on disk and read back a few rows at a time."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from snooze import identity
from snooze.arrays import Array, zero_padded
from snooze.errors import SnoozeError
from snooze.inference.model import ModelSource
from snooze.methods.base import Method
from snooze.methods.stand_ins import source_of
from snooze.reading import RecordReader
from snooze.records.channels import RATE, Signal
from snooze.records.provenance import OTHER, SIMULATED
from snooze.records.recording import Recording
from snooze.system.files import atomic_file, digest, locked, write_json
from snooze_training.data.clips import Clip
from snooze_training.data.label_rows import (
    LABEL_COLUMN_COUNT,
    SAMPLES_PER_ROW,
    make_label_rows,
    middle_samples,
    on_grid,
)
from snooze_training.data.records import Read, TrainingRecord

HALF = np.dtype("<f2")
LAYOUT_VERSION = 1  # of the files; raise it when this module writes the same inputs differently


class AugmentedCopy(NamedTuple):
    recording: Recording
    label_rows: Array
    seams: Sequence[int] = ()  # in rows


class Augmenter(Protocol):
    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy: ...


# A look-up is several times as fast as NumPy's own conversion.
_AS_FLOAT = np.arange(1 << 16, dtype="<u2").view(HALF).astype(np.float32)


@dataclass(frozen=True)
class Example:
    """The file holds a label row a step, then the inputs, as float16."""

    name: str
    path: Path
    step_count: int
    rows_per_step: int
    row_shape: tuple[int, ...]
    seams: tuple[int, ...] = ()  # the steps at which a stitched record's clips meet
    kind: str = OTHER  # the record's provenance

    def _read(self, offset: int, step_size: int, start: int, stop: int | None) -> Array:
        stop = self.step_count if stop is None else stop
        first = max(start, 0)
        last = min(stop, self.step_count)
        stored = np.empty((last - first) * step_size, "<u2")
        with self.path.open("rb") as file:
            file.seek((offset + first * step_size) * HALF.itemsize)
            if file.readinto(stored.data) != stored.nbytes:
                raise SnoozeError(f"{self.path}: is cut short; delete it, and run the command again")
        return zero_padded(_AS_FLOAT.take(stored), (start - first) * step_size, (stop - first) * step_size)

    def label_rows(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros: unlabelled."""
        return self._read(0, LABEL_COLUMN_COUNT, start, stop).reshape(-1, LABEL_COLUMN_COUNT)

    def inputs(self, start: int = 0, stop: int | None = None) -> Array:
        step_size = self.rows_per_step * math.prod(self.row_shape)
        return self._read(self.step_count * LABEL_COLUMN_COUNT, step_size, start, stop).reshape(
            -1, *self.row_shape
        )


def write_example(path: Path, label_rows: Array, inputs: Array) -> None:
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        for values in (label_rows, inputs.clip(-6e4, 6e4)):
            file.write(np.ascontiguousarray(values, HALF).reshape(-1).view(np.uint8).data)


@dataclass(frozen=True)
class CachedRecord:
    """`plain` is the record as it is, for validation; `augmented_copies` are what is trained on."""

    source: TrainingRecord
    plain: Example
    augmented_copies: tuple[Example, ...]

    @property
    def tasks(self) -> tuple[str, ...]:
        return self.source.tasks

    @property
    def name(self) -> str:
        return self.plain.name


@dataclass(frozen=True)
class Teacher:
    """`weights` identifies what it computes, whatever else its card says."""

    model: ModelSource
    weights: str
    code: str = ""  # a digest of its method's code


def _teacher_key(source: TrainingRecord, teacher: Teacher) -> str:
    return digest(source.content, teacher.weights, teacher.code)


@dataclass(frozen=True)
class Preparer:
    """Caches a record's inputs, here or on a worker. It reads the record only if its cache is stale."""

    method: Method
    options: Mapping[str, str]
    folder: Path
    augmented_copies: int
    clip_copies: int
    seed: int
    teacher: Teacher | None = None
    reader: RecordReader = field(default_factory=RecordReader)
    augmenter: Augmenter | None = None
    # How release 0.4.0 described its code and its teacher's, where that made the same inputs.
    earlier_code: Sequence[tuple[Mapping[str, str], str]] = ()

    @cached_property
    def code(self) -> identity.Code:
        augmenting = (
            [type(self.augmenter)] if self.augmenter and (self.augmented_copies or self.clip_copies) else []
        )
        return identity.of_code(self.method.prepare, make_label_rows, *augmenting)

    def _teacher_for(self, source: TrainingRecord) -> Teacher | None:
        # Simulated labels are exact, and a teacher could only blur them.
        return self.teacher if source.kind != SIMULATED else None

    def _index(self, source: TrainingRecord, code: Mapping[str, Any], teachers_code: str) -> Path:
        teacher = self._teacher_for(source)
        made_by = [
            LAYOUT_VERSION,
            self.method.input_version,
            code,
            self.options,
            teacher and (teacher.weights, teachers_code),
        ]
        copies = self._copy_count(source)
        rera_times = [clip.reras for clip in source.clips]
        key = digest(source.content, made_by, copies, copies and (self.seed, self.augmenter), rera_times)
        return self.folder / self.method.name / f"{key}.json"

    def _copy_count(self, source: TrainingRecord) -> int:
        return self.clip_copies if source.clips else self.augmented_copies

    def _index_and_files(self, source: TrainingRecord) -> tuple[Path, list[Path]]:
        earlier = (self._index(source, *codes) for codes in self.earlier_code)
        index = next(filter(Path.is_file, earlier), None)
        index = index or self._index(source, self.code, self.teacher.code if self.teacher else "")
        return index, [index.with_suffix(f".{copy}.f16") for copy in range(self._copy_count(source) + 1)]

    def keys(self, source: TrainingRecord) -> list[str]:
        """The names, without their endings, of the files that this record needs."""
        teacher = self._teacher_for(source)
        return [self._index_and_files(source)[0].stem, *([_teacher_key(source, teacher)] if teacher else [])]

    def is_cached(self, source: TrainingRecord) -> bool:
        index, files = self._index_and_files(source)
        return all(path.is_file() for path in (index, *files))

    @cached_property
    def _bytes_a_step(self) -> int:
        length = 2 * self.method.grid.window + 60 * RATE
        noise = Signal(np.random.default_rng(0).standard_normal(length, np.float32))
        inputs = self.method.prepare(Recording("", {self.method.channels[0]: noise}, length), self.options)
        return (inputs[: self.method.rows_per_step].size + LABEL_COLUMN_COUNT) * HALF.itemsize

    def cache_bytes(self, source: TrainingRecord) -> int:
        """An estimate: a copy of a stitched record is about as long as the record."""
        steps = self.method.grid.step_count(round(source.seconds * RATE))
        teacher_outputs = (
            12 * round(source.seconds * RATE / SAMPLES_PER_ROW) if self._teacher_for(source) else 0
        )
        return steps * self._bytes_a_step * len(self._index_and_files(source)[1]) + teacher_outputs

    def __call__(self, source: TrainingRecord, read: Read | None = None) -> CachedRecord:
        index, files = self._index_and_files(source)
        if not self.is_cached(source):
            with locked(index):
                # Another job may have written it while this one waited.
                if not self.is_cached(source):
                    write_json(index, self._write_copies(source, files, read or self.reader.labelled))
        with suppress(OSError):
            index.touch()  # its date tells when it was last used
        content = json.loads(index.read_text())
        plain, *augmented_copies = (
            Example(
                source.name,
                path,
                steps,
                self.method.rows_per_step,
                tuple(row_shape),
                tuple(seams),
                source.kind,
            )
            for path, (steps, *row_shape), seams in zip(
                files, content["shapes"], content["seams"], strict=True
            )
        )
        return CachedRecord(source, plain, tuple(augmented_copies or [plain]))

    def _write_copies(self, source: TrainingRecord, files: Sequence[Path], read: Read) -> dict[str, Any]:
        """Write the record as it is, then its augmented copies, and return their index."""
        recording, labels = read(source.path)
        if not any(source_of(channel, recording) for channel in self.method.channels):
            raise SnoozeError(f"{source.path}: has none of the channels {', '.join(self.method.channels)}")
        label_rows = make_label_rows(recording, labels, self._teacher_outputs(source, recording))
        shapes = [self._write(files[0], recording, label_rows)]
        seams = [self._steps(clip.start for clip in source.clips[1:])]
        for number, path in enumerate(files[1:]):
            random = np.random.default_rng([self.seed, number, *source.name.encode()])
            copy = (
                self.augmenter(random, recording, label_rows, source.clips)
                if self.augmenter
                else AugmentedCopy(recording, label_rows)
            )
            shapes.append(self._write(path, copy.recording, copy.label_rows))
            seams.append(self._steps(copy.seams))
        return {"shapes": shapes, "seams": seams, "code": self.code, "layout": LAYOUT_VERSION}

    def _steps(self, rows: Iterable[int]) -> list[int]:
        return [round(row * SAMPLES_PER_ROW / self.method.grid.hop) for row in rows]

    def _teacher_outputs(self, source: TrainingRecord, recording: Recording) -> dict[str, Array]:
        if not (teacher := self._teacher_for(source)):
            return {}
        path = self.folder / "teacher" / f"{_teacher_key(source, teacher)}.npz"
        if not path.is_file():
            outputs = teacher.model.load().predict_outputs(recording, ("arousal", "wake", "apnea"))
            samples = middle_samples(recording)
            with atomic_file(path) as temporary, temporary.open("wb") as file:
                np.savez(
                    file, allow_pickle=False, **{name: values[samples] for name, values in outputs.items()}
                )
        path.touch()
        with np.load(path) as stored:
            return dict(stored)

    def _write(self, path: Path, recording: Recording, label_rows: Array) -> list[int]:
        inputs = self.method.prepare(recording, self.options)
        step_count = len(inputs) // self.method.rows_per_step
        write_example(path, on_grid(label_rows, self.method.grid, step_count), inputs)
        return [step_count, *inputs.shape[1:]]


def placeholders(sources: Sequence[TrainingRecord]) -> list[CachedRecord]:
    """Make enough of each record to split them, before any is prepared."""
    return [
        CachedRecord(source, Example(source.name, source.path, 0, 1, (), kind=source.kind), ())
        for source in sources
    ]
