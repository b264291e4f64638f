"""Apneas and hypopneas imposed on real clips' own breathing. Their labels are model-labelled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from snooze.common.arrays import Array
from snooze.common.spans import runs
from snooze.records.channels import AIRFLOW, BREATHING, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze.simulation.distributions import EVENT_KINDS, HYPOPNEA, draw, fitted, wander
from snooze.simulation.oximetry import NEAR_MISS_PERCENT, Fall, fall_percent, saturation
from snooze_training.augmentation.restitching import restitch
from snooze_training.data.cache import AugmentedCopy
from snooze_training.data.clips import Clip
from snooze_training.data.label_rows import ROWS_PER_SECOND, SAMPLES_PER_ROW, LabelColumn

# Ranges for the airflow and for the belts, as shares of quiet breathing.
_DEPTHS = {
    "hypopnea": ((0.3, 0.8), (0.35, 0.85)),
    "obstructive": ((0.0, 0.15), (0.1, 0.6)),
    "central": ((0.0, 0.1), (0.0, 0.12)),
    # Real scored hypopneas are often this slight: 13 to 18 s long, with a flow whose quartiles are 0.49,
    # 0.71 and 0.83 of the surrounding upper quartile. Quiet breathing itself is at about 0.85 of that.
    "shallow hypopnea": ((0.45, 1.1), (0.45, 1.1)),
    "near miss": ((0.65, 0.97), (0.7, 1.0)),
}
_KIND_CHANCES = (0.24, 0.14, 0.08, 0.44, 0.1)
_SHALLOW_SECONDS = 15
_TEACHER_APNEA_LEVEL = 0.15
_OWN_HYPOPNEA_CHANCE = 0.35
_BRIEF_CYCLE_CHANCE = 0.25  # of a bout; breathing swings quickly as a person dozes off


@dataclass(frozen=True)
class Imposed:
    """In seconds; `pause` lasts until the next. A `softness` of 1 waxes and wanes, and 0 is abrupt."""

    start: float
    stop: float
    pause: float
    kind: str
    severity: float
    softness: float


def draw_bouts(random: Generator, seconds: int) -> Iterator[Imposed]:
    """Events come in bouts, within which they are much alike."""
    now = random.uniform(20, 300)
    lengths = fitted("events.seconds")[EVENT_KINDS.index(HYPOPNEA)]
    while True:
        usual_kind = random.choice(list(_DEPTHS), p=_KIND_CHANCES)
        usual_length = draw(random, lengths, 0.1, 0.98)
        usual_pause = random.lognormal(np.log(25), 0.45)
        usual_severity = random.random()
        softness = random.beta(1, 1.5)
        if random.random() < _BRIEF_CYCLE_CHANCE:
            usual_length = random.uniform(8, 13)
            usual_pause = random.uniform(12, 24)
        for _ in range(random.geometric(0.12)):
            length = max(9, usual_length * random.lognormal(0.1, 0.25))
            pause = max(8, usual_pause * random.lognormal(0, 0.35))
            kind = usual_kind if random.random() < 0.7 else random.choice(list(_DEPTHS), p=_KIND_CHANCES)
            if kind == "shallow hypopnea":
                length = max(10, _SHALLOW_SECONDS * random.lognormal(0, 0.24))
            if now + length + 5 > seconds:
                return
            yield Imposed(
                now, now + length, pause, str(kind), (2 * usual_severity + random.random()) / 3, softness
            )
            now += length + pause
        now += 40 + random.exponential(360)


def _envelope(random: Generator, events: Sequence[Imposed], rows: int, is_airflow: bool) -> Array:
    """The depth of breathing: down through each event, then over normal for the breaths that recover."""
    envelope = np.ones(rows)
    for event in events:
        low, high = _DEPTHS[event.kind][not is_airflow]
        depth = np.clip(
            high + (low - high) * event.severity + random.normal(0, 0.1 if high > 1 else 0.04), 0.01, 1
        )
        last = depth * (
            1 + (random.uniform(0, 0.5) if event.kind == "obstructive" and (not is_airflow) else 0)
        )
        peak = 1 + random.uniform(0.1, 1.5) * (1 - 0.7 * depth) * (0.3 if depth > 0.6 else 1)
        fall = 2 + 8 * event.softness
        rise = 1 + 6 * event.softness
        crest = event.stop + 0.7 * rise
        ease = max(min(event.pause - 0.7 * rise - 0.5 * fall, random.uniform(8, 25)), 1)
        times = [
            event.start - 0.5 * fall,
            event.start + 0.5 * fall,
            event.stop - 0.3 * rise,
            crest,
            crest + ease,
        ]
        span = np.arange(
            *np.clip([times[0] * ROWS_PER_SECOND, times[-1] * ROWS_PER_SECOND], 0, rows).astype(int)
        )
        envelope[span] *= np.interp(span / ROWS_PER_SECOND, times, [1, depth, last, peak, 1])
    return gaussian_filter1d(envelope, 0.4 * ROWS_PER_SECOND)


def _arousal_movements(random: Generator, events: Sequence[Imposed], rows: int) -> Array:
    """An arousal ends most events, and now and then the sleeper stirs with it."""
    movements = np.zeros(rows)
    for event in events:
        if random.random() < 0.15:
            start = int((event.stop + random.uniform(0, 3)) * ROWS_PER_SECOND)
            movements[start : start + int(random.uniform(2, 7) * ROWS_PER_SECOND)] = random.lognormal(
                0.3, 0.6
            )
    return gaussian_filter1d(movements, 0.5 * ROWS_PER_SECOND)


def _restlessness(random: Generator, events: Sequence[Imposed], rows: int) -> tuple[Array, Array]:
    """Breathing as in wake, between bouts: an uneven depth, shifts in posture, and movements."""
    strength = np.zeros(rows)
    posture = np.zeros(rows)
    for before, after in pairwise(events):
        start = int((before.stop + 15) * ROWS_PER_SECOND)
        stop = int((after.start - 20) * ROWS_PER_SECOND)
        if stop - start > 60 * ROWS_PER_SECOND and random.random() < 0.55:
            start += int(random.uniform(0, 0.5) * (stop - start))
            strength[start:stop] = random.uniform(0.3, 1)
            for shift in random.integers(
                start, stop, random.poisson((stop - start) / (120 * ROWS_PER_SECOND))
            ):
                posture[shift:stop] = random.normal(0, 0.7)
    strength = gaussian_filter1d(strength, 3 * ROWS_PER_SECOND)
    stirring = strength * np.maximum(wander(random, rows, 15 * ROWS_PER_SECOND) - 0.5, 0)
    unevenness = 0.35 * wander(random, rows, 6 * ROWS_PER_SECOND) + 0.35 * wander(
        random, rows, 50 * ROWS_PER_SECOND
    )
    return np.exp(
        strength * unevenness + 0.5 * stirring + gaussian_filter1d(posture, ROWS_PER_SECOND)
    ), 3 * stirring


def _disturbed(random: Generator, signal: Signal, envelope: Array, movements: Array) -> Signal:
    """Breaths follow the envelope. A sensor's noise and the heart's small pulsation do not stop with them."""
    values = signal.values()
    values -= uniform_filter1d(values, 20 * RATE)
    rows = len(envelope)
    level = np.median(np.abs(values[::SAMPLES_PER_ROW]))
    pulse = np.sin(
        2 * np.pi * np.cumsum(random.uniform(0.9, 1.3) + 0.05 * wander(random, rows, 50)) / ROWS_PER_SECOND
    )
    noise = random.uniform(0, 0.07) * pulse + random.uniform(0.01, 0.09) * wander(random, rows, 15)
    noise += movements * wander(random, rows, 12)
    positions = np.arange(len(values), dtype=np.float32) / SAMPLES_PER_ROW
    knots = np.arange(rows)
    values = values * np.interp(positions, knots, envelope) + level * np.interp(positions, knots, noise)
    # A sensor comes off now and then, and the apneas go on without it.
    for start in random.integers(len(values), size=random.poisson(len(values) / (RATE * 7200))):
        off = values[start : start + int(random.uniform(150, 900) * RATE)]
        off[:] = level * random.lognormal(-4.5, 1) * wander(random, len(off), random.uniform(0.3, 5) * RATE)
    # Some devices store a belt at a few samples a second.
    return Signal(uniform_filter1d(values, int(random.choice([1, 1, 20, 50, 100]))).astype(np.float32))


def with_events(
    random: Generator, breathing: Mapping[str, Signal], events: Sequence[Imposed], rows: int
) -> dict[str, Signal]:
    """Impose the events on breathing signals, with restless stretches between the bouts."""
    unrest, movements = _restlessness(random, events, rows)
    movements += _arousal_movements(random, events, rows)
    return {
        name: _disturbed(random, signal, unrest * _envelope(random, events, rows, name == AIRFLOW), movements)
        for name, signal in breathing.items()
    }


def _own_events(random: Generator, recording: Recording, label_rows: Array) -> Iterator[tuple[Fall, bool]]:
    """The shallowest stretch of each arousal clip. With a fall in saturation, it is a hypopnea."""
    sizes = [
        np.abs(signal.values()[::SAMPLES_PER_ROW] - signal.values()[::SAMPLES_PER_ROW].mean())
        for signal in recording.signals.values()
    ]
    depth = uniform_filter1d(sum(size / (np.median(size) or 1) for size in sizes), 15 * ROWS_PER_SECOND)
    for start, stop in runs(label_rows[:, LabelColumn.TARGET] > 0.99):
        if stop - start > 25 * ROWS_PER_SECOND:
            inner = slice(start + 8 * ROWS_PER_SECOND, stop - 8 * ROWS_PER_SECOND)
            middle = (inner.start + np.argmin(depth[inner])) / ROWS_PER_SECOND
            half = random.uniform(7, 12)
            is_hypopnea = random.random() < _OWN_HYPOPNEA_CHANCE
            rank = random.random()
            percent = (
                fall_percent(0.15 + 0.6 * rank, is_apnea=False) if is_hypopnea else rank * NEAR_MISS_PERCENT
            )
            yield Fall(middle - half, middle + half, percent), is_hypopnea


def _fall(random: Generator, event: Imposed) -> Fall:
    rank = 0.3 * event.severity + 0.7 * random.random()
    if event.kind == "near miss":
        return Fall(event.start, event.stop, 0.7 * rank * NEAR_MISS_PERCENT)
    if event.kind == "shallow hypopnea":
        return Fall(event.start, event.stop, max(1.2, 2.8 * random.lognormal(0, 0.6)))
    return Fall(event.start, event.stop, fall_percent(rank, is_apnea=event.kind != "hypopnea"))


@dataclass(frozen=True)
class ApneaImposer:
    """A whole night has apneas of its own, and is left as it is."""

    def __call__(
        self, random: Generator, recording: Recording, label_rows: Array, clips: Sequence[Clip]
    ) -> AugmentedCopy:
        if not clips:
            return AugmentedCopy(recording, label_rows)
        breathing = {name: signal for name, signal in recording.signals.items() if name in BREATHING}
        recording, label_rows, _ = restitch(random, replace(recording, signals=breathing), label_rows, clips)
        rows = len(label_rows)
        seconds = len(label_rows) // ROWS_PER_SECOND + 1
        events = list(draw_bouts(random, seconds - 1))

        # A clip may hold an apnea that nobody marked: where the teacher suspects one, nothing is claimed.
        is_suspect = (label_rows[:, LabelColumn.TEACHER_APNEA] > _TEACHER_APNEA_LEVEL) & (
            label_rows[:, LabelColumn.TARGET] < 0.5
        )
        label_rows[:, LabelColumn.OBSTRUCTIVE : LabelColumn.NO_APNEA + 1] = 0
        label_rows[:, LabelColumn.NO_APNEA] = ~maximum_filter1d(is_suspect, 5 * ROWS_PER_SECOND)
        falls = [(_fall(random, event), event.kind != "near miss") for event in events]
        falls += [
            (fall, is_apnea)
            for fall, is_apnea in _own_events(random, recording, label_rows)
            if not any(event.start - 25 < fall.stop and fall.start < event.stop + 25 for event in events)
        ]
        for fall, is_apnea in falls:
            if is_apnea:
                span = slice(int(fall.start * ROWS_PER_SECOND), int(fall.stop * ROWS_PER_SECOND))
                label_rows[span, LabelColumn.OBSTRUCTIVE] = 1
                label_rows[span, LabelColumn.NO_APNEA] = 0

        signals = with_events(random, recording.signals, events, rows)
        percent = saturation(random, seconds, [fall for fall, _ in falls])
        signals[SAO2] = Signal(np.repeat(percent, RATE)[: recording.signal_length])
        return AugmentedCopy(replace(recording, signals=signals), label_rows)
