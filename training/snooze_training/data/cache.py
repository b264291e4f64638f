"""Network inputs, prepared once on disk and read back a few rows at a time."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from snooze.api import record_reader
from snooze.cohort.reading import RecordReader
from snooze.common.arrays import Array
from snooze.errors import ModelError, SnoozeError
from snooze.inference.model import ModelSource
from snooze.methods.base import Method, prepare_inputs
from snooze.methods.stand_ins import source_of
from snooze.records.channels import RATE, Signal
from snooze.records.provenance import SIMULATED
from snooze.records.recording import Recording
from snooze.system.files import atomic_file, digest, locked, write_json
from snooze_training import code_identity
from snooze_training.data.clips import Clip
from snooze_training.data.example import HALF, Example, write_example
from snooze_training.data.label_rows import (
    LABEL_COLUMN_COUNT,
    SAMPLES_PER_ROW,
    make_label_rows,
    middle_samples,
    on_grid,
)
from snooze_training.data.records import Read, TrainingRecord
from snooze_training.data.storage import SignalFile, Storage, stored_share

LAYOUT_VERSION = 1  # of the files; raise it when this module writes the same inputs differently


class AugmentedCopy(NamedTuple):
    recording: Recording
    label_rows: Array
    seams: Sequence[int] = ()  # in rows


class Augmenter(Protocol):
    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy: ...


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
    reader: RecordReader = field(default_factory=record_reader)
    augmenter: Augmenter | None = None
    # How release 0.4.0 described its code and its teacher's, where that made the same inputs.
    earlier_code: Sequence[tuple[Mapping[str, str], str]] = ()
    project_code: code_identity.Code = field(default_factory=dict)

    @cached_property
    def code(self) -> code_identity.Code:
        augmenting = (
            [type(self.augmenter)] if self.augmenter and (self.augmented_copies or self.clip_copies) else []
        )
        return code_identity.of_code(self.method.prepare, make_label_rows, *augmenting) | self.project_code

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
        # Earlier releases stored every input whole, so theirs do not depend on how the night is stored.
        if code is self.code and (signal_file := SignalFile.of(source.path, self.method)):
            made_by.append(signal_file.layout)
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
    def _step_of_noise(self) -> Array:
        length = 2 * self.method.grid.window + 60 * RATE
        noise = Signal(np.random.default_rng(0).standard_normal(length, np.float32))
        recording = Recording("", dict.fromkeys(self.method.channels, noise), length)
        return self.method.prepare(recording, self.options)[: self.method.rows_per_step]

    def cache_bytes(self, source: TrainingRecord) -> int:
        """An estimate: a copy of a stitched record is about as long as the record."""
        steps = self.method.grid.step_count(round(source.seconds * RATE))
        teacher_outputs = (
            12 * round(source.seconds * RATE / SAMPLES_PER_ROW) if self._teacher_for(source) else 0
        )
        copies = self._copy_count(source)
        step = self._step_of_noise
        shares = stored_share(step, SignalFile.of(source.path, self.method)) + copies * stored_share(
            step, None
        )
        values_a_step = shares * step.size + (1 + copies) * LABEL_COLUMN_COUNT
        return round(steps * values_a_step * HALF.itemsize) + teacher_outputs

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
        storages = content.get("storages", [Storage.WHOLE] * len(files))
        signal_file = SignalFile.of(source.path, self.method)
        plain, *augmented_copies = (
            Example(
                source.name,
                path,
                steps,
                self.method.rows_per_step,
                tuple(row_shape),
                tuple(seams),
                source.kind,
                Storage(storage),
                signal_file,
            )
            for path, (steps, *row_shape), seams, storage in zip(
                files, content["shapes"], content["seams"], storages, strict=True
            )
        )
        return CachedRecord(source, plain, tuple(augmented_copies or [plain]))

    def _write_copies(self, source: TrainingRecord, files: Sequence[Path], read: Read) -> dict[str, Any]:
        """Write the record as it is, then its augmented copies, and return their index."""
        recording, labels = read(source.path)
        if not any(source_of(channel, recording) for channel in self.method.channels):
            raise SnoozeError(f"{source.path}: has none of the channels {', '.join(self.method.channels)}")
        label_rows = make_label_rows(recording, labels, self._teacher_outputs(source, recording))
        written = [self._write(files[0], recording, label_rows, SignalFile.of(source.path, self.method))]
        seams = [self._steps(clip.start for clip in source.clips[1:])]
        for number, path in enumerate(files[1:]):
            random = np.random.default_rng([self.seed, number, *source.name.encode()])
            copy = (
                self.augmenter(random, recording, label_rows, source.clips)
                if self.augmenter
                else AugmentedCopy(recording, label_rows)
            )
            written.append(self._write(path, copy.recording, copy.label_rows))
            seams.append(self._steps(copy.seams))
        shapes, storages = zip(*written, strict=True)
        return {
            "shapes": shapes,
            "storages": storages,
            "seams": seams,
            "code": self.code,
            "layout": LAYOUT_VERSION,
        }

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

    def _write(
        self, path: Path, recording: Recording, label_rows: Array, signal_file: SignalFile | None = None
    ) -> tuple[list[int], Storage]:
        inputs = prepare_inputs(self.method, recording, self.options)
        if np.isnan(inputs).any():
            raise ModelError(f"{recording.name}: prepare() of {self.method.name} gave NaN")
        step_count = len(inputs) // self.method.rows_per_step
        storage = write_example(path, on_grid(label_rows, self.method.grid, step_count), inputs, signal_file)
        return [step_count, *inputs.shape[1:]], storage


def placeholders(sources: Sequence[TrainingRecord]) -> list[CachedRecord]:
    """Make enough of each record to split them, before any is prepared."""
    return [
        CachedRecord(source, Example(source.name, source.path, 0, 1, (), kind=source.kind), ())
        for source in sources
    ]
