"""Network inputs, prepared once on disk and read back a few rows at a time."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from snooze.annotations.reader import RecordReader
from snooze.arrays import Array, zero_padded
from snooze.errors import SnoozeError
from snooze.inference.model import ModelSource
from snooze.methods.base import Method
from snooze.methods.stand_ins import source_of
from snooze.records.channels import RATE, Signal
from snooze.records.provenance import OTHER, SIMULATED
from snooze.records.recording import Recording
from snooze.system.files import atomic_file, digest, write_json
from snooze.version import __version__
from snooze_training.data.clips import Clip
from snooze_training.data.code_identity import code_digests
from snooze_training.data.records import TrainingRecord
from snooze_training.data.tracks import TICK, TRACK_COUNT, label_tracks, on_grid, tick_samples

HALF = np.dtype("<f2")


class View(NamedTuple):
    recording: Recording
    tracks: Array
    seams: Sequence[int] = ()  # in ticks


class Augmenter(Protocol):
    def __call__(
        self, random: Generator, recording: Recording, tracks: Array, clips: Sequence[Clip]
    ) -> View: ...


# A look-up is several times as fast as NumPy's own conversion.
_AS_FLOAT = np.arange(1 << 16, dtype="<u2").view(HALF).astype(np.float32)


@dataclass(frozen=True)
class Example:
    """The file holds a row of tracks a step, then the inputs, as float16."""

    name: str
    path: Path
    step_count: int
    rows_per_step: int
    row_shape: tuple[int, ...]
    seams: tuple[int, ...] = ()  # the steps at which a stitched record's clips meet
    kind: str = OTHER  # the record's provenance

    def _read(self, offset: int, step_size: int, start: int, stop: int | None) -> Array:
        stop = self.step_count if stop is None else stop
        first, last = max(start, 0), min(stop, self.step_count)
        stored = np.empty((last - first) * step_size, "<u2")
        with self.path.open("rb") as file:
            file.seek((offset + first * step_size) * HALF.itemsize)
            if file.readinto(stored.data) != stored.nbytes:
                raise SnoozeError(f"{self.path}: is cut short; delete it, and run the command again")
        return zero_padded(_AS_FLOAT.take(stored), (start - first) * step_size, (stop - first) * step_size)

    def tracks(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros: unlabelled."""
        return self._read(0, TRACK_COUNT, start, stop).reshape(-1, TRACK_COUNT)

    def inputs(self, start: int = 0, stop: int | None = None) -> Array:
        step_size = self.rows_per_step * math.prod(self.row_shape)
        return self._read(self.step_count * TRACK_COUNT, step_size, start, stop).reshape(-1, *self.row_shape)


def write_example(path: Path, tracks: Array, inputs: Array) -> None:
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        for values in (tracks, inputs.clip(-6e4, 6e4)):
            file.write(np.ascontiguousarray(values, HALF).reshape(-1).view(np.uint8).data)


@dataclass(frozen=True)
class CachedRecord:
    """`plain` is the record as it is, for validation; `views` are what is trained on."""

    source: TrainingRecord
    plain: Example
    views: tuple[Example, ...]
    warnings: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ("arousal",)  # that it has labels for

    @property
    def name(self) -> str:
        return self.plain.name


@dataclass(frozen=True)
class Teacher:
    """`weights` identifies what it computes, whatever else its card says."""

    model: ModelSource
    weights: str


@dataclass(frozen=True)
class Preparer:
    """Called with a record, here or on a worker. It reads the record only if its cache is stale."""

    method: Method
    options: Mapping[str, str]
    folder: Path
    views: int
    clip_views: int
    seed: int
    teacher: Teacher | None = None
    reader: RecordReader = field(default_factory=RecordReader)
    augmenter: Augmenter | None = None

    @cached_property
    def code(self) -> dict[str, str]:
        augmenting = [type(self.augmenter)] if self.augmenter and (self.views or self.clip_views) else []
        return code_digests(self.method.prepare, label_tracks, *augmenting)

    def _teacher_for(self, source: TrainingRecord) -> Teacher | None:
        # Simulated labels are exact, and a teacher could only blur them.
        return self.teacher if source.kind != SIMULATED else None

    def _index_and_files(self, source: TrainingRecord) -> tuple[Path, list[Path]]:
        teacher, count = self._teacher_for(source), self.clip_views if source.clips else self.views
        made_by = [
            __version__,
            self.method.input_version,
            self.code,
            self.options,
            teacher and teacher.weights,
        ]
        key = digest(
            source.content,
            made_by,
            count,
            count and (self.seed, self.augmenter),
            [clip.reras for clip in source.clips],
        )
        index = self.folder / self.method.name / f"{key}.json"
        return index, [index.with_suffix(f".{view}.f16") for view in range(count + 1)]

    def is_cached(self, source: TrainingRecord) -> bool:
        index, files = self._index_and_files(source)
        return all(path.is_file() for path in (index, *files))

    @cached_property
    def _bytes_a_step(self) -> int:
        length = 2 * self.method.grid.window + 60 * RATE
        noise = Signal(np.random.default_rng(0).standard_normal(length, np.float32))
        inputs = self.method.prepare(Recording("", {self.method.channels[0]: noise}, length), self.options)
        return (inputs[: self.method.rows_per_step].size + TRACK_COUNT) * HALF.itemsize

    def cache_bytes(self, source: TrainingRecord) -> int:
        """An estimate: a view of a stitched record is about as long as the record."""
        steps = self.method.grid.step_count(round(source.seconds * RATE))
        teacher_outputs = 12 * round(source.seconds * RATE / TICK) if self._teacher_for(source) else 0
        return steps * self._bytes_a_step * len(self._index_and_files(source)[1]) + teacher_outputs

    def __call__(self, source: TrainingRecord) -> CachedRecord:
        index, files = self._index_and_files(source)
        if not self.is_cached(source):
            write_json(index, self._write_views(source, files))
        content = json.loads(index.read_text())
        plain, *views = (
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
        return CachedRecord(
            source, plain, tuple(views or [plain]), tuple(content["warnings"]), tuple(content["tasks"])
        )

    def _write_views(self, source: TrainingRecord, files: Sequence[Path]) -> dict[str, Any]:
        """Write the record as it is, then its augmented copies, and return their index."""
        recording, labels = self.reader.labelled(source.path)
        if not any(source_of(channel, recording) for channel in self.method.channels):
            raise SnoozeError(f"{source.path}: has none of the channels {', '.join(self.method.channels)}")
        tracks = label_tracks(recording, labels, self._teacher_outputs(source, recording))
        shapes = [self._write(files[0], recording, tracks)]
        seams = [self._steps(clip.start for clip in source.clips[1:])]
        for number, path in enumerate(files[1:]):
            random = np.random.default_rng([self.seed, number, *source.name.encode()])
            view = (
                self.augmenter(random, recording, tracks, source.clips)
                if self.augmenter
                else View(recording, tracks)
            )
            shapes.append(self._write(path, view.recording, view.tracks))
            seams.append(self._steps(view.seams))
        return {"shapes": shapes, "seams": seams, "warnings": recording.warnings, "tasks": labels.tasks}

    def _steps(self, ticks: Iterable[int]) -> list[int]:
        return [round(tick * TICK / self.method.grid.hop) for tick in ticks]

    def _teacher_outputs(self, source: TrainingRecord, recording: Recording) -> dict[str, Array]:
        if not (teacher := self._teacher_for(source)):
            return {}
        path = self.folder / "teacher" / f"{digest(source.content, teacher.weights)}.npz"
        if not path.is_file():
            outputs = teacher.model.load().predict_outputs(recording, ("arousal", "wake", "apnea"))
            samples = tick_samples(recording)
            with atomic_file(path) as temporary, temporary.open("wb") as file:
                np.savez(
                    file, allow_pickle=False, **{name: values[samples] for name, values in outputs.items()}
                )
        with np.load(path) as stored:
            return dict(stored)

    def _write(self, path: Path, recording: Recording, tracks: Array) -> list[int]:
        inputs = self.method.prepare(recording, self.options)
        step_count = len(inputs) // self.method.rows_per_step
        write_example(path, on_grid(tracks, self.method.grid, step_count), inputs)
        return [step_count, *inputs.shape[1:]]
