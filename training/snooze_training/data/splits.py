"""Seeded splits by record, with each kind of data (real, simulated) shared out evenly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snooze_training.data.cache import CachedRecord

Records = Sequence[CachedRecord]


@dataclass(frozen=True)
class Split:
    """One network's records. `stacking` is for a second stage that must not see `train`."""

    train: Records
    validation: Records
    stacking: Records = ()

    def names(self) -> dict[str, list[str]]:
        return {role: [record.name for record in records] for role, records in vars(self).items() if records}


def _shuffled_by_kind(records: Records, seed: int) -> list[list[CachedRecord]]:
    ordered = sorted(records, key=lambda record: (record.name, record.source))
    shuffled = [ordered[index] for index in np.random.default_rng(seed).permutation(len(ordered))]
    kinds = sorted({record.plain.kind for record in records})
    return [[record for record in shuffled if record.plain.kind == kind] for kind in kinds]


def hold_out(records: Records, share: float, seed: int, turn: int = 0) -> tuple[Records, Records]:
    """(kept, held out). Successive turns hold out different records; one of each kind is always kept."""
    held: list[CachedRecord] = []
    for group in _shuffled_by_kind(records, seed):
        count = min(int(np.ceil(share * len(group) - 1e-9)), len(group) - 1)
        held += [group[(turn * count + index) % len(group)] for index in range(count)]
    return without(records, held), held


def folds(records: Records, count: int, seed: int) -> list[Records]:
    dealt = [record for group in _shuffled_by_kind(records, seed) for record in group]
    return [dealt[fold::count] for fold in range(count)]


def without(records: Records, others: Records) -> Records:
    sources = {record.source for record in others}
    return [record for record in records if record.source not in sources]
