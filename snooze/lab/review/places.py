"""Finding what lies at a place in the night, without comparing every pair."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from snooze.common.spans import Span
from snooze.labels.scoring import EPOCH_SECONDS


def shared(span: Span, other: Span) -> float:
    """Return the seconds that two spans share, to the millisecond. It is negative if they are apart."""
    return round(min(span[1], other[1]) - max(span[0], other[0]), 3)


def overlap_by(part: float, span: Span, other: Span) -> bool:
    """Say whether two spans share this part of the shorter one."""
    return shared(span, other) >= part * min(span[1] - span[0], other[1] - other[0]) - 1e-6


def coincide(span: Span, other: Span, rounding: float) -> bool:
    return round(max(abs(span[0] - other[0]), abs(span[1] - other[1])), 3) <= rounding


class Places:
    """Spans, filed under each epoch that they touch."""

    def __init__(self, spans: Iterable[Sequence[float]]) -> None:
        self.spans: list[Span] = []
        self._by_epoch: dict[int, list[int]] = defaultdict(list)
        for start, stop in spans:
            self.add((start, stop))

    def add(self, span: Span) -> None:
        for epoch in _epochs(span):
            self._by_epoch[epoch].append(len(self.spans))
        self.spans.append(span)

    def near(self, span: Span) -> set[int]:
        """Return the numbers of those that touch one of its epochs."""
        return {number for epoch in _epochs(span) for number in self._by_epoch.get(epoch, ())}

    def cover(self, span: Span, part: float = 1 / 3) -> bool:
        """Say whether one shares this part with it. A third is what keeps a candidate from being offered."""
        return any(overlap_by(part, span, self.spans[number]) for number in self.near(span))


def _epochs(span: Span) -> range:
    return range(int(span[0] // EPOCH_SECONDS), int(span[1] // EPOCH_SECONDS) + 1)
