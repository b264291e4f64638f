"""The night report's overview of the whole night."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from snooze.arrays import Array, ceil_div, runs
from snooze.events.detection import APNEA, OUTPUT_OF, TARGET, apnea_thresholds
from snooze.events.estimates import Estimates
from snooze.events.timeline import has_spo2
from snooze.outputs.page import drawing, embedded
from snooze.records.channels import EEG
from snooze.records.quality import usable_seconds
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.tasks import STAGES, TASK_OF_KIND

KIND_COLOURS = {kind: task.colour for kind, task in TASK_OF_KIND.items()}
KIND_NAMES = {kind: task.title for kind, task in TASK_OF_KIND.items()}
LEFT, WIDTH = 0.13, 0.85  # of the time axis, as shares of the picture's width
_COLUMNS, _TICK_SECONDS = 1300, (1, 10, 30, 60, 300, 600, 1800, 3600, 7200, 21600)
_ROW, _OFF_ROW, _HYPNOGRAM_ROW = 1.95, 0.3, 1.5
OFF_COLOUR = "#9aa3ad"


def sensors_off(recording: Recording) -> dict[str, Array]:
    """The spans, in seconds, in which each channel is off. The EEG counts as off when all its leads are."""
    seconds, signals = math.ceil(recording.duration_seconds), recording.signals
    groups = {"EEG": EEG, **{name: (name,) for name in signals if name not in EEG}}
    return {
        title: runs(~usable_seconds(signals, names, seconds))
        for title, names in groups.items()
        if set(names) & set(signals)
    }


def _draw_hypnogram(axes: Axes, stages: Array, base: float) -> dict[float, str]:
    """Draw a stage a second, with wake at the top and REM below it. Returns the rows' names."""
    levels = {stage: base + 0.28 * row for row, stage in enumerate(("N3", "N2", "N1", "R", "W"))}
    changes = np.r_[0, np.flatnonzero(np.diff(stages)) + 1]
    heights = [levels[STAGES[code]] if code >= 0 else np.nan for code in stages[changes].tolist()]
    axes.stairs(heights, np.r_[changes, len(stages)], baseline=None, color="#333333", linewidth=0.8)
    return {level: "REM" if stage == "R" else stage for stage, level in levels.items()}


def draw_overview(
    recording: Recording,
    estimates: Estimates,
    threshold: float,
    found: Mapping[str, Array],
    reference: Mapping[str, Array],
) -> str:
    """For each kind of event: its probability, then the events found, then the reference's."""
    end = recording.duration_seconds
    outputs = {"arousal": estimates.event_arousal, **estimates.side}
    kinds = [
        kind for kind, output in OUTPUT_OF.items() if output in estimates.source_models or kind in reference
    ]
    off = {sensor: spans for sensor, spans in sensors_off(recording).items() if len(spans)}
    stages = (
        None if recording.labels is None or "wake" not in recording.labels.tasks else recording.labels.stages
    )
    above = _OFF_ROW * len(off) + (0 if stages is None else _HYPNOGRAM_ROW)
    with drawing():
        height = 0.6 + 1.15 * len(kinds) + 0.55 * above
        figure = Figure(figsize=(10.5, height), dpi=150)
        axes = figure.add_axes((LEFT, 0.5 / height, WIDTH, 1 - 0.58 / height))
        names = {}
        for row, kind in enumerate(kinds):
            base, colour, output = -_ROW * row, KIND_COLOURS[kind], OUTPUT_OF[kind]
            if output in estimates.source_models:
                starts = np.arange(0, len(outputs[output]), ceil_div(len(outputs[output]), _COLUMNS))
                edges = np.append(starts / len(outputs[output]), 1) * end
                peaks = np.maximum.reduceat(outputs[output], starts)
                axes.fill_between(
                    edges,
                    base,
                    base + np.append(peaks, 0),
                    step="post",
                    color=colour,
                    alpha=0.45,
                    linewidth=0,
                )
                levels = np.full(len(edges), threshold if kind == TARGET else estimates.thresholds[output])
                if kind == APNEA:
                    each_second = apnea_thresholds(estimates.thresholds, has_spo2(recording))
                    levels = each_second.take(edges.astype(int), mode="clip")
                axes.step(edges, base + levels, color="#444444", linestyle="--", linewidth=0.6, where="post")
            names[base + 0.5] = KIND_NAMES[kind].replace(" or ", " or\n") + (
                "\n(not usable)" if output not in estimates.source_models else ""
            )
            for offset, title, spans, shade in (
                (0.2, "found", found, colour),
                (0.5, "scored", reference, "#333333"),
            ):
                if kind in spans:
                    bars = np.diff(spans[kind], prepend=0).tolist()
                    axes.broken_barh(bars, (base - offset - 0.11, 0.22), color=shade, linewidth=0.3)
                    names[base - offset] = title
        for row, (sensor, stretches) in enumerate(off.items()):
            level = 1.1 + _OFF_ROW * (row + 0.5)
            axes.broken_barh(
                np.diff(stretches, prepend=0).tolist(), (level - 0.11, 0.22), color=OFF_COLOUR, linewidth=0.3
            )
            names[level] = f"{sensor} off"
        if stages is not None:
            names |= _draw_hypnogram(axes, stages[recording.middles_of_seconds()], 1.3 + _OFF_ROW * len(off))
        step, origin = (
            next((one for one in _TICK_SECONDS if end / one <= 10), 43200),
            recording.start.second or 0,
        )
        ticks = np.arange(-origin % step, end, step)
        axes.set_xticks(ticks, [time_of_day(round(origin + tick))[: 8 if step < 60 else 5] for tick in ticks])
        axes.set_yticks(list(names), list(names.values()))
        axes.tick_params(axis="y", length=0)
        axes.set(xlim=(0, end), ylim=(-_ROW * max(len(kinds) - 1, 0) - 0.75, 1.02 + above + 0.1))
        axes.set_xlabel("time from the start" if recording.start.second is None else "clock time")
        return embedded(figure)
