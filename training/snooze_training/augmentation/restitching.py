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

from snooze.common.arrays import Array
from snooze.records.channels import BREATHING, ECG, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze_training.data.clips import Clip, by_sleeper, label_clips
from snooze_training.data.label_rows import ROWS_PER_SECOND, SAMPLES_PER_ROW, LabelColumn


class Crop(NamedTuple):
    """Label rows of a clip. With `scored`, the labels hold only between those two rows."""

    start: int
    stop: int
    scored: tuple[int, int] | None = None


@dataclass(frozen=True)
class Piece:
    """`rows` of output from row `start` on, played at `speed`, fading in over `fade` rows."""

    start: float
    rows: int
    fade: int
    speed: float = 1.0
    gains: Array | None = None
    scored: tuple[int, int] | None = None  # the source's rows outside which its labels do not hold


def join(recording: Recording, label_rows: Array, pieces: Sequence[Piece]) -> tuple[Recording, Array]:
    """Overlap the pieces. Signals fade at equal power, since neighbours are uncorrelated."""
    total = sum(piece.rows - piece.fade for piece in pieces) + pieces[0].fade
    source = np.stack([signal.values() for signal in recording.signals.values()])
    signals = np.zeros((len(source), total * SAMPLES_PER_ROW), np.float32)
    joined = np.zeros((total, label_rows.shape[1]), np.float32)
    end = pieces[0].fade
    for index, piece in enumerate(pieces):
        start = end - piece.fade
        end = end - piece.fade + piece.rows
        positions = piece.start * SAMPLES_PER_ROW + piece.speed * np.arange(piece.rows * SAMPLES_PER_ROW)
        before = positions.astype(np.intp)
        values = source.take(before, axis=1, mode="clip")
        values += (source.take(before + 1, axis=1, mode="clip") - values) * (positions - before).astype(
            np.float32
        )
        presence = np.ones(len(positions), np.float32)
        if index and piece.fade:
            presence[: piece.fade * SAMPLES_PER_ROW] = np.linspace(0, 1, piece.fade * SAMPLES_PER_ROW)
        if index + 1 < len(pieces) and (fade := pieces[index + 1].fade):
            presence[-fade * SAMPLES_PER_ROW :] *= np.linspace(1, 0, fade * SAMPLES_PER_ROW)
        gains = 1 if piece.gains is None else piece.gains[:, None]
        signals[:, start * SAMPLES_PER_ROW : end * SAMPLES_PER_ROW] += values * gains * np.sqrt(presence)
        middles = slice(SAMPLES_PER_ROW // 2, None, SAMPLES_PER_ROW)
        source_rows = before[middles] // SAMPLES_PER_ROW
        weights = presence[middles]
        if piece.scored:
            weights = weights * ((source_rows >= piece.scored[0]) & (source_rows < piece.scored[1]))
        joined[start:end] += label_rows.take(source_rows, axis=0, mode="clip") * weights[:, None]
    stitched = {name: Signal(values) for name, values in zip(recording.signals, signals, strict=True)}
    return replace(
        recording,
        signals=stitched,
        sample_count=total * SAMPLES_PER_ROW,
        sampling_frequency=RATE,
        labels=None,
    ), joined


def seams_of(pieces: Sequence[Piece]) -> list[int]:
    """The row of `join`'s output at the middle of each cut or fade."""
    ends = accumulate((piece.rows - piece.fade for piece in pieces[1:-1]), initial=pieces[0].rows)
    return [end - piece.fade // 2 for end, piece in zip(ends, pieces[1:], strict=False)]


Arrangement = Callable[[Generator, Sequence[Clip], Array], list[Crop]]


def shuffled_crops(random: Generator, sleeper: Sequence[Clip], label_rows: Array) -> list[Crop]:
    """A crop of each of one sleeper's clips, in a new order."""
    order = (sleeper[index] for index in random.permutation(len(sleeper)))
    return [Crop(*span) for clip in order for span in _crops(random, clip, label_rows)]


def restitch(
    random: Generator,
    recording: Recording,
    label_rows: Array,
    clips: Sequence[Clip],
    arrange: Arrangement = shuffled_crops,
) -> tuple[Recording, Array, list[int]]:
    """Shuffle the sleepers, arrange each one's clips, and give each another pace, gain and polarity.

    Returns the new signals, label rows and seams.
    """
    label_rows = label_clips(label_rows, clips)
    is_scalable = np.array([name != SAO2 for name in recording.signals])
    is_invertible = np.array([name in (*BREATHING, ECG) for name in recording.signals])
    sleepers = by_sleeper(clips)
    pieces = []
    for sleeper in (sleepers[index] for index in random.permutation(len(sleepers))):
        speed = float(np.exp(random.uniform(-0.15, 0.15)))
        signs = np.where(is_invertible & (random.random(len(is_scalable)) < 0.2), -1, 1)
        levels = random.normal(0, 0.15, len(is_scalable))
        for crop in arrange(random, sleeper, label_rows):
            gains = signs * np.exp(is_scalable * (levels + random.normal(0, 0.05, len(levels))))
            fade = int(random.integers(0, 3 * ROWS_PER_SECOND)) if random.random() < 0.65 else 0
            rows = max(int((crop.stop - crop.start) / speed), 1)
            pieces.append(Piece(crop.start, rows, fade, speed, gains.astype(np.float32), crop.scored))
    shorter = [min(piece.rows, other.rows) for piece, other in pairwise([pieces[0], *pieces])]
    pieces = [replace(piece, fade=min(piece.fade, n // 2)) for piece, n in zip(pieces, shorter, strict=True)]
    return *join(recording, label_rows, pieces), seams_of(pieces)


def _crops(random: Generator, clip: Clip, label_rows: Array) -> list[tuple[int, int]]:
    """Usually one stretch; sometimes two, swapped, which puts a seam inside an unchanged label."""
    length = clip.stop - clip.start
    rows = max(1, int(length * random.uniform(0.4, 1)))
    # A teacher knows where in an arousal clip the event lies, so a short crop can keep it.
    teacher_outputs = np.concatenate(
        [[0], np.cumsum(label_rows[clip.start : clip.stop, LabelColumn.TEACHER_AROUSAL], dtype=float)]
    )
    chances = (
        (teacher_outputs[rows:] - teacher_outputs[:-rows]) ** 2
        if clip.kind == "arousal"
        else np.zeros(length - rows + 1)
    ) + 1e-9
    start = clip.start + int(random.choice(len(chances), p=chances / chances.sum()))
    if rows > 0.7 * length and random.random() < 0.25:
        cut = start + int(rows * random.uniform(0.35, 0.65))
        return [(cut, start + rows), (start, cut)]
    return [(start, start + rows)]
