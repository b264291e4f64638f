"""Slow random change."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from snooze.arrays import Array


def wander(random: Generator, count: int, scale: float) -> Array:
    """Smooth noise of unit variance that changes over about `scale` steps."""
    knots = gaussian_filter1d(random.standard_normal(int(4 * count / scale) + 20), 2) * 2.66
    return np.interp(np.arange(count) * (4 / scale) + 9, np.arange(len(knots)), knots)
