"""A finger oximeter's reading. Depth, delay and noise follow three real nights."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.simulation.distributions import QUANTILES, draw, fitted, wander

NOISE_SECONDS = (8, 40, 200)
# Scoring asks a hypopnea for a fall of 3 % or 4 %; a near miss stays well under that.
NEAR_MISS_PERCENT = 1.8


@dataclass(frozen=True)
class Fall:
    """Breathing is reduced from `start` to `stop`, in seconds, and saturation loses `percent`."""

    start: float
    stop: float
    percent: float


def fall_percent(rank: float, *, is_apnea: bool) -> float:
    """The fall that a share `rank` of real scored events stay under."""
    kind = "apnea" if is_apnea else "hypopnea"
    return float(np.interp(0.03 + 0.94 * rank, QUANTILES, fitted(f"oximetry.{kind}_fall_percent")))


def saturation(random: Generator, seconds: int, falls: Iterable[Fall], added: Array | float = 0.0) -> Array:
    """One person's reading in % for each second. `added` is whatever else moves it."""
    # Blood takes much the same time to reach one person's finger all night.
    delay_rank, recovery_rank = random.uniform(0.15, 0.85, 2)
    lost = np.zeros(seconds)
    for fall in falls:
        delay = draw(random, fitted("oximetry.nadir_delay_seconds"), delay_rank - 0.12, delay_rank + 0.12)
        recovery = draw(
            random, fitted("oximetry.recovery_seconds"), recovery_rank - 0.12, recovery_rank + 0.12
        )
        times = (fall.start + 0.7 * delay, fall.stop + delay, fall.stop + delay + 1.4 * max(recovery, 4))
        span = np.arange(*np.clip([int(times[0]), int(times[2]) + 1], 0, seconds))
        ramp = np.interp(span, times, (0, 1, 0))
        lost[span] = np.maximum(lost[span], fall.percent * ramp * ramp * (3 - 2 * ramp))
    noisiness = random.lognormal(-0.2, 0.3)
    noise = sum(
        noisiness * size * wander(random, seconds, scale)
        for size, scale in zip(fitted("oximetry.noise_percent"), NOISE_SECONDS, strict=True)
    )
    percent = random.uniform(92.5, 97) + 0.4 * wander(random, seconds, 1000) + noise + added - lost
    # Many oximeters give whole numbers.
    return np.round(percent.clip(55, 99.9), int(random.random() < 0.6)).clip(max=99.9).astype(np.float32)
