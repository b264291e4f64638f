"""Augmented copies of a record. A viewer is a small frozen class, so that workers can be sent one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.random import Generator

from snooze.arrays import Array
from snooze.records.recording import Recording
from snooze_training.data.augmentation import vary
from snooze_training.data.clips import Clip, restitch
from snooze_training.data.planted_reras import Planting


class View(NamedTuple):
    recording: Recording
    tracks: Array
    seams: Sequence[int] = ()  # in ticks


class Viewer(Protocol):
    def __call__(
        self, random: Generator, recording: Recording, tracks: Array, clips: Sequence[Clip]
    ) -> View: ...


@dataclass(frozen=True)
class Restitcher:
    """Stitches clips anew, and gives any record another montage, gain and polarity."""

    planted_share: float = 0.0

    def __call__(self, random: Generator, recording: Recording, tracks: Array, clips: Sequence[Clip]) -> View:
        stitched, moved, seams = (
            restitch(random, recording, tracks, clips, Planting(clips, self.planted_share)) if clips else (recording, tracks, [])
        )
        varied, kept = vary(random, stitched, moved)
        skipped = len(moved) - len(kept)
        return View(varied, kept, [tick - skipped for tick in seams if tick > skipped])
