"""A night's summary: its hours, counts and indices, and whether each was scored or estimated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.events.detection import APNEA, TARGET, WAKE, Event
from snooze.events.reras import ReraList
from snooze.events.timeline import Timeline, touching
from snooze.records import quality
from snooze.records.channels import ABD, AIRFLOW, CHANNELS, CHEST, EEG, SAO2
from snooze.records.recording import Recording
from snooze.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, TASK_OF_KIND
from snooze.version import __version__

CAVEAT = "a model's estimate, not a clinical index"
SCORED, ESTIMATED = "scored", "estimated"
SENSORS = {"eeg": EEG, "airflow": (AIRFLOW,), "effort": (ABD, CHEST), "spo2": (SAO2,)}
# An hourly rate from less sleep than this would be mostly noise.
_LEAST_SLEEP_SECONDS = 60
Events = Mapping[str, Sequence[Event]]  # by kind, for the kinds that are known


def _hours(recording: Recording, mask: Array | None) -> float | None:
    """The last second may be a part of one."""
    if mask is None:
        return None
    return round(float(mask.sum() - mask[-1] * (len(mask) - recording.duration_seconds)) / 3600, 3)


def _per_hour(count: int | None, mask: Array | None) -> float | None:
    if count is None or mask is None or mask.sum() < _LEAST_SLEEP_SECONDS:
        return None
    return round(3600 * count / float(mask.sum()), 2)


def summarise_night(
    recording: Recording,
    timeline: Timeline,
    events: Events,
    reras: ReraList,
    doubts: Mapping[str, str],
    *,
    model: str,
    source_models: Mapping[str, str],
    threshold: float,
) -> dict[str, Any]:
    """`events` are the wake and the apneas. `doubts` name the figures that their scoring did not earn."""
    counts = {kind: len(own) for kind, own in events.items()} | (
        {TARGET: len(reras.counted)} if reras.is_known else {}
    )
    judged = None if timeline.is_asleep is None else timeline.is_asleep & ~timeline.without_signal
    summary = {
        "record": recording.name,
        "hours_recorded": round(recording.duration_seconds / 3600, 3),
        "hours_without_signal": _hours(recording, recording.without_signal),
        "estimated_hours_asleep": _hours(recording, judged),
    }
    for kind, task in TASK_OF_KIND.items():
        if task.counted_as:
            count = counts.get(kind)
            # The model lists nothing where it has no signal, but a scorer may have.
            hours = timeline.is_asleep if kind in timeline.scored else judged
            summary[f"estimated_{task.counted_as}"] = count
            summary[f"estimated_{task.counted_as}_per_hour_asleep"] = _per_hour(count, hours)
    origins = {**source_models, **dict.fromkeys(timeline.scored, "scoring")}
    usable = quality.usable_channels(recording.signals)
    summary |= {
        "channels_missing": " ".join(name for name in CHANNELS if name not in usable),
        "model": model,
        "wake_from": origins.get(WAKE),
        "apnea_from": origins.get(APNEA),
        "threshold": round(threshold, 4),
        "snooze_version": __version__,
        "note": CAVEAT,
    }
    for sensor, channels in SENSORS.items():
        is_usable = quality.usable_seconds(recording.signals, channels, len(timeline.without_signal))
        summary[f"usable_hours_{sensor}"] = _hours(recording, is_usable)
    return summary | _indices(recording, timeline, events, reras, doubts)


def doubt_notes(doubts: Mapping[str, str], reras: ReraList) -> list[str]:
    """Why a figure that would have been scored is not."""
    figures = {
        SLEEP_TIME: "no figure is",
        APNEA_COUNT: "the AHI is not",
        RERA_COUNT: "the RERA index is not" * reras.is_settled,
    }
    return [
        f"{subject} marked as scored: {doubts[name]}"
        for name, subject in figures.items()
        if subject and name in doubts
    ]


def _indices(
    recording: Recording, timeline: Timeline, events: Events, reras: ReraList, doubts: Mapping[str, str]
) -> dict[str, Any]:
    """With a sound hypnogram, all of these are over its sleep alone, as the lab's own report has them."""
    sleep, is_staged = timeline.is_asleep, timeline.is_staged is not None and SLEEP_TIME not in doubts
    if sleep is not None and timeline.is_staged is not None:
        # Where a hypnogram in doubt is silent the model fills in, and if it cannot, the sleep time is
        # unknown.
        sleep = (
            sleep & timeline.is_staged
            if is_staged
            else None
            if timeline.is_sleep_unknown.mean() > 0.1
            else sleep
        )
    judged = None if sleep is None else sleep & ~timeline.without_signal

    def index(spans: Sequence[tuple[float, float]], mask: Array | None) -> float | None:
        return (
            None
            if mask is None
            else _per_hour(int(touching(np.array(spans).reshape(-1, 2), mask).sum()), mask)
        )

    is_ahi_scored = is_staged and APNEA in timeline.scored and APNEA_COUNT not in doubts
    is_rera_scored = is_staged and reras.is_settled and RERA_COUNT not in doubts
    ahi = rera_index = None
    if APNEA in events:
        apneas = [(one.onset_seconds, one.end_seconds) for one in events[APNEA]]
        # The model's apneas in time that the scorer left out must not enter a scored AHI.
        ahi = index(
            timeline.scored[APNEA].tolist() if is_ahi_scored else apneas,
            sleep if APNEA in timeline.scored else judged,
        )
    if reras.is_known:
        rera_index = index(
            [one.without_margins for one in reras.counted], sleep if reras.is_settled else judged
        )
    rdi = None if ahi is None or rera_index is None else round(ahi + rera_index, 2)
    columns: dict[str, Any] = {}
    for name, unit, value, is_scored in (
        ("total_sleep_time", "_hours", _hours(recording, sleep), is_staged),
        ("ahi", "", ahi, is_ahi_scored),
        ("rera_index", "", rera_index, is_rera_scored),
        ("rdi", "", rdi, is_ahi_scored and is_rera_scored),
    ):
        source = SCORED if is_scored else ESTIMATED
        columns |= {name + unit: value, f"{name}_source": None if value is None else source}
    return columns


def signal_notes(recording: Recording, timeline: Timeline) -> list[str]:
    """Warnings about time that could not be judged."""
    notes = []
    if lost := int((recording.without_signal & timeline.without_signal).sum()):
        notes.append(
            f"for {lost} s, all EEG leads or all breathing signals are off, "
            "so no event is listed there and the hourly rates leave that time out"
        )
    if timeline.is_asleep is not None:
        judged = (timeline.is_asleep & ~timeline.without_signal).sum()
        # Time without an EEG may have been sleep, unless the scorer left it unstaged.
        possible = (
            timeline.is_asleep
            if timeline.is_staged is not None
            else timeline.is_asleep | timeline.is_sleep_unknown
        )
        if 2 * judged < possible.sum():
            notes.append(
                f"the hourly rates rest on {judged / 60:.0f} of up to {possible.sum() / 60:.0f} min of "
                "sleep, which is under half, so they may not represent the night"
            )
    return notes
