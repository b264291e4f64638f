"""The randomness in a simulated night: fitted distributions, and slow noise.

scripts/fit_simulator.py makes the distributions from real labels and signals.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from snooze.common.arrays import Array
from snooze.labels.scoring import RERA

FITTED_FILE = Path(__file__).with_name("fitted.json")
QUANTILES = (
    0.002,
    0.02,
    0.05,
    0.1,
    0.2,
    0.3,
    0.4,
    0.5,
    0.6,
    0.7,
    0.8,
    0.85,
    0.9,
    0.93,
    0.95,
    0.97,
    0.985,
    0.995,
)
HYPOPNEA = "resp_hypopnea"
OBSTRUCTIVE_APNEA = "resp_obstructiveapnea"
CENTRAL_APNEA = "resp_centralapnea"
MIXED_APNEA = "resp_mixedapnea"
BOUT_GAP_SECONDS = 90
EVENT_KINDS = (RERA, HYPOPNEA, OBSTRUCTIVE_APNEA, CENTRAL_APNEA, MIXED_APNEA)


@cache
def fitted(name: str) -> Any:
    return json.loads(FITTED_FILE.read_text())[name]


def draw(random: Generator, quantiles: Sequence[float], low: float = 0.0, high: float = 1.0) -> float:
    """A value from a fitted distribution, between two of its quantiles."""
    return float(np.interp(random.uniform(low, high), QUANTILES, quantiles))


def wander(random: Generator, count: int, scale: float) -> Array:
    """Smooth noise of unit variance that changes over about `scale` steps."""
    knots = gaussian_filter1d(random.standard_normal(int(4 * count / scale) + 20), 2) * 2.66
    return np.interp(np.arange(count) * (4 / scale) + 9, np.arange(len(knots)), knots)
