"""What the body does during a timeline, ten times a second, including all that goes unscored."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from snooze.common.arrays import Array
from snooze.common.tasks import WAKE
from snooze.labels.scoring import RERA
from snooze.records.channels import RATE
from snooze.simulation.distributions import (
    CENTRAL_APNEA,
    HYPOPNEA,
    MIXED_APNEA,
    OBSTRUCTIVE_APNEA,
    draw,
    fitted,
)
from snooze.simulation.oximetry import NEAR_MISS_PERCENT, Fall, fall_percent
from snooze.simulation.timeline import Timeline

BODY_RATE = 10  # in Hz: the steps a second in which the body's state is simulated


@dataclass(frozen=True)
class _Course:
    """Ranges for one kind of event: flow and belts as shares of normal."""

    flow: tuple[float, float]
    belts: tuple[float, float]
    obstruction: tuple[float, float]
    arousal_chance: float


_COURSES = {
    HYPOPNEA: _Course((0.3, 0.7), (0.35, 0.8), (0.3, 0.9), 0.65),
    OBSTRUCTIVE_APNEA: _Course((0.0, 0.06), (0.2, 0.5), (0.9, 1.0), 0.8),
    CENTRAL_APNEA: _Course((0.0, 0.04), (0.0, 0.05), (0.0, 0.0), 0.45),
    MIXED_APNEA: _Course((0.0, 0.05), (0.0, 0.1), (0.9, 1.0), 0.85),
}
# The rise in the EEG's fast bands, in log units, that an arousal of strength 1 gives.
_EEG_RISE = 0.55

# Near misses an hour of W, N1, N2, N3 and REM.
_LIMITED_RUNS = (0, 20, 11, 3, 10)
_SPONTANEOUS_AROUSALS = (0, 9, 4, 1.5, 4)
_MOVEMENTS = (60, 2.5, 1, 0.4, 1)
_SIGHS = (25, 4, 2, 1, 3)


def onsets(random: Generator, stages: Array, per_hour: tuple[float, ...], factor: float = 1.0) -> Array:
    """Seconds at which something happens, at a rate for each stage; `stages` has a value a step."""
    return (
        np.flatnonzero(random.random(len(stages)) < factor * np.take(per_hour, stages) / (3600 * BODY_RATE))
        / BODY_RATE
    )


class Physiology:
    """Each array has a value a step. `flow` and `belts` are 1 in quiet breathing; the rest are 0 at rest."""

    def __init__(self, random: Generator, timeline: Timeline) -> None:
        self._random = random
        self.stages = np.repeat(np.maximum(timeline.stages, WAKE), BODY_RATE)
        count = len(self.stages)
        self.flow = np.ones(count)
        self.belts = np.ones(count)
        self.obstruction = np.zeros(count)
        self.cortical = np.zeros(count)
        self.muscle = np.zeros(count)
        self.movement = np.zeros(count)
        self.pulse = np.zeros(count)
        self.falls: list[Fall] = []
        self.arousal_onsets: list[float] = []
        self._vigour = random.lognormal(0, 0.2)

        for event in timeline.events:
            if event.name == RERA:
                self._limit_flow(event.start / RATE, event.stop / RATE, is_rera=True)
            else:
                self._disturb_breathing(event.start / RATE, event.stop / RATE, _COURSES[event.name])
        is_free = gaussian_filter1d((self.flow != 1).astype(float), 5 * BODY_RATE) < 0.02
        # Sleepers with many scored events have many that just miss being scored.
        reras_an_hour = sum(event.name == RERA for event in timeline.events) * 3600 / len(timeline.stages)
        restlessness = random.lognormal(0, 0.3) * (0.65 + min(reras_an_hour, 25) / 16)

        def near_misses(per_hour: tuple[float, ...]) -> list[float]:
            return [
                time
                for time in onsets(random, self.stages, per_hour, restlessness)
                if is_free[int(time * BODY_RATE)]
            ]

        for time in near_misses(_LIMITED_RUNS):
            self._limit_flow(time, time + random.uniform(10, 45), is_rera=False)
        for time in near_misses(_SPONTANEOUS_AROUSALS):
            self._arouse(time)
            self._deepen(time + 1, random.uniform(4, 10), random.uniform(0, 0.7))
        for time in near_misses(_MOVEMENTS):
            self._move(time, random.uniform(2, 14), random.lognormal(0, 0.5))
        for time in near_misses(_SIGHS):
            self._deepen(time, 5, random.uniform(0.6, 1.6))
            self._deepen(time + 4, random.uniform(5, 10), -random.uniform(0.1, 0.6))

    def by_stage(self, values: tuple[float, ...], smoothing_seconds: float = 3) -> Array:
        return gaussian_filter1d(np.take(np.array(values, float), self.stages), smoothing_seconds * BODY_RATE)

    def _envelope(self, start: float, seconds: float, rise: float, fall: float) -> tuple[slice, Array]:
        """0 to 1 over `rise`, and back over the `fall` that ends `seconds` after the start."""
        first, last = np.clip(
            [round(start * BODY_RATE), round((start + seconds) * BODY_RATE)], 0, len(self.stages)
        )
        elapsed = np.arange(first, last) / BODY_RATE - start
        ramp = np.clip(np.minimum(elapsed / rise, (seconds - elapsed) / fall), 0, 1)
        return slice(first, last), ramp * ramp * (3 - 2 * ramp)

    def _add(
        self, curve: Array, height: float, start: float, seconds: float, rise: float, fall: float
    ) -> None:
        span, shape = self._envelope(start, seconds, rise, fall)
        curve[span] += height * shape

    def _limit_flow(self, start: float, stop: float, *, is_rera: bool) -> None:
        """Simulate a RERA as real ones were measured, or a milder run of limited flow that goes unscored."""
        random = self._random
        rank = random.uniform(0.2, 0.85) if is_rera else random.uniform(0.12, 0.4)

        def measured(name: str) -> float:
            return draw(random, fitted(f"reras.{name}"), rank - 0.12, rank + 0.12)

        span, shape = self._envelope(start - 1.5, stop - start + 2.5, 5, 1.5)
        recovery_span, recovery = self._envelope(
            stop - 0.5, seconds := random.uniform(8, 15), 1.5, 0.7 * seconds
        )
        for curve, name in ((self.flow, "flow_recovery"), (self.belts, "belt_recovery")):
            # The contrast is part shallow breathing before the end, and part deep breathing after it.
            contrast = max(measured(name), 1.05)
            depth = max(contrast**-0.45, 0.55)
            curve[span] *= 1 - shape * (1 - depth)
            curve[recovery_span] *= 1 + recovery * (contrast * depth - 1)
        self.obstruction[span] = np.maximum(self.obstruction[span], shape * random.uniform(0.2, 0.75))
        self._add(self.pulse, -0.03, start, stop - start, (stop - start) / 2, 2)
        self.falls.append(Fall(start, stop, random.random() * NEAR_MISS_PERCENT))
        if is_rera or random.random() < 0.45:
            strength = max(measured("eeg_rise") / _EEG_RISE, 0.2)
            self._arouse(stop + random.uniform(-2, 1), strength, max(measured("pulse_rise") - 0.02, 0))

    def _disturb_breathing(self, start: float, stop: float, course: _Course) -> None:
        random = self._random
        seconds = stop - start
        is_apnea = course.flow[1] < 0.1
        span, shape = self._envelope(start - 1.5, seconds + 2.5, 2.5 if is_apnea else 5, 1.5)
        obstruction = random.uniform(*course.obstruction)
        severity = random.random()
        rising_effort = 0.22 * obstruction * np.linspace(0, 1, len(shape))
        self.flow[span] *= 1 - shape * (1 - np.interp(severity, (0, 1), course.flow[::-1]))
        self.belts[span] *= 1 - shape * (1 - np.interp(severity, (0, 1), course.belts[::-1]) - rising_effort)
        self.obstruction[span] = np.maximum(self.obstruction[span], shape * obstruction)
        self._add(self.pulse, -0.03, start, seconds, seconds / 2, 2)
        # A deeper disturbance tends to lose more oxygen.
        rank = float(np.interp(random.random(), (0, 1), (0.3 * severity, 0.7 + 0.3 * severity)))
        percent = fall_percent(rank, is_apnea=is_apnea)
        lag = random.uniform(-1, 1)
        self.falls.append(Fall(start + lag, stop + lag, percent))
        is_aroused = random.random() < course.arousal_chance
        if is_aroused:
            self._arouse(stop + random.uniform(-2, 1))
        overshoot = (
            random.uniform(0.1, 0.8) + (0.3 if is_apnea else 0) if is_aroused else random.uniform(0, 0.5)
        )
        self._deepen(stop - 0.5, random.uniform(8, 15), overshoot)

    def _deepen(self, start: float, seconds: float, extra: float) -> None:
        span, shape = self._envelope(start, seconds, 1.5, 0.7 * seconds)
        self.flow[span] *= 1 + extra * shape
        self.belts[span] *= 1 + extra * shape

    def _arouse(self, start: float, strength: float | None = None, pulse_rise: float | None = None) -> None:
        random = self._random
        seconds = 3 + random.gamma(2, 2.5)
        strength = self._vigour * (random.lognormal(-0.5, 0.5) if strength is None else strength)
        pulse_rise = 0.13 * strength if pulse_rise is None else pulse_rise
        self.arousal_onsets.append(start)
        self._add(self.cortical, strength, start, seconds + 1, 0.6, seconds / 2)
        self._add(
            self.muscle,
            strength * random.lognormal(-0.4, 0.7),
            start + random.uniform(0, 1.5),
            seconds,
            0.3,
            0.8 * seconds,
        )
        self._add(self.pulse, pulse_rise, start - 0.5, seconds + 9, 4, seconds + 3)
        if random.random() < 0.25:
            self._move(start + 1, random.uniform(1.5, seconds), random.lognormal(-0.7, 0.5))

    def _move(self, start: float, seconds: float, size: float) -> None:
        self._add(self.movement, size, start, seconds, 0.5, seconds / 2)
        self._add(self.muscle, 2 * size, start - 0.3, seconds + 3, 0.3, seconds / 2 + 2)
        self._add(self.cortical, 0.6 * min(size, 1), start, seconds + 3, 0.5, 3)
        self._add(self.pulse, 0.1 * min(size, 2), start, seconds + 12, 4, 10)


def at_rate(curve: Array, rate: int) -> Array:
    """A curve of steps at a multiple of their rate, by straight lines."""
    values = curve.astype(np.float32)
    ramp = np.arange(rate // BODY_RATE, dtype=np.float32) / (rate // BODY_RATE)
    return (values[:, None] + np.diff(values, append=values[-1:])[:, None] * ramp).ravel()
