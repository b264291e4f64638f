"""The records, minutes and batches on which the authors' MATLAB entry trains each LSTM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.common.spans import covered, runs
from snooze.errors import SnoozeError
from snooze.methods.lstm_qda import GRID
from snooze.records.channels import RATE, Signal
from snooze.records.recording import Recording
from snooze_training.data.cache import AugmentedCopy, CachedRecord
from snooze_training.data.clips import Clip
from snooze_training.data.example import Example
from snooze_training.data.label_rows import LABEL_COLUMN_COUNT, SAMPLES_PER_ROW, LabelColumn
from snooze_training.data.sampling import Batch, NothingToDraw, StepSampler
from snooze_training.data.splits import Records, Split, by_person, held_out_count, without

RECORDS_PER_LSTM = 10
_STEPS_PER_MINUTE = GRID.window // GRID.hop


def dealt_in_order(records: Records, networks: int, groups: int, validation_share: float) -> list[Split]:
    """Give each LSTM the next ten records, or an even share of too few. The rest are for validation.

    A person's records count as one. A discriminant is fitted on the records of its LSTMs.
    """
    people = by_person([record for record in records if "arousal" in record.tasks])
    if not people:
        raise SnoozeError("no record has arousals scored; add records")
    count = min(len(people) - held_out_count(len(people), validation_share), RECORDS_PER_LSTM * networks)
    # With fewer people than LSTMs, some must serve again.
    turns = np.array_split(np.arange(max(count, networks)) % count, networks)

    def records_of(indices: Array) -> Records:
        return [record for index in np.unique(indices) for record in people[index]]

    validation = without([record for person in people for record in person], records_of(np.arange(count)))
    size = networks // groups
    splits = []
    for first in range(0, networks, size):
        group = turns[first : first + size]
        stacking = records_of(np.concatenate(group))
        splits += [Split(records_of(indices), validation, stacking) for indices in group]
    return splits


@dataclass(frozen=True)
class ScoredSampleJoiner:
    """Copies a record without its unscored samples, as far as the rest makes whole minutes."""

    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy:
        labels = _labels_of_samples(recording)
        kept = np.flatnonzero(labels >= 0)
        kept = kept[: len(kept) // GRID.window * GRID.window]
        if not len(kept):
            # The cache needs a copy of every record. Nothing is drawn from one without labels.
            minute = recording.opening(GRID.window // RATE)
            return AugmentedCopy(minute, np.zeros_like(label_rows[: GRID.window // SAMPLES_PER_ROW]))
        signals = {name: _joined(signal, kept) for name, signal in recording.signals.items()}
        target_shares = labels[kept].reshape(-1, SAMPLES_PER_ROW).mean(axis=1)
        joined_rows = np.zeros((len(target_shares), LABEL_COLUMN_COUNT), np.float32)
        joined_rows[:, LabelColumn.TARGET] = target_shares
        joined_rows[:, LabelColumn.NON_TARGET] = 1 - target_shares
        return AugmentedCopy(Recording(recording.name, signals, len(kept)), joined_rows)


def _labels_of_samples(recording: Recording) -> Array:
    """The arousal labels at 200 Hz. Time without signal is unscored, as it is for every method."""
    assert recording.labels
    samples = np.arange(recording.signal_length)
    as_recorded = ((samples + 0.5) * (recording.sampling_frequency / RATE)).astype(np.intp)
    labels = recording.labels.arousals.take(as_recorded, mode="clip")
    labels[recording.without_signal.take(samples // RATE, mode="clip")] = -1
    return labels


def _joined(signal: Signal, kept: Array) -> Signal:
    steady = signal.without_drift()
    off = None
    if signal.off is not None:
        is_off = covered(signal.off, len(signal.stored))[kept]
        off = runs(is_off) if is_off.any() else None
    return Signal(steady.stored[kept], steady.scale, steady.offset, off=off)


def joined_labels(copy: Example) -> Array:
    """For each minute of a joined copy, 1 if any of its samples is a target, and otherwise 0."""
    rows = copy.label_rows()[::_STEPS_PER_MINUTE]
    has_target = rows[:, LabelColumn.TARGET] > 0
    is_scored = has_target | (rows[:, LabelColumn.NON_TARGET] > 0)
    return has_target[is_scored].astype(np.int8)


class JoinedMinutes:
    """A joined copy's minutes without overlap, with each feature z-scored over just those.

    The cache holds a minute for every 30 s, z-scored over them all, so every other one is read.
    """

    def __init__(self, copy: Example) -> None:
        self._copy = copy
        self.labels = joined_labels(copy)
        # Zeros stand for a sensor that is off. They stay zeros, as they do in prediction.
        working = np.ma.masked_equal(copy.inputs()[::_STEPS_PER_MINUTE], 0)
        self._mean = working.mean(axis=(0, 1), dtype=float).filled(0)
        self._deviation = np.maximum(working.std(axis=(0, 1), dtype=float).filled(1), 1e-4)

    def inputs(self, minutes: Sequence[int]) -> Array:
        steps = [_STEPS_PER_MINUTE * minute for minute in minutes]
        features = np.concatenate([self._copy.inputs(step, step + 1) for step in steps])
        return np.where(features == 0, 0, (features - self._mean) / self._deviation).astype(np.float32)


def minute_count(record: CachedRecord) -> int:
    """Count its joined minutes. Until it is prepared, all of it is taken to be scored."""
    if record.augmented_copies:
        return sum(len(joined_labels(copy)) for copy in record.augmented_copies)
    return int(record.source.seconds * RATE // GRID.window)


def batches_in_an_epoch(minutes: int, batch_size: int) -> int:
    return max(minutes // batch_size, 1)


class EpochSampler(StepSampler):
    """Every minute once an epoch, whatever its class. Those that do not fill a batch miss that epoch."""

    def __init__(self, copies: Sequence[Example], batch_size: int) -> None:
        self._batch_size = batch_size
        self._minutes = [
            (record, minute) for record in map(JoinedMinutes, copies) for minute in range(len(record.labels))
        ]
        if not self._minutes:
            raise NothingToDraw("an LSTM's training records have no whole minute that is scored; add records")

    def batch(self, seed: Sequence[int], step: int) -> Batch:
        epoch, place = divmod(step, batches_in_an_epoch(len(self._minutes), self._batch_size))
        order = np.random.default_rng([*seed, epoch]).permutation(len(self._minutes))
        first = place * self._batch_size
        drawn = [self._minutes[index] for index in order[first : first + self._batch_size]]
        inputs = np.concatenate([record.inputs([minute]) for record, minute in drawn])
        return inputs, np.array([[record.labels[minute]] for record, minute in drawn], np.float32)
