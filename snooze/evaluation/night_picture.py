"""One night's labels, probabilities and errors, as the paths of a small SVG picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from snooze.common.arrays import Array
from snooze.evaluation.events import FALSE, FOUND, MISSED, outcomes
from snooze.evaluation.model_result import ModelResult
from snooze.metrics.detection import TARGET

_WIDTH = 1000
_HEIGHT = 100
_NARROWEST_MARK = 1.5
_MOST_NAMED = 8
_MOST_TICKS = 10
_SECONDS_BETWEEN_TICKS = (10, 60, 300, 600, 1800, 3600, 7200, 21600, 86400)


@dataclass(frozen=True)
class Picture:
    """Paths in a box that is 1,000 wide, whose probabilities fall from 1 at 0 to 0 at 100.

    Attributes:
        ticks: The place and the second of each mark on the time axis.
        marks: The labels, and the events of each outcome.
        gravest: The onset and the peak of the misses and false alarms that were furthest from the threshold.
    """

    probabilities: str
    unscored: str
    ticks: Sequence[tuple[float, int]]
    threshold: float | None = None
    marks: Mapping[str, str] = field(default_factory=dict)
    counts: Mapping[str, int] = field(default_factory=dict)
    gravest: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)


def picture_of(result: ModelResult) -> Picture:
    overview = result.overview
    assert overview
    duration = overview.duration_seconds
    picture = Picture(
        _area(overview.peaks),
        _strokes(overview.unscored, duration),
        _ticks(duration),
        marks={"labels": _strokes(overview.targets, duration)},
    )
    if TARGET not in result.events:
        return picture
    rows = result.events[TARGET].rows
    outcome = outcomes(rows)
    by_outcome = {
        FOUND: rows[(outcome == FOUND) & rows["is_listed"]],
        MISSED: np.sort(rows[outcome == MISSED], order="peak"),
        FALSE: np.sort(rows[outcome == FALSE], order="peak")[::-1],
    }
    marks = dict(picture.marks)
    for name, events in by_outcome.items():
        spans = np.column_stack([events["onset"], events["onset"] + events["duration"]])
        marks[name] = _strokes(spans, duration)
    return replace(
        picture,
        threshold=result.events[TARGET].threshold.value,
        marks=marks,
        counts={name: len(events) for name, events in by_outcome.items()},
        gravest={
            name: by_outcome[name][["onset", "peak"]][:_MOST_NAMED].tolist() for name in (MISSED, FALSE)
        },
    )


def _area(peaks: Array) -> str:
    """Draw steps of equal width, each as high as its per cent."""
    step = _WIDTH / len(peaks)
    return (
        f"M0 {_HEIGHT}" + "".join(f"V{_HEIGHT - peak}h{step:.5g}" for peak in peaks.tolist()) + f"V{_HEIGHT}z"
    )


def _strokes(spans: Array, duration: float) -> str:
    """Draw a level line for each span, wide enough to be seen in a whole night."""
    places = (spans * (_WIDTH / duration)).tolist()
    lines = [f"M{start:.1f} 0h{max(stop - start, _NARROWEST_MARK):.1f}" for start, stop in places]
    return "".join(lines)


def _ticks(duration: float) -> list[tuple[float, int]]:
    step = next(seconds for seconds in _SECONDS_BETWEEN_TICKS if duration <= _MOST_TICKS * seconds)
    return [(round(second * _WIDTH / duration, 1), second) for second in range(0, int(duration) + 1, step)]
