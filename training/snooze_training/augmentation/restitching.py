"""Stitching clips anew.

In a stitched record, labels change only at seams and every event lasts a minute. Fresh crops, fades and
seams inside unchanged labels leave a network nothing to learn from the stitching.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from snooze.arrays import Array
from snooze.records.channels import BREATHING, ECG, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze_training.data.clips import Clip, by_sleeper, label_clips
from snooze_training.data.tracks import TICK, TICKS_A_SECOND, Track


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


def _crops(random: Generator, clip: Clip, tracks: Array) -> list[tuple[int, int]]:
    """Usually one stretch; sometimes two, swapped, which puts a seam inside an unchanged label."""
    length = clip.stop - clip.start
    ticks = max(1, int(length * random.uniform(0.4, 1)))
    # A teacher knows where in an arousal clip the event lies, so a short crop can keep it.
    teacher_outputs = np.concatenate(
        [[0], np.cumsum(tracks[clip.start : clip.stop, Track.TEACHER_AROUSAL], dtype=float)]
    )
    chances = (
        (teacher_outputs[ticks:] - teacher_outputs[:-ticks]) ** 2
        if clip.kind == "arousal"
        else np.zeros(length - ticks + 1)
    ) + 1e-9
    start = clip.start + int(random.choice(len(chances), p=chances / chances.sum()))
    if ticks > 0.7 * length and random.random() < 0.25:
        cut = start + int(ticks * random.uniform(0.35, 0.65))
        return [(cut, start + ticks), (start, cut)]
    return [(start, start + ticks)]
