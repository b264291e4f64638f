"""A night's figures, whose each one is, and the row that they make in a summary."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.spans import touching
from snooze.common.tasks import APNEA_COUNT, RERA_COUNT, SLEEP_TIME, TASK_OF_KIND
from snooze.inference.estimates import Estimates
from snooze.lab.night.event import THE_LAB, by_model
from snooze.lab.night.reras import OVERLAPPING, ReraList, count_overlapping
from snooze.lab.reading import ScoredRecording
from snooze.lab.review.decisions import without_margins
from snooze.labels.scoring import APNEAS
from snooze.metrics.detection import APNEA, TARGET, WAKE
from snooze.metrics.timeline import Timeline, notes_on_lost_signal
from snooze.records import quality
from snooze.records.channels import ABD, AIRFLOW, CHANNELS, CHEST, EEG, SAO2
from snooze.records.recording import Recording
from snooze.version import __version__

CAVEAT = "a model's estimate, not a clinical index"
SCORED = "scored"
ESTIMATED = "estimated"
SENSORS = {"eeg": EEG, "airflow": (AIRFLOW,), "effort": (ABD, CHEST), "spo2": (SAO2,)}
# An hourly rate from less sleep than this would be mostly noise.
_LEAST_SLEEP_SECONDS = 60
_SHORTEST_UNKNOWN_SECONDS = 30


@dataclass(frozen=True)
class Figure:
    """The total sleep time or an index. `whose` names everyone that its events or stages came from.

    An index is `count` events in `hours`. `left_out` counts the events that are not in it, by the reason.
    """

    value: float | None
    is_scored: bool
    whose: tuple[str, ...]
    unknown_seconds: int = 0  # of the night, which a partial figure does not cover
    count: int = 0
    hours: float = 0.0
    left_out: Mapping[str, int] = field(default_factory=dict, compare=False)

    @property
    def rate(self) -> float:
        """An index before it is rounded."""
        return self.count / self.hours if self.hours else math.nan

    @property
    def extent(self) -> str | None:
        """Whether it is for the "whole" night or is "partial"."""
        return self.source and ("partial" if self.unknown_seconds else "whole")

    @property
    def source(self) -> str | None:
        """The word that goes with the value: "scored" or "estimated"."""
        if self.value is None:
            return None
        return SCORED if self.is_scored else ESTIMATED


def _hours(recording: Recording, mask: Array | None) -> float | None:
    """Add up a mask of seconds, of which the last may be a part of one."""
    if mask is None:
        return None
    seconds = mask.sum() - mask[-1] * (len(mask) - recording.duration_seconds)
    return round(float(seconds) / 3600, 3)


def _per_hour(count: int | None, mask: Array | None) -> float | None:
    if count is None or mask is None or mask.sum() < _LEAST_SLEEP_SECONDS:
        return None
    return round(3600 * count / float(mask.sum()), 2)


def counted_sleep(timeline: Timeline, doubts: Mapping[str, Note]) -> Array | None:
    """Return the seconds of sleep. With a sound hypnogram they are its alone, as in the lab's own report."""
    if timeline.is_asleep is None or timeline.is_staged is None:
        return timeline.is_asleep
    if SLEEP_TIME not in doubts:
        return timeline.is_asleep & timeline.is_staged
    # Where a hypnogram in doubt is silent the model fills in, and if it cannot, the sleep time is unknown.
    return None if timeline.is_sleep_unknown.mean() > 0.1 else timeline.is_asleep


def _sleep_time(
    recording: Recording, estimates: Estimates, timeline: Timeline, sleep: Array | None, is_staged: bool
) -> Figure:
    stagers = [THE_LAB] if timeline.is_staged is not None else []
    if not is_staged and WAKE in estimates.source_models:
        stagers.append(by_model(estimates.source_models[WAKE]))
    unknown = 0 if is_staged or sleep is None else int(timeline.is_sleep_unknown.sum())
    if unknown < _SHORTEST_UNKNOWN_SECONDS:
        unknown = 0
    return Figure(_hours(recording, sleep), is_staged, tuple(stagers), unknown)


@dataclass(frozen=True)
class _Events:
    """What an index counts. `spans` is None if they are unknown.

    A person's events are for all sleep, and a model's only for the sleep with signal.
    """

    spans: Array | None
    are_a_persons: bool
    is_scored: bool
    whose: tuple[str, ...]
    left_out: Mapping[str, int]

    def index(self, sleep: Array | None, timeline: Timeline, sleep_time: Figure) -> Figure:
        """Count those that touch sleep, for each hour of it."""
        if sleep is None or self.spans is None:
            return Figure(None, self.is_scored, self.whose)
        judged = sleep if self.are_a_persons else sleep & ~timeline.without_signal
        count = int(touching(self.spans, judged).sum())
        in_sleep = int(touching(self.spans, sleep).sum())
        left_out = {
            **self.left_out,
            "outside sleep": len(self.spans) - in_sleep,
            "in sleep without signal": in_sleep - count,
        }
        unjudged = int((sleep & ~judged).sum())
        unknown = sleep_time.unknown_seconds + (unjudged if unjudged >= _SHORTEST_UNKNOWN_SECONDS else 0)
        hours = int(judged.sum()) / 3600
        return Figure(_per_hour(count, judged), self.is_scored, self.whose, unknown, count, hours, left_out)

    def __add__(self, other: "_Events") -> "_Events":
        return _Events(
            None if self.spans is None or other.spans is None else np.vstack([self.spans, other.spans]),
            self.are_a_persons and other.are_a_persons,
            self.is_scored and other.is_scored,
            tuple(dict.fromkeys([*self.whose, *other.whose])),
            {},
        )


def _apneas(recording: ScoredRecording, estimates: Estimates, timeline: Timeline, is_sound: bool) -> _Events:
    model = by_model(estimates.source_models.get(APNEA))
    if APNEA not in timeline.scored:
        return _Events(timeline.estimated.get(APNEA), False, False, (model,), {})
    labs = timeline.scored[APNEA]
    # The model's apneas in time that the scorer left out must not enter a scored AHI.
    spans = labs if is_sound else timeline.spans(APNEA)
    whose = (THE_LAB, model) if len(spans) > len(labs) else (THE_LAB,)
    left_out = {}
    if recording.scoring and recording.scoring.is_found:
        left_out = {
            OVERLAPPING: count_overlapping(recording.scoring, *APNEAS),
            "by the hypopnea rule": len(recording.scoring.spans(*APNEAS)) - len(labs),
        }
    return _Events(spans, True, is_sound, whose, left_out)


def night_figures(
    recording: ScoredRecording,
    estimates: Estimates,
    timeline: Timeline,
    reras: ReraList,
    doubts: Mapping[str, Note],
) -> dict[str, Figure]:
    """Work out the total sleep time and the indices. `doubts` name those that their scoring did not earn."""
    is_staged = timeline.is_staged is not None and SLEEP_TIME not in doubts
    sleep = counted_sleep(timeline, doubts)
    sleep_time = _sleep_time(recording, estimates, timeline, sleep, is_staged)
    apneas = _apneas(recording, estimates, timeline, is_staged and APNEA_COUNT not in doubts)
    counted_reras = _Events(
        without_margins(reras.counted) if reras.is_known else None,
        reras.is_settled,
        is_staged and reras.is_settled and RERA_COUNT not in doubts,
        reras.whose,
        reras.left_out,
    )
    indices = {"ahi": apneas, "rera_index": counted_reras, "rdi": apneas + counted_reras}
    figures = {name: one.index(sleep, timeline, sleep_time) for name, one in indices.items()}
    return {"total_sleep_time": sleep_time, **figures}


def summary_row(
    recording: Recording,
    estimates: Estimates,
    threshold: float,
    timeline: Timeline,
    reras: ReraList,
    figures: Mapping[str, Figure],
) -> dict[str, Any]:
    """Lay out a night's hours, counts and figures in the summary's columns."""
    sleep = timeline.is_asleep
    sleep_with_signal = None if sleep is None else sleep & ~timeline.without_signal
    row = {
        "record": recording.name,
        "hours_recorded": round(recording.duration_seconds / 3600, 3),
        "hours_without_signal": _hours(recording, recording.without_signal),
        "estimated_hours_asleep": _hours(recording, sleep_with_signal),
    }
    counts = {
        TARGET: len(reras.counted) if reras.is_known else None,
        APNEA: len(timeline.spans(APNEA)) if timeline.knows(APNEA) else None,
    }
    for kind, count in counts.items():
        column = f"estimated_{TASK_OF_KIND[kind].counted_as}"
        row[column] = count
        # The model lists nothing where it has no signal, but a scorer may have.
        row[f"{column}_per_hour_asleep"] = _per_hour(
            count, sleep if kind in timeline.scored else sleep_with_signal
        )
    origins = {**estimates.source_models, **dict.fromkeys(timeline.scored, "scoring")}
    usable = quality.usable_channels(recording.signals)
    row |= {
        "channels_missing": " ".join(name for name in CHANNELS if name not in usable),
        "model": estimates.model,
        "wake_from": origins.get(WAKE),
        "apnea_from": origins.get(APNEA),
        "threshold": round(threshold, 4),
        "snooze_version": __version__,
        "note": CAVEAT,
    }
    for sensor, channels in SENSORS.items():
        is_usable = quality.usable_seconds(recording.signals, channels, len(timeline.without_signal))
        row[f"usable_hours_{sensor}"] = _hours(recording, is_usable)
    for name, figure in figures.items():
        row[f"{name}_hours" if name == "total_sleep_time" else name] = figure.value
        row[f"{name}_source"] = figure.source
    return row


def doubt_notes(doubts: Mapping[str, Note], reras: ReraList) -> list[Note]:
    """Say why each figure that would have been scored is not."""
    subjects = {SLEEP_TIME: "no figure is", APNEA_COUNT: "the AHI is not"}
    if reras.is_settled:
        subjects[RERA_COUNT] = "the RERA index is not"
    return [
        Note.of(f"{subject} marked as scored: ", doubts[figure]).doubting(figure)
        for figure, subject in subjects.items()
        if figure in doubts
    ]


def signal_notes(recording: Recording, timeline: Timeline, figures: Mapping[str, Figure]) -> list[Note]:
    """Warn of time that could not be judged."""
    texts = []
    if unknown := figures["total_sleep_time"].unknown_seconds:
        texts.append(f"the total sleep time is partial, since sleep cannot be told from wake for {unknown} s")
    texts += map(str, notes_on_lost_signal(recording.without_signal & timeline.without_signal))
    if timeline.is_asleep is not None and not figures["rdi"].is_scored:
        judged = (timeline.is_asleep & ~timeline.without_signal).sum()
        possible = timeline.is_asleep
        if timeline.is_staged is None:
            # Time without an EEG may have been sleep.
            possible = possible | timeline.is_sleep_unknown
        if 2 * judged < possible.sum():
            texts.append(
                f"the estimated rates rest on {judged / 60:.0f} of up to {possible.sum() / 60:.0f} min of "
                "sleep, which is under half, so they may not represent the night"
            )
    return list(map(Note, texts))
