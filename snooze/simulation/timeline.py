"""One person's night as a technologist would score it: stages and respiratory events."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr

from snooze.common.arrays import Array
from snooze.common.spans import Annotation, runs
from snooze.common.tasks import STAGES, UNSTAGED, WAKE
from snooze.labels.rule import labels_from_events
from snooze.records.channels import RATE
from snooze.simulation.distributions import EVENT_KINDS, QUANTILES, draw, fitted, wander

EPOCH_SECONDS = 30
_FULL_NIGHT_SECONDS = 7.7 * 3600
_SHORTEST_REAL_NIGHT_SECONDS = 5 * 3600
_KEEPS_KIND = 0.45  # with personal rates, gives the real two in three events like their predecessor
_BOUT_BOOST = 1.55  # makes up for bouts that run into wake or into each other
_LEAST_TARGET_SHARE = 0.04
_ATTEMPTS = 200


@dataclass(frozen=True)
class Timeline:
    """`stages` has a value a second; `events` are respiratory, in samples."""

    stages: Array
    events: list[Annotation]

    def scored_events(self) -> list[Annotation]:
        marks = [
            Annotation(int(start) * RATE, int(stop) * RATE, name)
            for index, name in enumerate(STAGES)
            for start, stop in runs(self.stages == index)
        ]
        return sorted(marks + self.events)


def draw_timeline(random: Generator, seconds: int) -> Timeline:
    """A record shorter than any real night is for demos and tests, so it is redrawn until it has targets."""
    for _ in range(_ATTEMPTS):
        stages = _draw_stages(random, seconds)
        timeline = Timeline(stages, _draw_events(random, stages))
        if seconds >= _SHORTEST_REAL_NIGHT_SECONDS:
            break
        arousals = labels_from_events(timeline.scored_events(), seconds * RATE).arousals
        if _LEAST_TARGET_SHARE <= np.mean(arousals > 0) < np.mean(arousals == 0):
            break
    return timeline


def _draw_stages(random: Generator, seconds: int) -> Array:
    stages = np.full(seconds, UNSTAGED, np.int8)
    brevity = min(seconds / _FULL_NIGHT_SECONDS, 1)
    mean_runs = np.exp(
        random.multivariate_normal(
            fitted("stages.log_mean_run_seconds"), fitted("stages.log_mean_run_covariance"), method="cholesky"
        )
    )
    now = EPOCH_SECONDS * round(brevity * draw(random, fitted("stages.unstaged_seconds")) / EPOCH_SECONDS)
    stage = WAKE
    length = brevity * draw(random, fitted("stages.first_wake_seconds"))
    while now < seconds:
        end = now + EPOCH_SECONDS * max(1, round(length / EPOCH_SECONDS))
        stages[now:end] = stage
        chances = np.array(fitted("stages.next_stage_by_third")[min(3 * end // seconds, 2)][stage])
        now = end
        stage = int(random.choice(len(STAGES), p=chances / chances.sum()))
        length = mean_runs[stage] * draw(random, fitted("stages.relative_run_length")[stage])
    return stages


def _draw_events(random: Generator, stages: Array) -> list[Annotation]:
    """Events come in bouts, which start and go on more readily in light sleep and in worse sleepers."""
    ranks = ndtr(
        random.multivariate_normal(
            np.zeros(len(EVENT_KINDS)), fitted("events.per_hour_correlation"), method="cholesky"
        )
    )
    per_hour = np.array(
        [np.interp(*pair) for pair in zip(ranks, [QUANTILES] * 5, fitted("events.per_hour"), strict=True)]
    )
    rates = np.array(fitted("events.stage_factor")).T * (per_hour + 1e-3) / 3600
    totals = rates.sum(axis=1)
    goes_on = expit(np.polyval(fitted("events.bout_logit_by_log_rate"), np.log(totals * 3600)))
    cycle_seconds = 20 + 30 * goes_on
    starts_bout = totals * (1 - goes_on) / np.maximum(1 - totals * cycle_seconds, 0.1)
    # Bouts cluster in turn, as they do while a sleeper lies on their back.
    posture = _BOUT_BOOST * 2 * expit(3 * wander(random, len(stages), 1800))
    onsets = np.flatnonzero(
        (random.random(len(stages)) < posture * starts_bout[stages]) & (stages != UNSTAGED)
    )

    events: list[Annotation] = []
    now = 0.0
    for onset in onsets:
        if onset < now:
            continue
        now = onset + random.random()
        kind = None
        while now < len(stages):
            stage = stages[int(now)]
            if kind is not None and random.random() > goes_on[stage] / max(
                goes_on[1:].mean(), goes_on[stage]
            ):
                break
            if kind is None or random.random() > _KEEPS_KIND:
                kind = random.choice(len(EVENT_KINDS), p=rates[stage] / totals[stage])
            end = now + draw(random, fitted("events.seconds")[kind])
            if end < len(stages):
                events.append(Annotation(round(now * RATE), round(end * RATE), EVENT_KINDS[kind]))
            now = end + draw(random, fitted("events.bout_gap_seconds"))
            if random.random() > max(goes_on[1:].mean(), goes_on[stage]):
                break
    return events
