"""The picture of a whole night, which also serves as the report's map."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from snooze.arrays import Array, ceil_div
from snooze.events.estimates import Estimates
from snooze.events.finding import OUTPUT_OF, TARGET
from snooze.outputs.page import COLOURS, drawing, embedded
from snooze.records.recording import Recording
from snooze.records.start import time_of_day

KIND_COLOURS = {"target_arousal": COLOURS[1], "apnea": COLOURS[0], "wake": "#8a7f00"}
KIND_NAMES = {"target_arousal": "target arousal", "apnea": "apnea or hypopnea", "wake": "wake"}
LEFT, WIDTH = 0.13, 0.85  # of the time axis, as shares of the picture's width
_COLUMNS, _TICK_SECONDS = 1300, (1, 10, 30, 60, 300, 600, 1800, 3600, 7200, 21600)
_ROW = 1.95


def draw_overview(
    recording: Recording,
    estimates: Estimates,
    threshold: float,
    found: Mapping[str, Array],
    reference: Mapping[str, Array],
) -> str:
    """For each kind of event: its probability, then the events found, then the reference's."""
    end = recording.duration_seconds
    outputs = {"arousal": estimates.arousal, **estimates.side}
    kinds = [kind for kind, output in OUTPUT_OF.items() if output in estimates.givers or kind in reference]
    with drawing():
        height = 0.6 + 1.15 * len(kinds)
        figure = Figure(figsize=(10.5, height), dpi=150)
        axes = figure.add_axes((LEFT, 0.5 / height, WIDTH, 1 - 0.58 / height))
        names = {}
        for row, kind in enumerate(kinds):
            base, colour, output = -_ROW * row, KIND_COLOURS[kind], OUTPUT_OF[kind]
            if output in estimates.givers:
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
                level = threshold if kind == TARGET else estimates.thresholds[output]
                axes.hlines([base + level], 0, end, color="#444444", linestyle="--", linewidth=0.6)
            names[base + 0.5] = KIND_NAMES[kind].replace(" or ", " or\n") + "\n(not usable)" * (
                output not in estimates.givers
            )
            for offset, title, spans, shade in (
                (0.2, "found", found, colour),
                (0.5, "reference", reference, "#333333"),
            ):
                if kind in spans:
                    bars = np.diff(spans[kind], prepend=0).tolist()
                    axes.broken_barh(bars, (base - offset - 0.11, 0.22), color=shade, linewidth=0.3)
                    names[base - offset] = title
        step, origin = (
            next((one for one in _TICK_SECONDS if end / one <= 10), 43200),
            recording.start.second or 0,
        )
        ticks = np.arange(-origin % step, end, step)
        axes.set_xticks(ticks, [time_of_day(round(origin + tick))[: 8 if step < 60 else 5] for tick in ticks])
        axes.set_yticks(list(names), list(names.values()))
        axes.tick_params(axis="y", length=0)
        axes.set(xlim=(0, end), ylim=(-_ROW * max(len(kinds) - 1, 0) - 0.75, 1.02))
        axes.set_xlabel("time from the start" if recording.start.second is None else "clock time")
        return embedded(figure)
