"""Belts, airflow and saturation."""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, resample_poly, sosfilt

from snooze.common.arrays import Array
from snooze.records.channels import ABD, AIRFLOW, CHEST, RATE, SAO2
from snooze.simulation.distributions import draw, fitted, wander
from snooze.simulation.oximetry import saturation
from snooze.simulation.physiology import BODY_RATE, Physiology, at_rate

_INSPIRATION = 0.4  # of a breath


def breath_phase(random: Generator, body: Physiology) -> Array:
    """Breaths taken so far. Breathing is steadiest in deep sleep and ragged in REM and wake."""
    count = len(body.stages)
    seconds = draw(random, fitted("signals.breath_seconds"), 0.08, 0.92)
    jitter = body.by_stage((0.26, 0.1, 0.07, 0.05, 0.15)) + 0.1 * np.minimum(body.cortical, 1)
    pace = jitter * wander(random, count, 4 * BODY_RATE) + 0.06 * wander(random, count, 600 * BODY_RATE)
    return np.cumsum(np.exp(pace + body.by_stage((0.08, 0, 0, 0, 0.06)))) / (seconds * BODY_RATE)


def _volume(phase: Array, pause: float) -> Array:
    """0 to 1 and back in each breath; a larger `pause` empties the lungs sooner."""
    within = phase % 1
    emptied = (np.maximum(within - _INSPIRATION, 0) / (1 - _INSPIRATION)) ** (1 / pause)
    return 0.5 + 0.5 * np.where(
        within < _INSPIRATION, -np.cos(np.pi * within / _INSPIRATION), np.cos(np.pi * emptied)
    )


def _kinks(random: Generator, phase: Array, obstruction: Array) -> Array:
    """A belt's own departure from a smooth breath, which grows as the sleeper strains."""
    harmonics = sum(
        random.uniform(0, 0.2) / order * np.sin(2 * np.pi * (order * phase + random.random()))
        for order in (2, 3)
    )
    return harmonics * (1 + 2 * obstruction)


def _ac_coupled(values: Array, hertz: float) -> Array:
    return sosfilt(butter(1, hertz, "highpass", fs=BODY_RATE, output="sos"), values - values[0])


def _sensor(random: Generator, body: Physiology, channel: str, clean: Array, jolt: float) -> Array:
    """A sensor's gain shifts with posture, and it is shaken by every movement."""
    count = len(clean)
    postures = np.cumsum((np.diff(body.movement > 1.2, prepend=False) > 0) & (random.random(count) < 0.15))
    gains = gaussian_filter1d(random.lognormal(0, 0.25, postures[-1] + 1)[postures], BODY_RATE)
    shaking = wander(random, count, 1.5 * BODY_RATE) + 0.3 * wander(random, count, 0.4 * BODY_RATE)
    drift = 0.07 * wander(random, count, 4 * BODY_RATE) + 0.025 * wander(random, count, 0.6 * BODY_RATE)
    values = gains * clean / np.median(np.abs(clean)) * 0.85 + drift + jolt * body.movement * shaking
    level = fitted("signals.deviation")[channel] * random.lognormal(0, 0.4)
    return resample_poly((level * values).astype(np.float32), RATE // BODY_RATE, 1, window=("kaiser", 8.0))


def breathing_signals(random: Generator, body: Physiology, phase: Array) -> dict[str, Array]:
    count = len(phase)
    pause = random.uniform(1.0, 1.5)
    unevenness = body.by_stage((0.3, 0.17, 0.11, 0.06, 0.2)) * random.lognormal(0, 0.2)
    depth = np.exp(unevenness * wander(random, count, 5 * BODY_RATE)) * body.by_stage(
        (1.15, 1, 1, 1, 0.88), 8
    )
    habitual = np.clip(random.uniform(-0.1, 0.3) + 0.15 * wander(random, count, 400 * BODY_RATE), 0, 1)
    obstruction = np.maximum(
        body.obstruction, habitual * body.by_stage((0, 0.6, 1, 1, 1)) * (1 - np.minimum(body.cortical, 1))
    )

    # Against a narrowed airway the chest lags the abdomen, until the two move in opposition.
    correlation = draw(random, fitted("signals.belt_correlation"), 0.35, 1)
    lag = np.arccos(correlation) / (2 * np.pi) * 0.7 + random.uniform(0.15, 0.45) * obstruction**2
    abdomen = (_volume(phase, pause) + _kinks(random, phase, obstruction)) * depth * body.belts
    chest = (
        (_volume(phase - lag, pause) + _kinks(random, phase, obstruction))
        * depth
        * body.belts**1.2
        * body.by_stage((1.1, 1, 1, 1, 0.75), 8)
    )

    flow = np.gradient(_volume(phase, pause), phase) / 4
    plateau = 1.05 - 0.75 * obstruction
    flow = (
        np.where(flow > 0, np.minimum(flow, plateau) / np.sqrt(np.minimum(plateau, 1)), flow)
        * depth
        * body.flow
    )
    is_pressure = random.random() < 0.6
    flow = (
        _ac_coupled(flow * np.abs(flow) ** 0.3, 0.25)
        if is_pressure
        else gaussian_filter1d(flow, 0.45 * BODY_RATE)
    )

    airflow = _sensor(random, body, AIRFLOW, flow * random.choice([-1, 1]), 0.6)
    level = np.float32(np.median(np.abs(airflow[::RATE])))
    snoring = at_rate(obstruction * np.maximum(np.sin(2 * np.pi * phase), 0) ** 2 * body.flow, RATE)
    airflow += (
        level
        * (0.02 + np.float32(random.uniform(0, 0.2)) * snoring)
        * random.standard_normal(len(airflow), np.float32)
    )
    return {
        ABD: _sensor(random, body, ABD, _ac_coupled(abdomen, 0.08), 1.6),
        CHEST: _sensor(random, body, CHEST, _ac_coupled(chest, 0.08), 1.8),
        AIRFLOW: airflow,
        SAO2: _saturation(random, body),
    }


def _saturation(random: Generator, body: Physiology) -> Array:
    shaken = 0.5 * body.movement * wander(random, len(body.stages), 3 * BODY_RATE)
    added = (body.by_stage((1, 0.2, 0, -0.2, -0.3), 25) + shaken)[::BODY_RATE]
    return np.repeat(saturation(random, len(added), body.falls, added), RATE)
