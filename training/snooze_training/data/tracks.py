"""Labels as shares of time, so that they can be cut, faded and averaged like signals."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from snooze.arrays import Array, ceil_div, runs
from snooze.methods.base import Grid
from snooze.records.channels import RATE
from snooze.records.recording import Recording
from snooze.tasks import CENTRAL, OBSTRUCTIVE, STAGES, UNSTAGED, Labels, get_task

TICK = 20  # samples
TICKS_A_SECOND = RATE // TICK
# In ticks from a RERA's onset and end: where its target starts and stops, and where its arousal lies.
TARGET_BEFORE, TARGET_AFTER, AROUSAL_SPAN = 2 * TICKS_A_SECOND, 10 * TICKS_A_SECOND, 7 * TICKS_A_SECOND
_LONGEST_SINGLE_TARGET = 45 * TICKS_A_SECOND


class Track(IntEnum):
    """Columns of a tracks array. Where a label is unknown, all of its columns are 0."""

    TARGET = 0
    NON_TARGET = 1
    OBSTRUCTIVE = 2
    CENTRAL = 3
    NO_APNEA = 4
    WAKE = 5  # then N1, N2, N3 and REM
    LEFT_OUT = 10  # unscored by the rule, for lying near wake or an apnea, as against not scored at all
    RERA_END = 11  # the seconds after a RERA, in which its arousal and its recovery breaths lie
    NO_RERA_END = 12
    HAS_TEACHER = 13  # 1 where the next three hold a teacher's outputs
    TEACHER_AROUSAL = 14
    TEACHER_WAKE = 15
    TEACHER_APNEA = 16


STAGE_TRACKS = slice(Track.WAKE, Track.WAKE + len(STAGES))
TRACK_COUNT = Track.TEACHER_APNEA + 1


def tick_samples(recording: Recording) -> Array:
    """The record's own sample at the middle of each tick."""
    middles = (
        (np.arange(ceil_div(recording.signal_length, TICK)) + 0.5)
        * TICK
        * recording.sampling_frequency
        / RATE
    )
    return np.minimum(middles.astype(np.intp), recording.sample_count - 1)


def label_tracks(recording: Recording, labels: Labels, teacher_outputs: Mapping[str, Array]) -> Array:
    """(ticks, tracks). `teacher_outputs` has a teacher's outputs, a value a tick."""
    samples = tick_samples(recording)
    tracks = np.zeros((len(samples), TRACK_COUNT), np.float32)
    tracks[:, [Track.TARGET, Track.NON_TARGET]] = labels.arousals[samples, None] == [1, 0]
    if labels.apneas is not None:
        kinds = [Track.OBSTRUCTIVE, Track.CENTRAL, Track.NO_APNEA]
        tracks[:, kinds] = labels.apneas[samples, None] == [OBSTRUCTIVE, CENTRAL, 0]
    if labels.stages is not None:
        tracks[:, STAGE_TRACKS] = labels.stages[samples, None] == np.arange(len(STAGES))
    if "arousal" in labels.tasks:
        is_staged = labels.stages is None or labels.stages[samples] != UNSTAGED
        tracks[:, Track.LEFT_OUT] = (labels.arousals[samples] < 0) & is_staged
    _mark_rera_ends(tracks)
    if teacher_outputs:
        tracks[:, Track.HAS_TEACHER] = 1
        tracks[:, Track.TEACHER_AROUSAL :] = np.column_stack(
            [teacher_outputs[name] for name in ("arousal", "wake", "apnea")]
        )
    # Nothing can be learned, and no threshold chosen, where there is no signal.
    tracks[recording.without_signal.take(np.arange(len(tracks)) // TICKS_A_SECOND, mode="clip")] = 0
    return tracks


def _mark_rera_ends(tracks: Array) -> None:
    """A target stops 10 s after its RERA does. Inside a long one, other RERAs may end anywhere."""
    tracks[:, Track.NO_RERA_END] = tracks[:, Track.NON_TARGET]
    for start, stop in runs(tracks[:, Track.TARGET] > 0):
        end = stop - TARGET_AFTER
        if end > start and stop < len(tracks) and tracks[stop, Track.NON_TARGET]:
            tracks[start:stop, Track.NO_RERA_END] = stop - start <= _LONGEST_SINGLE_TARGET
            tracks[end : end + AROUSAL_SPAN, [Track.RERA_END, Track.NO_RERA_END]] = 1, 0


def on_grid(tracks: Array, grid: Grid, step_count: int) -> Array:
    """Each track's mean over each step's window, as far as the record reaches."""
    starts = np.arange(step_count) * grid.hop / TICK
    stops = np.minimum(starts + grid.window / TICK, len(tracks))
    edges = np.arange(len(tracks) + 1)
    means = np.empty((step_count, tracks.shape[1]), np.float32)
    for mean, track in zip(means.T, tracks.T, strict=True):
        totals = np.concatenate([[0], np.cumsum(track, dtype=np.float64)])
        mean[:] = (np.interp(stops, edges, totals) - np.interp(starts, edges, totals)) / np.maximum(
            stops - starts, 1e-9
        )
    return means


# For each task, the tracks that say yes and those that say no.
_TASK_TRACKS: dict[str, tuple[list[int], list[int]]] = {
    "arousal": ([Track.TARGET], [Track.NON_TARGET]),
    "wake": ([Track.WAKE], list(range(Track.WAKE + 1, STAGE_TRACKS.stop))),
    "apnea": ([Track.OBSTRUCTIVE, Track.CENTRAL], [Track.NO_APNEA]),
}


def positive_and_negative(tracks: Array, task: str) -> tuple[Array, Array]:
    """Return the shares of time that are labelled yes and no for a task."""
    positive, negative = _TASK_TRACKS[get_task(task).name]
    return tracks[..., positive].sum(axis=-1), tracks[..., negative].sum(axis=-1)


def share_and_weight(yes: Array, no: Array) -> tuple[Array, Array]:
    known = yes + no
    return yes / np.maximum(known, 1e-6), known


def arousal_target(tracks: Array, teacher_share: float) -> tuple[Array, Array]:
    """The label, moved towards the teacher's output where there is one, and how much of it is scored."""
    label, scored = share_and_weight(tracks[..., Track.TARGET], tracks[..., Track.NON_TARGET])
    pull = tracks[..., Track.TEACHER_AROUSAL] - tracks[..., Track.HAS_TEACHER] * label
    return (label + teacher_share * pull).clip(0, 1), scored


def label_or_teacher(share: Array, weight: Array, tracks: Array, teacher_track: Track) -> tuple[Array, Array]:
    """A label where there is one, else the teacher's output."""
    teacher_outputs = tracks[..., Track.HAS_TEACHER]
    is_labelled = weight > 0
    return np.where(
        is_labelled, share, tracks[..., teacher_track] / np.maximum(teacher_outputs, 1e-6)
    ), np.where(is_labelled, weight, teacher_outputs)
