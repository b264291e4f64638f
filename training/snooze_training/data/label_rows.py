"""Labels as shares of time, so that they can be cut, faded and averaged like signals."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from snooze.common.arrays import Array, ceil_div
from snooze.common.spans import runs
from snooze.common.tasks import CENTRAL, OBSTRUCTIVE, STAGES, UNSTAGED, Labels, get_task
from snooze.methods.base import Grid
from snooze.records.channels import RATE
from snooze.records.recording import Recording

SAMPLES_PER_ROW = 20  # samples
ROWS_PER_SECOND = RATE // SAMPLES_PER_ROW
# In rows from a RERA's onset and end: where its target starts and stops, and where its arousal lies.
TARGET_BEFORE = 2 * ROWS_PER_SECOND
TARGET_AFTER = 10 * ROWS_PER_SECOND
AROUSAL_SPAN = 7 * ROWS_PER_SECOND
_LONGEST_SINGLE_TARGET = 45 * ROWS_PER_SECOND


class LabelColumn(IntEnum):
    """Columns of the label rows. Where a label is unknown, all of its columns are 0."""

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


STAGE_COLUMNS = slice(LabelColumn.WAKE, LabelColumn.WAKE + len(STAGES))
LABEL_COLUMN_COUNT = LabelColumn.TEACHER_APNEA + 1


def middle_samples(recording: Recording) -> Array:
    """The sample, at the record's rate, in the middle of each row."""
    middles = (
        (np.arange(ceil_div(recording.signal_length, SAMPLES_PER_ROW)) + 0.5)
        * SAMPLES_PER_ROW
        * recording.sampling_frequency
        / RATE
    )
    return np.minimum(middles.astype(np.intp), recording.sample_count - 1)


def make_label_rows(recording: Recording, labels: Labels, teacher_outputs: Mapping[str, Array]) -> Array:
    """(rows, columns). `teacher_outputs` has a teacher's outputs, a value a row."""
    samples = middle_samples(recording)
    label_rows = np.zeros((len(samples), LABEL_COLUMN_COUNT), np.float32)
    label_rows[:, [LabelColumn.TARGET, LabelColumn.NON_TARGET]] = labels.arousals[samples, None] == [1, 0]
    if labels.apneas is not None:
        kinds = [LabelColumn.OBSTRUCTIVE, LabelColumn.CENTRAL, LabelColumn.NO_APNEA]
        label_rows[:, kinds] = labels.apneas[samples, None] == [OBSTRUCTIVE, CENTRAL, 0]
    if labels.stages is not None:
        label_rows[:, STAGE_COLUMNS] = labels.stages[samples, None] == np.arange(len(STAGES))
    if "arousal" in labels.tasks:
        is_staged = labels.stages is None or labels.stages[samples] != UNSTAGED
        label_rows[:, LabelColumn.LEFT_OUT] = (labels.arousals[samples] < 0) & is_staged
    _mark_rera_ends(label_rows)
    if teacher_outputs:
        label_rows[:, LabelColumn.HAS_TEACHER] = 1
        label_rows[:, LabelColumn.TEACHER_AROUSAL :] = np.column_stack(
            [teacher_outputs[name] for name in ("arousal", "wake", "apnea")]
        )
    # Nothing can be learned, and no threshold chosen, where there is no signal.
    label_rows[recording.without_signal.take(np.arange(len(label_rows)) // ROWS_PER_SECOND, mode="clip")] = 0
    return label_rows


def _mark_rera_ends(label_rows: Array) -> None:
    """A target stops 10 s after its RERA does. Inside a long one, other RERAs may end anywhere."""
    label_rows[:, LabelColumn.NO_RERA_END] = label_rows[:, LabelColumn.NON_TARGET]
    for start, stop in runs(label_rows[:, LabelColumn.TARGET] > 0):
        end = stop - TARGET_AFTER
        if end > start and stop < len(label_rows) and label_rows[stop, LabelColumn.NON_TARGET]:
            label_rows[start:stop, LabelColumn.NO_RERA_END] = stop - start <= _LONGEST_SINGLE_TARGET
            label_rows[end : end + AROUSAL_SPAN, [LabelColumn.RERA_END, LabelColumn.NO_RERA_END]] = 1, 0


def on_grid(label_rows: Array, grid: Grid, step_count: int) -> Array:
    """Each column's mean over each step's window, as far as the record reaches."""
    starts = np.arange(step_count) * grid.hop / SAMPLES_PER_ROW
    stops = np.minimum(starts + grid.window / SAMPLES_PER_ROW, len(label_rows))
    edges = np.arange(len(label_rows) + 1)
    means = np.empty((step_count, label_rows.shape[1]), np.float32)
    for mean, column in zip(means.T, label_rows.T, strict=True):
        totals = np.concatenate([[0], np.cumsum(column, dtype=np.float64)])
        mean[:] = (np.interp(stops, edges, totals) - np.interp(starts, edges, totals)) / np.maximum(
            stops - starts, 1e-9
        )
    return means


# For each task, the columns that say yes and those that say no.
_TASK_COLUMNS: dict[str, tuple[list[int], list[int]]] = {
    "arousal": ([LabelColumn.TARGET], [LabelColumn.NON_TARGET]),
    "wake": ([LabelColumn.WAKE], list(range(LabelColumn.WAKE + 1, STAGE_COLUMNS.stop))),
    "apnea": ([LabelColumn.OBSTRUCTIVE, LabelColumn.CENTRAL], [LabelColumn.NO_APNEA]),
}


def positive_and_negative(label_rows: Array, task: str) -> tuple[Array, Array]:
    """Return the shares of time that are labelled yes and no for a task."""
    positive, negative = _TASK_COLUMNS[get_task(task).name]
    return label_rows[..., positive].sum(axis=-1), label_rows[..., negative].sum(axis=-1)


def share_and_weight(yes: Array, no: Array) -> tuple[Array, Array]:
    known = yes + no
    return yes / np.maximum(known, 1e-6), known


def arousal_target(label_rows: Array, teacher_share: float) -> tuple[Array, Array]:
    """The label, moved towards the teacher's output where there is one, and how much of it is scored."""
    label, scored = share_and_weight(
        label_rows[..., LabelColumn.TARGET], label_rows[..., LabelColumn.NON_TARGET]
    )
    pull = label_rows[..., LabelColumn.TEACHER_AROUSAL] - label_rows[..., LabelColumn.HAS_TEACHER] * label
    return (label + teacher_share * pull).clip(0, 1), scored


def label_or_teacher(
    share: Array, weight: Array, label_rows: Array, teacher_column: LabelColumn
) -> tuple[Array, Array]:
    """A label where there is one, else the teacher's output."""
    teacher_outputs = label_rows[..., LabelColumn.HAS_TEACHER]
    is_labelled = weight > 0
    return np.where(
        is_labelled, share, label_rows[..., teacher_column] / np.maximum(teacher_outputs, 1e-6)
    ), np.where(is_labelled, weight, teacher_outputs)
