"""Drawing examples from the cache. Only step numbers are held in memory."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.provenance import SIMULATED
from snooze_training.data.example import Example
from snooze_training.data.label_rows import LabelColumn

Batch = tuple[Array, Array]

_BUFFERED_STEPS = 12
# Steps.
_REACH = 20
_NEAR = 3
_FLANK = 6
Sampler = Callable[[Generator], Batch]


class NothingToDraw(SnoozeError):
    """The examples lack a class that batches need."""


class StepSampler(ABC):
    """A sampler that is told the training step, because its batches are not independent of each other."""

    @abstractmethod
    def batch(self, seed: Sequence[int], step: int) -> Batch:
        """The batch must depend on the seed and the step alone, so that a run can resume."""

    def __call__(self, random: Generator) -> Batch:
        return self.batch([int(random.integers(2**31))], 0)


class Pool:
    """Steps of examples to draw from, with simulated ones held to their share."""

    def __init__(
        self, examples: Sequence[Example], steps: Sequence[Array | range], simulated_share: float
    ) -> None:
        self._examples = examples
        self._steps = steps
        weights = np.array([len(allowed) for allowed in steps], float)
        if not weights.any():
            raise NothingToDraw(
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


def majority_labels(label_rows: Array) -> Array:
    """1, 0 or -1 for each step: whichever label most of its window has."""
    target = label_rows[:, LabelColumn.TARGET]
    other = label_rows[:, LabelColumn.NON_TARGET]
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
        for labels in (label(example.label_rows()) for example in examples)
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
            np.flatnonzero(example.label_rows()[:, LabelColumn.TARGET] > 0.5) - steps // 2
            for example in examples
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
    return inputs, np.stack([example.label_rows(start, start + steps) for example, start in drawn])


def crops(
    examples: Sequence[Example], batch_size: int, steps: int, simulated_share: float, target_crops: float = 0
) -> Sampler:
    """Inputs and label rows of `steps` steps from anywhere."""
    pool = crop_starts(examples, steps, simulated_share, target_crops)
    return lambda random: read_crops(pool.draw(random, batch_size), steps)


def whole_records(examples: Sequence[Example], simulated_share: float, most_steps: int) -> Sampler:
    """One record a batch; of a longer one, `most_steps` steps from anywhere inside it."""
    pool = Pool(examples, [range(1)] * len(examples), simulated_share)

    def sample(random: Generator) -> Batch:
        ((example, _),) = pool.draw(random, 1)
        steps = min(example.step_count, most_steps)
        start = int(random.integers(example.step_count - steps + 1))
        return example.inputs(start, start + steps)[None], example.label_rows(start, start + steps)[None]

    return sample


_CONTRAST = np.zeros(2 * _REACH, np.float32)
_CONTRAST[_REACH - _NEAR : _REACH + _NEAR] = 1 / (2 * _NEAR)
_CONTRAST[:_FLANK] = _CONTRAST[-_FLANK:] = -1 / (2 * _FLANK)


def seam_contrast(drawn: Sequence[tuple[Example, int]], label_rows: Array) -> Array:
    """(batch, steps) weights. Summed over outputs, they give the mean rise at seams with no target near.

    One mean for the batch removes a shared response and leaves the output free to change quickly.
    """
    weights = np.zeros(label_rows.shape[:2], np.float32)
    count = 0
    for row, calm, (example, start) in zip(
        weights, label_rows[..., LabelColumn.NON_TARGET] > 0.9, drawn, strict=True
    ):
        for seam in example.seams:
            first = seam - start - _REACH
            last = seam - start + _REACH
            if first >= 0 and last <= len(row) and calm[first:last].all():
                row[first:last] += _CONTRAST
                count += 1
    return weights / max(count, 1)


class BlockSampler(StepSampler):
    """Balanced batches from a buffer of blocks of consecutive steps, for a disk on which each read is slow.

    Each training step adds a few blocks, and draws from those of the last `_BUFFERED_STEPS`. So a batch
    still depends on its step alone.
    """

    def __init__(
        self, examples: Sequence[Example], batch_size: int, simulated_share: float, block_steps: int
    ) -> None:
        self._block_steps = block_steps
        self._half = max(1, batch_size // 2)
        labels = [majority_labels(example.label_rows()).astype(np.int8) for example in examples]
        self._labels = dict(zip(examples, labels, strict=True))
        self._pools = {
            wanted: Pool(
                examples,
                [np.unique(np.flatnonzero(label == wanted) // block_steps) for label in labels],
                simulated_share,
            )
            for wanted in (1, 0)
        }
        self._lock = threading.Lock()
        readers = ThreadPoolExecutor(4)
        self._reading = lru_cache(2 * _BUFFERED_STEPS)(partial(readers.submit, self._read))

    def _read(self, *seed: int) -> dict[int, list[Array]]:
        """The windows of each class in one training step's new blocks."""
        random = np.random.default_rng([*seed, 1])
        windows: dict[int, list[Array]] = {}
        for wanted, pool in self._pools.items():
            # Targets fill about a third of the blocks that hold any.
            count = -(-self._half * (3 if wanted else 1) // self._block_steps)
            for example, block in pool.draw(random, count):
                start = block * self._block_steps
                steps = start + np.flatnonzero(
                    self._labels[example][start : start + self._block_steps] == wanted
                )
                inputs = example.inputs(steps[0], steps[-1] + 1)
                windows.setdefault(wanted, []).extend(inputs[steps - steps[0]])
        return windows

    def batch(self, seed: Sequence[int], step: int) -> Batch:
        with self._lock:
            buffer = [
                self._reading(*seed, earlier)
                for earlier in range(max(step + 1 - _BUFFERED_STEPS, 0), step + 1)
            ]
        random = np.random.default_rng([*seed, step])
        drawn = []
        for wanted in (1, 0):
            windows = [window for blocks in buffer for window in blocks.result()[wanted]]
            drawn += [windows[index] for index in random.integers(len(windows), size=self._half)]
        return np.stack(drawn), np.repeat(np.array([1, 0], np.float32), self._half)[:, None]
