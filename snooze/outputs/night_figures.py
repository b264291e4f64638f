"""What the night report draws: the overview of the night, and the signals for its viewer."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from snooze.arrays import Array, ceil_div
from snooze.dsp import centre_and_spread, decimate, low_pass_taps
from snooze.events.detection import OUTPUT_OF, TARGET
from snooze.events.estimates import Estimates
from snooze.outputs.page import drawing, embedded
from snooze.records.channels import BREATHING, CHIN, ECG, EEG, EOG, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze.records.start_time import time_of_day
from snooze.system.threads import thread_map
from snooze.tasks import TASK_OF_KIND

KIND_COLOURS = {kind: task.colour for kind, task in TASK_OF_KIND.items()}
KIND_NAMES = {kind: task.title for kind, task in TASK_OF_KIND.items()}
LEFT, WIDTH = 0.13, 0.85  # of the time axis, as shares of the picture's width
_COLUMNS, _TICK_SECONDS = 1300, (1, 10, 30, 60, 300, 600, 1800, 3600, 7200, 21600)
_ROW = 1.95

# One sample in this many is kept.
_FACTORS = {**dict.fromkeys(EEG, 3), EOG: 8, CHIN: 20, **dict.fromkeys(BREATHING, 20), SAO2: RATE, ECG: 5}
_BLOCK = 256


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
    kinds = [
        kind for kind, output in OUTPUT_OF.items() if output in estimates.source_models or kind in reference
    ]
    with drawing():
        height = 0.6 + 1.15 * len(kinds)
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
                level = threshold if kind == TARGET else estimates.thresholds[output]
                axes.hlines([base + level], 0, end, color="#444444", linestyle="--", linewidth=0.6)
            names[base + 0.5] = KIND_NAMES[kind].replace(" or ", " or\n") + (
                "\n(not usable)" if output not in estimates.source_models else ""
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


def packed(name: str, values: Array, rate: float, **more: Any) -> dict[str, Any]:
    """A byte a value. Each block has its own floor and step, so an artefact blurs only its own block."""
    blocks = np.pad(values.astype(np.float32), (0, -len(values) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    floors = blocks.min(axis=1, keepdims=True)
    steps = np.maximum((blocks.max(axis=1, keepdims=True) - floors) / 255, 1e-30)
    levels = np.rint((blocks - floors) / steps).astype(np.uint8).ravel()[: len(values)]
    arrays = {"levels": levels, "floors": floors.astype("<f4"), "steps": steps.astype("<f4")}
    encoded = {key: base64.b64encode(array.tobytes()).decode() for key, array in arrays.items()}
    return {"name": name, "rate": rate, "block": _BLOCK, **encoded, **more}


def _thinned(channel: str, signal: Signal) -> Array:
    factor = _FACTORS[channel]
    if channel == SAO2:
        return Signal(signal.stored[::factor], signal.scale, signal.offset).values()
    centre = centre_and_spread(signal)[0]
    if channel not in (CHIN, ECG):
        return decimate(signal, low_pass_taps(0.42 * RATE / factor, 8 * factor + 1), factor, minus=centre)
    # Filtering would erase a muscle's bursts and the heart's beats, so their extremes are kept.
    whole = np.pad(signal.stored, (0, -len(signal.stored) % factor), mode="edge")
    lowest, highest = whole[::factor].copy(), whole[::factor].copy()
    for shift in range(1, factor):
        np.minimum(lowest, whole[shift::factor], out=lowest)
        np.maximum(highest, whole[shift::factor], out=highest)
    low, high = (Signal(one, signal.scale, signal.offset - centre).values() for one in (lowest, highest))
    return np.abs(high - low) if channel == CHIN else np.where(np.abs(high) > np.abs(low), high, low)


def signal_traces(recording: Recording) -> list[dict[str, Any]]:
    """One EEG lead, central if there is one, and every other channel."""
    lead = next((name for name in (*EEG[2:], *EEG[:2]) if name in recording.signals), None)

    def trace(channel: str) -> dict[str, Any]:
        values = _thinned(channel, recording.signals[channel])[
            : ceil_div(recording.signal_length, _FACTORS[channel])
        ]
        name = f"{channel} envelope" if channel == CHIN else channel
        return packed(name, values, RATE / _FACTORS[channel], percent=channel == SAO2)

    return thread_map(trace, [name for name in recording.signals if name == lead or name not in EEG])
