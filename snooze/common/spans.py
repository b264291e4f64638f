"""Stretches of time, and their arithmetic.

Several spans are an array of (start, stop) rows, in seconds or in samples. A stop is not part of its span.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from snooze.common.arrays import Array

Time = TypeVar("Time", int, float)
Span = tuple[float, float]
NO_SPANS: Array = np.empty((0, 2))


@dataclass(frozen=True, order=True)
class Annotation(Generic[Time]):
    """A span with a name, such as a stage or an event."""

    start: Time
    stop: Time
    name: str


def as_spans(pairs: Iterable[Sequence[float]] | Array, kind: type = float) -> Array:
    """Make an array of spans, which has two columns even when it is empty."""
    return np.array(list(pairs), kind).reshape(-1, 2)


def runs(mask: Array) -> Array:
    """Return the spans in which a mask is true."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def covered(spans: Array, length: int, margin: int = 0) -> Array:
    """Return a mask that is true within `margin` of each span."""
    steps = np.zeros(length + 1, np.int32)
    np.add.at(steps, (spans[:, 0] - margin).clip(0, length), 1)
    np.add.at(steps, (spans[:, 1] + margin).clip(0, length), -1)
    return np.cumsum(steps[:-1]) > 0


def rounded(spans: Array) -> Array:
    """Move each end to the nearest whole number."""
    return np.rint(spans).astype(int)


def rounded_outwards(spans: Array) -> Array:
    """Widen each span to whole numbers."""
    return np.column_stack([np.floor(spans[:, 0]), np.ceil(spans[:, 1])]).astype(int)


def at_least(spans: Array, shortest: float) -> Array:
    """Keep the spans that last so long."""
    return spans[spans[:, 1] - spans[:, 0] >= shortest]


def lasting(mask: Array, shortest: int) -> Array:
    """Return a mask without its runs that are shorter than that."""
    if not mask.any():
        return mask
    return covered(at_least(runs(mask), shortest), len(mask))


def bridged(spans: Array, shortest_pause: float) -> Array:
    """Join spans, which are in order and apart, across any shorter pause."""
    if not len(spans):
        return spans
    is_apart = spans[1:, 0] - spans[:-1, 1] >= shortest_pause
    starts = spans[np.r_[True, is_apart], 0]
    stops = spans[np.r_[is_apart, True], 1]
    return np.column_stack([starts, stops])


def touching(spans: Array, mask: Array) -> Array:
    """For each span, say whether the mask is true anywhere in it."""
    totals = np.r_[0, np.cumsum(mask)]
    starts, stops = rounded_outwards(spans).T
    stops = np.maximum(stops, starts + 1)
    return totals[stops.clip(0, len(mask))] > totals[starts.clip(0, len(mask))]


def overlapping(spans: Array, others: Array) -> Array:
    """For each span, say whether it overlaps any of the others."""
    if not len(others):
        return np.zeros(len(spans), bool)
    starts, stops = others[np.argsort(others[:, 0])].T
    last_begun = np.searchsorted(starts, spans[:, 1]) - 1
    return (last_begun >= 0) & (np.maximum.accumulate(stops)[last_begun] > spans[:, 0])


def shared_time(spans: Array, others: Array) -> Array:
    """For each span and each of the others, give the time that they share.

    It is negative if they are apart.
    """
    return np.minimum(spans[:, 1:], others[:, 1]) - np.maximum(spans[:, :1], others[:, 0])


def mostly_overlap(spans: Array, others: Array) -> Array:
    """For each span and each of the others, say whether they share half of the shorter one."""
    shared = shared_time(spans, others)
    shorter = np.minimum(np.diff(spans), np.diff(others).T)
    return (shared > 0) & (2 * shared >= shorter)
