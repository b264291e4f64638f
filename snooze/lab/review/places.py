"""Finding what lies at a place in the night, without comparing every pair."""

from collections import defaultdict
from typing import Generic, TypeVar

from snooze.common.spans import Span
from snooze.labels.scoring import EPOCH_SECONDS

Item = TypeVar("Item")


def shared(span: Span, other: Span) -> float:
    """Return the seconds that two spans share, to the millisecond. It is negative if they are apart."""
    return round(min(span[1], other[1]) - max(span[0], other[0]), 3)


def overlap_by(part: float, span: Span, other: Span) -> bool:
    """Say whether two spans share this part of the shorter one."""
    return shared(span, other) >= part * min(span[1] - span[0], other[1] - other[0]) - 1e-6


class Places(Generic[Item]):
    """Items, filed under each epoch that they touch."""

    def __init__(self) -> None:
        self._by_epoch: dict[int, list[Item]] = defaultdict(list)

    def add(self, span: Span, item: Item) -> None:
        for epoch in _epochs(span):
            self._by_epoch[epoch].append(item)

    def near(self, span: Span) -> set[Item]:
        return {item for epoch in _epochs(span) for item in self._by_epoch.get(epoch, ())}


def _epochs(span: Span) -> range:
    return range(int(span[0] // EPOCH_SECONDS), int(span[1] // EPOCH_SECONDS) + 1)
