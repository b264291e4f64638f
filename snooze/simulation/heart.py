"""The electrocardiogram."""

import numpy as np
from numpy.random import Generator

from snooze.common.arrays import Array
from snooze.records.channels import ECG, RATE
from snooze.simulation.distributions import fitted, wander
from snooze.simulation.physiology import BODY_RATE, Physiology, at_rate

# Seconds from the R peak, width in seconds and height of P, Q, R, S and T.
_WAVES = (
    (-0.17, 0.025, 0.08),
    (-0.03, 0.009, -0.15),
    (0.0, 0.012, 1.0),
    (0.03, 0.011, -0.45),
    (0.25, 0.045, 0.16),
)
_BEAT = np.arange(-RATE // 4, RATE * 2 // 5)


def heartbeats(random: Generator, body: Physiology, breath_phase: Array) -> Array:
    """A clean lead of unit deviation. The pulse follows breathing, stage and arousal."""
    count = len(breath_phase)
    breathing = np.sin(2 * np.pi * breath_phase) * np.minimum(body.belts, 2)
    change = (
        body.by_stage((0.08, 0.02, 0, 0, 0.04), 10)
        + body.pulse * random.lognormal(-0.1, 0.35)
        + random.uniform(0.005, 0.04) * breathing
        + body.by_stage((0.04, 0.022, 0.018, 0.01, 0.035)) * wander(random, count, 8 * BODY_RATE)
        + 0.04 * wander(random, count, 900 * BODY_RATE)
    )
    beats_so_far = np.cumsum(np.exp(change)) * random.uniform(52, 80) / (60 * BODY_RATE)
    steps = np.interp(np.arange(1, beats_so_far[-1]), beats_so_far, np.arange(count))
    steps -= 0.25 * BODY_RATE * (random.random(len(steps)) < random.lognormal(-6.5, 1.5))  # early beats
    heights = 1 + random.uniform(0.02, 0.1) * np.interp(steps, np.arange(count), breathing)
    peaks = steps * RATE / BODY_RATE
    samples = peaks.astype(int)[:, None] + _BEAT
    seconds = (samples - peaks[:, None]) / RATE
    shapes = np.zeros(samples.shape)
    for centre, width, height in _WAVES:
        shapes += height * random.lognormal(0, 0.4) * np.exp(-0.5 * ((seconds - centre) / width) ** 2)
    shapes -= shapes.mean() * np.hanning(len(_BEAT)) * 2  # as after the amplifier's high-pass filter
    length = count * RATE // BODY_RATE
    inside = (samples >= 0) & (samples < length)
    lead = np.bincount(samples[inside], (shapes * heights[:, None])[inside], length).astype(np.float32)
    return lead * np.float32(random.choice([-1, 1]) / (lead.std() or 1))


def ecg_signal(random: Generator, body: Physiology, beats: Array) -> Array:
    noise = at_rate(0.015 + 0.02 * body.muscle + 0.2 * body.movement, RATE) * random.standard_normal(
        len(beats), np.float32
    )
    sway = at_rate((0.01 + 0.4 * body.movement) * wander(random, len(body.stages), BODY_RATE), RATE)
    return (beats + noise + sway) * np.float32(fitted("signals.deviation")[ECG] * random.lognormal(0, 0.35))
