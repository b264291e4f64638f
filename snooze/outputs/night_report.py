"""One night on one page. A Recording holds no patient fields, so none can appear here."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from snooze.arrays import Array, ceil_div, runs
from snooze.outputs.channel_table import channel_rows
from snooze.outputs.events import Region
from snooze.outputs.page import COLOURS, drawing, embedded, new_figure, write_page
from snooze.records.provenance import kind_of
from snooze.records.recording import EEG, RATE, SAO2, Recording
from snooze.scoring.counts import Counts
from snooze.vec import to_levels

_BLUE, _ORANGE, _GREEN, _PINK, _AMBER, *_ = COLOURS
_GREY = "#b9c0ca"
_STRONGEST, _CONTEXT_SECONDS, _LONGEST_SHOWN_SECONDS, _COLUMNS = 5, 25, 130, 1500
# The apnea output counts hypopneas, and passes 0.5 in about half of simulated RERAs too.
_LIKELY = 0.8


def write_night_report(
    path: Path,
    recording: Recording,
    outputs: Mapping[str, Array],
    regions: Sequence[Region],
    *,
    method: str,
    threshold: float,
    warnings: Sequence[str],
) -> None:
    labels = recording.labels if recording.labels and "arousal" in recording.labels.tasks else None
    doubts = {region: _doubts(recording, outputs, region) for region in regions}
    strongest = sorted(regions, key=lambda one: (bool(doubts[one]), -one.peak_probability))[:_STRONGEST]
    with drawing():
        overview = _overview(recording, outputs, regions, threshold)
        pictures = [_event_picture(recording, outputs["arousal"], region, threshold) for region in strongest]
    write_page(
        path,
        "night.html",
        name=recording.name,
        kind=kind_of(recording.name),
        method=method,
        threshold=threshold,
        seconds=recording.duration_seconds,
        regions=regions,
        doubts=doubts,
        counts=labels and Counts.of_levels(labels.arousals, to_levels(outputs["arousal"])),
        reference_count=labels and len(runs(labels.arousals > 0)),
        warnings=warnings,
        overview=overview,
        strongest=list(zip(strongest, pictures, strict=True)),
        channels=channel_rows(recording),
    )


def _doubts(recording: Recording, outputs: Mapping[str, Array], region: Region) -> str:
    """Which of wake and apnea the model finds likely in the region; the target excludes both."""
    start = round(region.onset_seconds * recording.sampling_frequency)
    samples = slice(start, start + round(region.duration_seconds * recording.sampling_frequency))
    return " and ".join(
        name for name in ("wake", "apnea") if name in outputs and outputs[name][samples].max() > _LIKELY
    )


def _overview(
    recording: Recording, outputs: Mapping[str, Array], regions: Sequence[Region], threshold: float
) -> str:
    is_long = recording.duration_seconds > 3600
    unit, unit_name = (3600, "hours") if is_long else (60, "minutes")
    samples_in_unit, end = unit * recording.sampling_frequency, recording.duration_seconds / unit
    starts = np.arange(0, recording.sample_count, ceil_div(recording.sample_count, _COLUMNS))
    edges = np.append(starts, recording.sample_count) / samples_in_unit
    others = [name for name in outputs if name != "arousal"]
    figure = new_figure(10.5, 4.2 + 0.5 * len(others))
    heights = [3, 0.9 if recording.labels else 0.45, *[0.7] * len(others), 1.1]
    main, marks, *rest, hourly = figure.subplots(len(heights), sharex=True, height_ratios=heights)

    main.stairs(np.maximum.reduceat(outputs["arousal"], starts), edges, fill=True, color=_BLUE)
    main.axhline(threshold, color=_ORANGE, linestyle="--", linewidth=0.9)
    main.set(ylabel="probability of\ntarget arousal", ylim=(0, 1), xlim=(0, end))
    spans = np.array([(one.onset_seconds, one.duration_seconds) for one in regions]).reshape(-1, 2) / unit
    rows = {"detected": (spans, _ORANGE)}
    if recording.labels:
        for name, value, colour in (("reference", 1, _GREEN), ("unscored", -1, _GREY)):
            rows[name] = (
                np.diff(runs(recording.labels.arousals == value), prepend=0) / samples_in_unit,
                colour,
            )
    for row, (spans, colour) in enumerate(rows.values()):
        marks.broken_barh(spans, (row - 0.4, 0.8), color=colour, linewidth=0.3)
    marks.set_yticks(range(len(rows)), list(rows))
    marks.set_ylim(len(rows) - 0.4, -0.6)
    for axes, name, colour in zip(rest, others, (_AMBER, _PINK), strict=False):
        axes.stairs(
            np.add.reduceat(outputs[name], starts) / np.diff(edges) / samples_in_unit,
            edges,
            fill=True,
            color=colour,
        )
        axes.set(ylabel=name, ylim=(0, 1), yticks=[0, 1])
    hours = np.append(np.arange(0, end, 3600 / unit), end)
    hourly.stairs(
        np.histogram([one.onset_seconds / unit for one in regions], hours)[0],
        hours,
        fill=True,
        color=_ORANGE,
        alpha=0.6,
    )
    hourly.set(ylabel="events in\neach hour", xlabel=f"{unit_name} from the start")
    hourly.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    figure.align_ylabels()
    return embedded(figure)


def _event_picture(recording: Recording, probabilities: Array, region: Region, threshold: float) -> str:
    onset = region.onset_seconds
    start = max(onset - _CONTEXT_SECONDS, 0)
    stop = min(
        onset + min(region.duration_seconds, _LONGEST_SHOWN_SECONDS) + _CONTEXT_SECONDS,
        recording.duration_seconds,
    )
    lead = next((name for name in (*EEG[2:], *EEG[:2]) if name in recording.signals), None)
    channels = [name for name in recording.signals if name == lead or name not in EEG]
    figure = new_figure(10.5, 1.3 + 0.38 * len(channels))
    signals, below = figure.subplots(2, sharex=True, height_ratios=[len(channels), 1.6])
    names = [
        _trace(signals, recording, channel, row, start, stop, onset) for row, channel in enumerate(channels)
    ]
    signals.set_yticks(-np.arange(len(channels)), names)
    signals.set_ylim(-len(channels) + 0.3, 0.7)

    shown = np.arange(int(start * recording.sampling_frequency), int(stop * recording.sampling_frequency))
    times = shown / recording.sampling_frequency - onset
    below.plot(times, probabilities[shown], color=_BLUE)
    below.axhline(threshold, color=_ORANGE, linestyle="--", linewidth=0.9)
    if recording.labels:
        for value, colour, name in ((1, _GREEN, "reference target"), (-1, _GREY, "unscored")):
            if (is_marked := recording.labels.arousals[shown] == value).any():
                below.fill_between(
                    times, 0, 1, where=is_marked, color=colour, alpha=0.25, linewidth=0, label=name
                )
                below.legend(
                    loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0, borderaxespad=0.2
                )
    signals.axvspan(0, region.duration_seconds, color=_ORANGE, alpha=0.1, linewidth=0)
    below.set(
        ylabel="probability",
        ylim=(0, 1),
        xlim=(start - onset, stop - onset),
        xlabel="seconds from the event's onset",
    )
    return embedded(figure)


def _trace(
    axes: Axes, recording: Recording, channel: str, row: int, start: float, stop: float, onset: float
) -> str:
    """Draw a channel scaled to its row, and give the row's name."""
    values = recording.signals[channel].values(int(start * RATE), int(stop * RATE))
    low, high = np.percentile(values, [0.2, 99.8])
    scaled = (values - (low + high) / 2) / max(high - low, 4 if channel == SAO2 else 1e-12)
    axes.plot(
        start - onset + np.arange(len(values)) / RATE,
        0.85 * scaled.clip(-0.7, 0.7) - row,
        color="#26323f",
        linewidth=0.45,
    )
    return f"{channel} {low:.0f}-{high:.0f} %" if channel == SAO2 else channel
