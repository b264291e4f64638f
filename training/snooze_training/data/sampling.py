"""Drawing examples from the cache. Only step numbers are held in memory."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.provenance import SIMULATED
from snooze_training.data.cache import Example
from snooze_training.data.tracks import Track

Batch = tuple[Array, Array]

_REACH, _NEAR, _FLANK = 20, 3, 6  # steps
Sampler = Callable[[Generator], Batch]


class Pool:
    """Steps of examples to draw from, with simulated ones held to their share."""

    def __init__(
        self, examples: Sequence[Example], steps: Sequence[Array | range], simulated_share: float
    ) -> None:
        self._examples, self._steps = examples, steps
        weights = np.array([len(allowed) for allowed in steps], float)
        if not weights.any():
            raise SnoozeError(
                "the training records lack target arousals, or lack sleep without them; add records"
            )
        self.size = int(weights.sum())
        is_simulated = np.array([example.kind == SIMULATED for example in examples])
        if weights[is_simulated].any() and weights[~is_simulated].any():
            weights[is_simulated] *= simulated_share / weights[is_simulated].sum()
            weights[~is_simulated] *= (1 - simulated_share) / weights[~is_simulated].sum()
        self._chances = weights / weights.sum()

    def draw(self, random: Generator, count: int) -> list[tuple[Example, int]]:
        chosen = random.choice(len(self._examples), count, p=self._chances)
        return [
            (self._examples[index], int(self._steps[index][random.integers(len(self._steps[index]))]))
            for index in chosen
        ]


def majority_labels(tracks: Array) -> Array:
    """1, 0 or -1 for each step: whichever label most of its window has."""
    target, other = tracks[:, Track.TARGET], tracks[:, Track.NON_TARGET]
    return 1 - np.argmax([target, other, 1 - target - other], axis=0)


def balanced_windows(
    examples: Sequence[Example],
    batch_size: int,
    simulated_share: float,
    label: Callable[[Array], Array] = majority_labels,
) -> Sampler:
    """Half targets and half not, drawn with replacement; targets are 1 or 0."""
    steps = [
        [np.flatnonzero(labels == wanted).astype(np.int32) for wanted in (1, 0)]
        for labels in (label(example.tracks()) for example in examples)
    ]
    targets, others = (Pool(examples, of_class, simulated_share) for of_class in zip(*steps, strict=True))
    half = max(1, batch_size // 2)

    def sample(random: Generator) -> Batch:
        drawn = targets.draw(random, half) + others.draw(random, half)
        inputs = np.concatenate([example.inputs(step, step + 1) for example, step in drawn])
        return inputs, np.repeat(np.array([1, 0], np.float32), half)[:, None]

    return sample


def crop_starts(
    examples: Sequence[Example], steps: int, simulated_share: float, target_crops: float = 0
) -> Pool:
    """Where a crop of `steps` steps may start: anywhere, so some overhang an end, as a record's edges do.

    Crops whose middle is a target arousal are added until they make up about `target_crops` of all.
    """
    starts: list[Array | range] = [
        range(-(steps // 4), max(example.step_count - 3 * steps // 4, 1)) for example in examples
    ]
    if target_crops:
        centred = [
            np.flatnonzero(example.tracks()[:, Track.TARGET] > 0.5) - steps // 2 for example in examples
        ]
        wanted = target_crops / (1 - target_crops) * sum(map(len, starts))
        repeats = round(wanted / max(sum(map(len, centred)), 1))
        starts = [
            np.r_[one, np.tile(more, repeats)].astype(np.int32)
            for one, more in zip(starts, centred, strict=True)
        ]
    return Pool(examples, starts, simulated_share)


def read_crops(drawn: Sequence[tuple[Example, int]], steps: int) -> Batch:
    inputs = np.stack([example.inputs(start, start + steps) for example, start in drawn])
    return inputs, np.stack([example.tracks(start, start + steps) for example, start in drawn])


def crops(
    examples: Sequence[Example], batch_size: int, steps: int, simulated_share: float, target_crops: float = 0
) -> Sampler:
    """Inputs and tracks of `steps` steps from anywhere."""
    pool = crop_starts(examples, steps, simulated_share, target_crops)
    return lambda random: read_crops(pool.draw(random, batch_size), steps)


def whole_records(examples: Sequence[Example], simulated_share: float, most_steps: int) -> Sampler:
    """One record a batch; of a longer one, `most_steps` steps from anywhere inside it."""
    pool = Pool(examples, [range(1)] * len(examples), simulated_share)

    def sample(random: Generator) -> Batch:
        ((example, _),) = pool.draw(random, 1)
        steps = min(example.step_count, most_steps)
        start = int(random.integers(example.step_count - steps + 1))
        return example.inputs(start, start + steps)[None], example.tracks(start, start + steps)[None]

    return sample


_CONTRAST = np.zeros(2 * _REACH, np.float32)
_CONTRAST[_REACH - _NEAR : _REACH + _NEAR] = 1 / (2 * _NEAR)
_CONTRAST[:_FLANK] = _CONTRAST[-_FLANK:] = -1 / (2 * _FLANK)


def seam_contrast(drawn: Sequence[tuple[Example, int]], tracks: Array) -> Array:
    """(batch, steps) weights. Summed over outputs, they give the mean rise at seams with no target near.

    One mean for the batch removes a shared response and leaves the output free to change quickly.
    """
    weights, count = np.zeros(tracks.shape[:2], np.float32), 0
    for row, calm, (example, start) in zip(weights, tracks[..., Track.NON_TARGET] > 0.9, drawn, strict=True):
        for seam in example.seams:
            first, last = seam - start - _REACH, seam - start + _REACH
            if first >= 0 and last <= len(row) and calm[first:last].all():
                row[first:last] += _CONTRAST
                count += 1
    return weights / max(count, 1)
