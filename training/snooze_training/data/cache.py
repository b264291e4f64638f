"""Network inputs, prepared once on disk and read back a few rows at a time."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from snooze.arrays import Array, zero_padded
from snooze.errors import SnoozeError
from snooze.frozen.model import ModelSource
from snooze.labels.labelled import Reader
from snooze.methods.base import Method
from snooze.methods.stand_ins import source_of
from snooze.records.provenance import SIMULATED, kind_of
from snooze.records.reading import fingerprint, open_record
from snooze.records.recording import Recording
from snooze.system.files import atomic_file, digest, write_json
from snooze_training.data.augmentation import vary
from snooze_training.data.clips import Clip, read_clips, restitch
from snooze_training.data.tracks import TICK, TRACK_COUNT, label_tracks, on_grid, tick_samples

_CACHE_VERSION = 1
_HALF = np.dtype("<f2")


@dataclass(frozen=True)
class Example:
    """One view of a record: the file holds a row of tracks a step, then the inputs, as float16."""

    name: str
    path: Path
    step_count: int
    rows_per_step: int
    row_shape: tuple[int, ...]
    seams: tuple[int, ...] = ()  # the steps at which a stitched record's clips meet

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    def _read(self, offset: int, step_size: int, start: int, stop: int | None) -> Array:
        stop = self.step_count if stop is None else stop
        first, last = max(start, 0), min(stop, self.step_count)
        position = (offset + first * step_size) * _HALF.itemsize
        values = np.fromfile(self.path, _HALF, (last - first) * step_size, offset=position).astype(np.float32)
        return zero_padded(values, (start - first) * step_size, (stop - first) * step_size)

    def tracks(self, start: int = 0, stop: int | None = None) -> Array:
        """Steps beyond the record are zeros: unlabelled."""
        return self._read(0, TRACK_COUNT, start, stop).reshape(-1, TRACK_COUNT)

    def inputs(self, start: int = 0, stop: int | None = None) -> Array:
        step_size = self.rows_per_step * int(np.prod(self.row_shape))
        return self._read(self.step_count * TRACK_COUNT, step_size, start, stop).reshape(-1, *self.row_shape)


@dataclass(frozen=True)
class CachedRecord:
    """`plain` is the record as it is, for validation; `views` are what is trained on."""

    source: Path
    plain: Example
    views: tuple[Example, ...]
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.plain.name


@dataclass(frozen=True)
class Preparer:
    """Called with a record, here or on a worker. It reads the record only if its cache is stale."""

    method: Method
    options: Mapping[str, str]
    folder: Path
    views: int
    clip_views: int
    seed: int
    teacher: ModelSource | None = None
    reader: Reader = field(default_factory=Reader)

    def __call__(self, record: Path) -> CachedRecord:
        stored = open_record(record)
        name, clips = stored.path.stem, read_clips(stored.path)
        # Simulated labels are exact, and a teacher could only blur them.
        teacher = self.teacher if kind_of(name) != SIMULATED else None
        files = fingerprint([*stored.files, *self.reader.scoring.files(stored.path)])
        source_key = digest(
            _CACHE_VERSION,
            files,
            self.reader.channels,
            self.reader.scoring.event_names,
            self.reader.scoring.truly_none,
            teacher and teacher.identity,
        )
        view_count = self.clip_views if clips else self.views
        key = digest(
            source_key, self.method.input_version, self.options, clips, view_count, view_count and self.seed
        )
        index = self.folder / self.method.name / f"{key}.json"
        paths = [index.with_suffix(f".{view}.f16") for view in range(view_count + 1)]

        content = json.loads(index.read_text()) if all(path.is_file() for path in (index, *paths)) else {}
        # An index from an earlier release lists no seams; a whole night has none to list.
        if not content or (clips and "seams" not in content):
            recording, labels = self.reader.labelled(record)
            if not any(source_of(channel, recording) for channel in self.method.channels):
                raise SnoozeError(f"{record}: has none of the channels {', '.join(self.method.channels)}")
            tracks = label_tracks(
                recording, labels, self._taught(teacher, recording, source_key) if teacher else {}
            )
            content = self._write_views(paths, name, recording, tracks, clips)
            write_json(index, content)

        plain, *views = (
            Example(name, path, steps, self.method.rows_per_step, tuple(row_shape), tuple(at))
            for path, (steps, *row_shape), at in zip(
                paths, content["shapes"], content.get("seams", [()] * len(paths)), strict=True
            )
        )
        return CachedRecord(stored.path, plain, tuple(views or [plain]), tuple(content["warnings"]))

    def _write_views(
        self, paths: Sequence[Path], name: str, recording: Recording, tracks: Array, clips: Sequence[Clip]
    ) -> dict[str, Any]:
        """Write the record as it is, then its augmented copies, and return their index."""
        shapes = [self._write(paths[0], recording, tracks)]
        seams = [self._steps(clip.start for clip in clips[1:])]
        for view, path in enumerate(paths[1:]):
            random = np.random.default_rng([self.seed, view, *name.encode()])
            stitched, moved, ticks = (
                restitch(random, recording, tracks, clips) if clips else (recording, tracks, [])
            )
            varied, kept = vary(random, stitched, moved)
            shapes.append(self._write(path, varied, kept))
            skipped = len(moved) - len(kept)
            seams.append(self._steps(tick - skipped for tick in ticks if tick > skipped))
        return {"shapes": shapes, "seams": seams, "warnings": recording.warnings}

    def _steps(self, ticks: Iterable[int]) -> list[int]:
        return [round(tick * TICK / self.method.grid.hop) for tick in ticks]

    def _taught(self, teacher: ModelSource, recording: Recording, key: str) -> dict[str, Array]:
        path = self.folder / "teacher" / f"{key}.npz"
        if not path.is_file():
            outputs = teacher.load().predict_outputs(recording, ("arousal", "wake", "apnea"))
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
        with atomic_file(path) as temporary, temporary.open("wb") as file:
            on_grid(tracks, self.method.grid, step_count).astype(_HALF).tofile(file)
            np.ascontiguousarray(inputs.clip(-6e4, 6e4), _HALF).tofile(file)
        return [step_count, *inputs.shape[1:]]
