"""Records that are stitched from clips, and stitching them anew.

In such a record labels change only at seams and every event lasts a minute. Fresh crops, fades
and seams inside unchanged labels leave a network nothing to learn from the stitching.
"""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from snooze.arrays import Array
from snooze.errors import reading
from snooze.records.recording import BREATHING, ECG, RATE, SAO2, Recording, Signal
from snooze.system.files import read_text
from snooze_training.data.tracks import AROUSAL_SPAN, TICK, TICKS_A_SECOND, Track

CLIP_LIST, RERA_LIST = "clips.tsv", "reras.tsv"
_SLEEP_CLASSES = ("N1", "N2", "N3", "REM")


@dataclass(frozen=True)
class Clip:
    """Ticks `start` to `stop`; clips of one group seem to come from one sleeper.

    `reras` has the onset and the end of each scored RERA, in ticks, where they are known.
    """

    start: int
    stop: int
    kind: str
    group: str
    reras: tuple[tuple[int, int], ...] = ()


class Crop(NamedTuple):
    """Ticks of a clip. With `scored`, the labels hold only between those two ticks."""

    start: int
    stop: int
    scored: tuple[int, int] | None = None


@dataclass(frozen=True)
class Piece:
    """`ticks` of output from tick `start` on, played at `speed`, fading in over `fade` ticks."""

    start: float
    ticks: int
    fade: int
    speed: float = 1.0
    gains: Array | None = None
    scored: tuple[int, int] | None = None  # the source's ticks outside which its labels do not hold


def clip_list(record: Path) -> Path | None:
    return next(
        (path for folder in record.absolute().parents[:2] if (path := folder / CLIP_LIST).is_file()), None
    )


def read_clips(record: Path) -> list[Clip]:
    """Empty for a record that is a whole night."""
    path = clip_list(record)
    if path is None:
        return []
    reras = _read_reras(path.with_name(RERA_LIST), record.stem)
    with reading(path, "a list of clips"):
        rows = [
            row
            for row in csv.DictReader(read_text(path).splitlines(), delimiter="\t")
            if row["record"] == record.stem
        ]
        return [
            Clip(start // TICK, (start + int(row["samples"])) // TICK, row["class"], row["group"], tuple(reras.get(start, ())))
            for row in rows
            for start in [int(row["start_sample"])]
        ]


def _read_reras(path: Path, record: str) -> dict[int, list[tuple[int, int]]]:
    """Each clip's RERAs, by the clip's first sample."""
    found: dict[int, list[tuple[int, int]]] = {}
    if path.is_file():
        with reading(path, "a list of RERAs"):
            for row in csv.DictReader(read_text(path).splitlines(), delimiter="\t"):
                if row["record"] == record:
                    span = int(row["onset_sample"]) // TICK, int(row["end_sample"]) // TICK
                    found.setdefault(int(row["clip_start_sample"]), []).append(span)
    return found


def label_clips(tracks: Array, clips: Sequence[Clip]) -> Array:
    """Give each clip its stage, and its label right up to the seams."""
    tracks = tracks.copy()
    for clip in clips:
        rows = tracks[clip.start : clip.stop]
        rows[:, : Track.OBSTRUCTIVE] = rows[len(rows) // 2, : Track.OBSTRUCTIVE]
        if clip.kind in _SLEEP_CLASSES:
            rows[:, Track.WAKE + 1 + _SLEEP_CLASSES.index(clip.kind)] = 1
        rows[:, Track.RERA_END] = 0
        rows[:, Track.NO_RERA_END] = 1 if clip.reras else rows[:, Track.NON_TARGET]
        for _, end in clip.reras:
            first, last = (max(tick - clip.start, 0) for tick in (end, end + AROUSAL_SPAN))
            rows[first:last, [Track.RERA_END, Track.NO_RERA_END]] = 1, 0
    return tracks


def join(recording: Recording, tracks: Array, pieces: Sequence[Piece]) -> tuple[Recording, Array]:
    """Overlap the pieces. Signals fade at equal power, since neighbours are uncorrelated."""
    total = sum(piece.ticks - piece.fade for piece in pieces) + pieces[0].fade
    source = np.stack([signal.values() for signal in recording.signals.values()])
    signals = np.zeros((len(source), total * TICK), np.float32)
    joined = np.zeros((total, tracks.shape[1]), np.float32)
    end = pieces[0].fade
    for index, piece in enumerate(pieces):
        start, end = end - piece.fade, end - piece.fade + piece.ticks
        positions = piece.start * TICK + piece.speed * np.arange(piece.ticks * TICK)
        before = positions.astype(np.intp)
        values = source.take(before, axis=1, mode="clip")
        values += (source.take(before + 1, axis=1, mode="clip") - values) * (positions - before).astype(
            np.float32
        )
        presence = np.ones(len(positions), np.float32)
        if index and piece.fade:
            presence[: piece.fade * TICK] = np.linspace(0, 1, piece.fade * TICK)
        if index + 1 < len(pieces) and (fade := pieces[index + 1].fade):
            presence[-fade * TICK :] *= np.linspace(1, 0, fade * TICK)
        gains = 1 if piece.gains is None else piece.gains[:, None]
        signals[:, start * TICK : end * TICK] += values * gains * np.sqrt(presence)
        middles = slice(TICK // 2, None, TICK)
        source_ticks, weights = before[middles] // TICK, presence[middles]
        if piece.scored:
            weights = weights * ((source_ticks >= piece.scored[0]) & (source_ticks < piece.scored[1]))
        joined[start:end] += tracks.take(source_ticks, axis=0, mode="clip") * weights[:, None]
    stitched = {name: Signal(values) for name, values in zip(recording.signals, signals, strict=True)}
    return replace(
        recording, signals=stitched, sample_count=total * TICK, sampling_frequency=RATE, labels=None
    ), joined


def seams_of(pieces: Sequence[Piece]) -> list[int]:
    """The tick of `join`'s output at the middle of each cut or fade."""
    ends = accumulate((piece.ticks - piece.fade for piece in pieces[1:-1]), initial=pieces[0].ticks)
    return [end - piece.fade // 2 for end, piece in zip(ends, pieces[1:], strict=False)]


Arrangement = Callable[[Generator, Sequence[Clip], Array], list[Crop]]


def shuffled_crops(random: Generator, sleeper: Sequence[Clip], tracks: Array) -> list[Crop]:
    """A crop of each of one sleeper's clips, in a new order."""
    order = (sleeper[index] for index in random.permutation(len(sleeper)))
    return [Crop(*span) for clip in order for span in _crops(random, clip, tracks)]


def restitch(
    random: Generator,
    recording: Recording,
    tracks: Array,
    clips: Sequence[Clip],
    arrange: Arrangement = shuffled_crops,
) -> tuple[Recording, Array, list[int]]:
    """Shuffle the sleepers, arrange each one's clips, and give each another pace, gain and polarity.

    Returns the new signals, tracks and seams.
    """
    tracks = label_clips(tracks, clips)
    is_scalable = np.array([name != SAO2 for name in recording.signals])
    is_invertible = np.array([name in (*BREATHING, ECG) for name in recording.signals])
    sleepers = by_sleeper(clips)
    pieces = []
    for sleeper in (sleepers[index] for index in random.permutation(len(sleepers))):
        speed = float(np.exp(random.uniform(-0.15, 0.15)))
        signs = np.where(is_invertible & (random.random(len(is_scalable)) < 0.2), -1, 1)
        levels = random.normal(0, 0.15, len(is_scalable))
        for crop in arrange(random, sleeper, tracks):
            gains = signs * np.exp(is_scalable * (levels + random.normal(0, 0.05, len(levels))))
            fade = int(random.integers(0, 3 * TICKS_A_SECOND)) if random.random() < 0.65 else 0
            ticks = max(int((crop.stop - crop.start) / speed), 1)
            pieces.append(Piece(crop.start, ticks, fade, speed, gains.astype(np.float32), crop.scored))
    shorter = [min(one.ticks, other.ticks) for one, other in pairwise([pieces[0], *pieces])]
    pieces = [replace(piece, fade=min(piece.fade, n // 2)) for piece, n in zip(pieces, shorter, strict=True)]
    return *join(recording, tracks, pieces), seams_of(pieces)


def by_sleeper(clips: Sequence[Clip]) -> list[list[Clip]]:
    return [list(members) for _, members in groupby(clips, key=lambda clip: clip.group)]


def _crops(random: Generator, clip: Clip, tracks: Array) -> list[tuple[int, int]]:
    """Usually one stretch; sometimes two, swapped, which puts a seam inside an unchanged label."""
    length = clip.stop - clip.start
    ticks = max(1, int(length * random.uniform(0.4, 1)))
    # A teacher knows where in an arousal clip the event lies, so a short crop can keep it.
    taught = np.concatenate(
        [[0], np.cumsum(tracks[clip.start : clip.stop, Track.TEACHER_AROUSAL], dtype=float)]
    )
    chances = (
        (taught[ticks:] - taught[:-ticks]) ** 2 if clip.kind == "arousal" else np.zeros(length - ticks + 1)
    ) + 1e-9
    start = clip.start + int(random.choice(len(chances), p=chances / chances.sum()))
    if ticks > 0.7 * length and random.random() < 0.25:
        cut = start + int(ticks * random.uniform(0.35, 0.65))
        return [(cut, start + ticks), (start, cut)]
    return [(start, start + ticks)]
