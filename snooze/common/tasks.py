"""What Snooze predicts: the reference labels, and the one table of tasks.

Training, metrics, events and reports all take what they know of a task from TASKS.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import UsageError

STAGES = ("W", "N1", "N2", "N3", "R")
WAKE = 0
UNSTAGED = -1
UNKNOWN = -1
NO_APNEA = 0
OBSTRUCTIVE = 1
CENTRAL = 2
# The figures of a night that its scoring can put in doubt.
SLEEP_TIME, APNEA_COUNT, RERA_COUNT = FIGURES = ("sleep time", "apneas", "RERAs")
# Which scored events are targets: RERAs alone, or by the Challenge's rule every arousal.
RERA_TARGET, ANY_AROUSAL = TARGETS = ("rera", "any-arousal")


@dataclass(frozen=True)
class Labels:
    """Reference scoring, a value a sample.

    `arousals` is 1 for a target, 0 for none and -1 where unscored. `stages` indexes STAGES, or is
    -1. `apneas` is 1 in an obstructive apnea or a hypopnea, 2 in a central or mixed apnea, and -1 where
    unscored. What was not scored at all is None, or for `arousals` all -1.
    """

    arousals: Array
    stages: Array | None = None
    apneas: Array | None = None
    notes: tuple[Note, ...] = ()  # what was repaired or guessed in the files that they came from
    are_mostly_reras: bool = True

    @property
    def tasks(self) -> tuple[str, ...]:
        """Which of "arousal", "wake" and "apnea" are labelled anywhere."""
        codes = {name: task.codes(self) for name, task in TASKS.items()}
        return tuple(name for name, values in codes.items() if values is not None and values.max() >= 0)

    def truth(self, task: str) -> Array:
        """For "arousal", "wake" or "apnea": 1 where it is so, 0 where not and -1 where that is unknown."""
        values = get_task(task).codes(self)
        if values is None:
            return np.full(len(self.arousals), UNKNOWN, np.int8)
        return TASKS[task].is_positive(values).view(np.int8) - (values < 0).view(np.int8)


@dataclass(frozen=True)
class Task:
    """One output of a model."""

    name: str
    # Its truth: the array of Labels that holds it, and which of the codes there mean yes.
    codes: Callable[[Labels], Array | None]
    is_positive: Callable[[Array], Array]
    # Its metric: the score that a card leads with, and the factor by which a usable output's mean may miss
    # the true share. The factor is None where nothing is read off that level.
    metric: str
    level_tolerance: float | None
    # Whether it is checked by 30 s epoch. Apneas are often scored so, and their recovery breaths with them.
    is_checked_by_epoch: bool
    # Its event rule: the output stays over its threshold for `shortest_seconds`, bridging shorter pauses.
    event_kind: str
    shortest_seconds: int
    pause_seconds: int
    # Its threshold has the best F-score with this weight on recall. A scorer can reject a false RERA but
    # never sees a missed one. Real apneas are fainter than those that we can choose on.
    recall_weight: float
    # How it is shown. A summary counts its events in the column estimated_`counted_as`, if that is given.
    title: str
    colour: str
    counted_as: str | None
    when_unknown: str  # what follows for the result when no model can give it


TASKS = {
    task.name: task
    for task in (
        Task(
            "arousal", lambda labels: labels.arousals, lambda codes: codes > 0,
            metric="auprc", level_tolerance=None, is_checked_by_epoch=False,
            event_kind="target_arousal", shortest_seconds=9, pause_seconds=3, recall_weight=1.1,
            title="RERA", colour="#d55e00", counted_as="target_arousals",
            when_unknown="no RERA is listed or counted",
        ),
        Task(
            "wake", lambda labels: labels.stages, lambda codes: codes == WAKE,
            metric="auroc", level_tolerance=2.5, is_checked_by_epoch=False,
            event_kind="wake", shortest_seconds=15, pause_seconds=15, recall_weight=1,
            title="wake", colour="#8a7f00", counted_as=None,
            when_unknown="sleep time and hourly rates are unknown; add a hypnogram with --use-scoring",
        ),
        Task(
            "apnea", lambda labels: labels.apneas, lambda codes: codes > 0,
            metric="auroc", level_tolerance=4, is_checked_by_epoch=True,
            event_kind="apnea", shortest_seconds=8, pause_seconds=3, recall_weight=2,
            title="apnea or hypopnea", colour="#0072b2", counted_as="apneas",
            when_unknown="apneas are unknown and may be listed as RERAs; add scored ones with --use-scoring",
        ),
    )
}  # fmt: skip
# Every task but the Challenge's own. Their outputs say where a target arousal cannot lie.
SIDE_TASKS = tuple(name for name in TASKS if name != "arousal")
# The tasks by the kind of their events, as reports list them: those that are counted come first.
TASK_OF_KIND = {
    task.event_kind: task for task in sorted(TASKS.values(), key=lambda task: not task.counted_as)
}


def get_task(name: str) -> Task:
    if name not in TASKS:
        raise UsageError(f"unknown task {name!r}; the tasks are {', '.join(TASKS)}")
    return TASKS[name]
