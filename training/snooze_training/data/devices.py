"""An EEG lead as another amplifier, montage or sampling rate would have recorded it."""

import numpy as np
from numpy.random import Generator
from scipy import fft

from snooze.arrays import Array
from snooze.records.recording import RATE

_STORED_RATES = (100, 100, 125, 128, 128, 200, 256)


def another_device(random: Generator, values: Array) -> Array:
    size = fft.next_fast_len(len(values), real=True)
    hertz = np.maximum(fft.rfftfreq(size, 1 / RATE), 0.05)
    octaves = np.log2(hertz / 6)
    tilt = random.normal(0, 0.07) * octaves.clip(-4, 3)
    ripple = random.normal(0, 0.06) * np.sin(
        random.uniform(0.5, 1.5) * octaves + random.uniform(0, 2 * np.pi)
    )
    high_pass = (1 + (random.uniform(0.1, 0.7) / hertz) ** 2) ** -0.5
    low_pass = (1 + (hertz / random.choice([30, 35, 35, 50, 70, 100])) ** random.choice([2, 4, 8])) ** -0.5
    gains = np.exp(tilt + ripple) * high_pass * low_pass * (hertz < random.choice(_STORED_RATES) / 2)
    return fft.irfft(fft.rfft(values - values.mean(), size) * gains.astype(np.float32), size)[: len(values)]
