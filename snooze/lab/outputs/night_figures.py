"""The night report's overview of the whole night."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from snooze.common.arrays import Array, ceil_div
from snooze.common.spans import as_spans, runs
from snooze.common.tasks import STAGES, TASK_OF_KIND
from snooze.lab.night.comparison import Comparison
from snooze.lab.night.event import THE_LAB, THE_REVIEW, Event
from snooze.lab.night.night import Night
from snooze.lab.review.decisions import FROM_AROUSAL
from snooze.metrics.detection import KIND_NAMES, OUTPUT_OF, TARGET
from snooze.records.channels import EEG
from snooze.records.quality import usable_seconds
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.system.page import drawing, embedded

KIND_COLOURS = {kind: task.colour for kind, task in TASK_OF_KIND.items()}
# Where the time axis lies, as shares of the picture's width.
LEFT = 0.13
WIDTH = 0.85
_COLUMNS = 1300
_TICK_SECONDS = (1, 10, 30, 60, 300, 600, 1800, 3600, 7200, 21600)
_ROW = 1.95
_OFF_ROW = 0.3
_HYPNOGRAM_ROW = 1.5
_OFF_COLOUR = "#9aa3ad"
_INK = "#333333"


def _sensors_off(recording: Recording) -> dict[str, Array]:
    """Find the seconds in which each channel is off. The EEG counts as off when all its leads are."""
    seconds = math.ceil(recording.duration_seconds)
    signals = recording.signals
    groups = {"EEG": EEG, **{name: (name,) for name in signals if name not in EEG}}
    present = {title: names for title, names in groups.items() if set(names) & set(signals)}
    off = {title: runs(~usable_seconds(signals, names, seconds)) for title, names in present.items()}
    return {title: spans for title, spans in off.items() if len(spans)}


def _spans(events: Sequence[Event]) -> Array:
    return as_spans((event.onset_seconds, event.end_seconds) for event in events)


def _draw_bars(axes: Axes, spans: Array, level: float, colour: str) -> None:
    bars = [(start, stop - start) for start, stop in spans.tolist()]
    axes.broken_barh(bars, (level - 0.11, 0.22), color=colour, linewidth=0.3)


def _draw_probability(axes: Axes, night: Night, kind: str, base: float) -> None:
    values = night.probabilities[OUTPUT_OF[kind]]
    starts = np.arange(0, len(values), ceil_div(len(values), _COLUMNS))
    edges = np.append(starts, night.duration_seconds)
    peaks = np.append(np.maximum.reduceat(values, starts), 0)
    axes.fill_between(
        edges, base, base + peaks, step="post", color=KIND_COLOURS[kind], alpha=0.45, linewidth=0
    )
    levels = night.thresholds[OUTPUT_OF[kind]].take(edges.astype(int), mode="clip")
    axes.step(edges, base + levels, color="#444444", linestyle="--", linewidth=0.6, where="post")


def _draw_kind(
    axes: Axes, night: Night, kind: str, comparison: Comparison | None, base: float
) -> dict[float, str]:
    """Draw one kind's probability, the model's events and people's, and return the rows' names."""
    is_usable = OUTPUT_OF[kind] in night.probabilities
    names = {base + 0.5: KIND_NAMES[kind].replace(" or ", " or\n") + ("" if is_usable else "\n(not usable)")}
    if is_usable:
        _draw_probability(axes, night, kind, base)
    by_people = [event for event in night.select(kind) if event.whose in (THE_LAB, THE_REVIEW)]
    proposed = [event for event in night.select(kind) if event.whose not in (THE_LAB, THE_REVIEW)]
    if proposed or (is_usable and not by_people):
        _draw_bars(axes, _spans(proposed), base - 0.2, KIND_COLOURS[kind])
        has_arousals = any(event.source == FROM_AROUSAL for event in proposed)
        names[base - 0.2] = "undecided" if has_arousals else "estimated"
    if by_people:
        _draw_bars(axes, _spans(by_people), base - 0.5, _INK)
        is_reviewed = any(event.whose == THE_REVIEW for event in by_people)
        names[base - 0.5] = "scorers'" if is_reviewed else "the lab's"
    elif comparison and kind in comparison.spans:
        _draw_bars(axes, comparison.spans[kind], base - 0.5, _INK)
        names[base - 0.5] = f"the lab's {comparison.titles[kind]}s" if kind == TARGET else "the lab's"
    return names


def _draw_hypnogram(axes: Axes, night: Night, base: float) -> dict[float, str]:
    """Draw the stages, with wake at the top and REM below it, and return the rows' names."""
    levels = {stage: base + 0.28 * row for row, stage in enumerate(("N3", "N2", "N1", "R", "W"))}
    heights = [levels.get(stage.name, np.nan) for stage in night.stages]
    edges = [0, *(stage.stop for stage in night.stages)]
    axes.stairs(heights, edges, baseline=None, color=_INK, linewidth=0.8)
    return {level: "REM" if stage == "R" else stage for stage, level in levels.items()}


def _draw_time_axis(axes: Axes, night: Night) -> None:
    end = night.duration_seconds
    origin = night.start.second or 0
    step = next((seconds for seconds in _TICK_SECONDS if end / seconds <= 10), 43200)
    ticks = np.arange(-origin % step, end, step)
    axes.set_xticks(ticks, [time_of_day(round(origin + tick))[: 8 if step < 60 else 5] for tick in ticks])
    axes.set_xlim(0, end)
    axes.set_xlabel("time from the start" if night.start.second is None else "clock time")


def _draw_key(figure: Figure, has_sensors_off: bool) -> None:
    colour = KIND_COLOURS[TARGET]
    entries = [
        Patch(color=colour, alpha=0.45, linewidth=0, label="probability, 0 to 1"),
        Line2D([], [], color="#444444", linestyle="--", linewidth=0.6, label="threshold"),
        Patch(color=colour, label="estimated event (a colour for each kind)"),
        Patch(color=_INK, label="scored event"),
    ]
    if has_sensors_off:
        entries.append(Patch(color=_OFF_COLOUR, label="sensor off"))
    figure.legend(handles=entries, loc="lower center", ncols=len(entries), borderaxespad=0)


def draw_overview(night: Night, recording: Recording, comparison: Comparison | None) -> str:
    """Draw the hypnogram, the sensors that were off, and each kind of event."""
    reference = comparison.spans if comparison else {}
    kinds = [
        kind
        for kind, output in OUTPUT_OF.items()
        if output in night.probabilities or kind in reference or night.select(kind)
    ]
    off = _sensors_off(recording)
    has_hypnogram = any(stage.name in STAGES for stage in night.stages)
    above = _OFF_ROW * len(off) + (_HYPNOGRAM_ROW if has_hypnogram else 0)
    height = 0.9 + 1.15 * len(kinds) + 0.55 * above
    with drawing():
        figure = Figure(figsize=(10.5, height), dpi=150)
        axes = figure.add_axes((LEFT, 0.8 / height, WIDTH, 1 - 0.88 / height))
        names: dict[float, str] = {}
        for row, kind in enumerate(kinds):
            names |= _draw_kind(axes, night, kind, comparison, -_ROW * row)
        for row, (sensor, spans) in enumerate(off.items()):
            level = 1.1 + _OFF_ROW * (row + 0.5)
            _draw_bars(axes, spans, level, _OFF_COLOUR)
            names[level] = f"{sensor} off"
        if has_hypnogram:
            names |= _draw_hypnogram(axes, night, 1.3 + _OFF_ROW * len(off))
        _draw_time_axis(axes, night)
        axes.set_yticks(list(names), list(names.values()))
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(-_ROW * max(len(kinds) - 1, 0) - 0.75, 1.12 + above)
        _draw_key(figure, bool(off))
        return embedded(figure)
