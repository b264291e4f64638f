"""EEG, EOG and chin: noise shaped to each stage's spectrum, with the waves that mark it."""

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

from snooze.common.arrays import Array
from snooze.records.channels import CHIN, EEG, EOG, RATE
from snooze.simulation.distributions import fitted, wander
from snooze.simulation.physiology import BODY_RATE, Physiology, at_rate, onsets

_LEADS = (*EEG, EOG)
_HERTZ = np.arange(RATE + 1) / 2
# How strongly each of F3, F4, C3, C4, O1, O2 and E1 shows a thing.
_SLOW_WAVES = np.array([1.6, 1.6, 1.35, 1.35, 1, 1, 1])
_ALPHA = np.array([0.5, 0.5, 0.7, 0.7, 1, 1, 0.4])
_SPINDLES = np.array([0.85, 0.85, 1, 1, 0.35, 0.35, 0.35])
_K_COMPLEXES = np.array([1, 1, 0.8, 0.8, 0.3, 0.3, 0.6])
_EYES = np.array([0.25, -0.2, 0.08, -0.07, 0.02, -0.02, 1])
_PLACES = np.array([(0, 0), (0, 0.7), (0.45, 0), (0.45, 0.7), (1.3, 0.1), (1.3, 0.6), (-0.6, -0.2)])


def _hump(centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((_HERTZ - centre) / width) ** 2)


def _stage_densities(channel: str) -> Array:
    """log10 densities for W, N1, N2, N3 and REM. The clips have no wake; it starts from N1."""
    sleep = np.array(fitted("signals.log10_density")[channel])
    return np.vstack([sleep[:1], sleep])


def _shaped(spectra: Array, log10_density: Array) -> Array:
    """Overlap-add two-second frames of white `spectra`, each given its second's density."""
    frames = fft.irfft(spectra * 10 ** (log10_density.astype(np.float32) / 2), axis=1)
    frames *= (np.sin(np.pi * (np.arange(2 * RATE) + 0.5) / (2 * RATE)) * RATE / np.sqrt(2)).astype(
        np.float32
    )
    frames[1:, :RATE] += frames[:-1, RATE:]
    return frames[:, :RATE].ravel()


def _white(random: Generator, *shape: int) -> Array:
    return random.standard_normal((*shape, 2 * len(_HERTZ)), np.float32).view(np.complex64)


def _each_second(curve: Array) -> Array:
    """The value at the centre of each frame."""
    return np.append(curve[BODY_RATE::BODY_RATE], curve[-1])[:, None].astype(np.float32)


def _place(random: Generator, length: int, times: Array, shape: Array, height: float) -> Array:
    """`shape` at each of `times`, in seconds, a little larger or longer each time."""
    values = np.zeros(length, np.float32)
    for time in times:
        start = max(round(time * RATE), 0)
        wave = np.interp(np.arange(0, len(shape), random.uniform(0.93, 1.07)), np.arange(len(shape)), shape)
        span = values[start : start + len(wave)]
        span += height * random.lognormal(0, 0.35) * wave[: len(span)]
    return values


def _transients(random: Generator, body: Physiology) -> list[tuple[Array, Array]]:
    """Spindles, K-complexes and eye movements, each with its strength in every lead."""
    length = len(body.stages) * RATE // BODY_RATE
    seconds = np.arange(2 * RATE) / RATE
    spindle = np.sin(2 * np.pi * random.uniform(12.2, 13.8) * seconds) * np.exp(
        -(((seconds - 1) / 0.35) ** 2)
    )
    k_complex = 0.7 * np.exp(-(((seconds - 0.95) / 0.28) ** 2)) - np.exp(-(((seconds - 0.5) / 0.15) ** 2))
    evoked = [time - 0.7 for time in body.arousal_onsets if random.random() < 0.45]
    k_times = np.concatenate([onsets(random, body.stages, (0, 6, 80, 90, 0)), evoked])
    spindle_times = onsets(random, body.stages, (0, 10, 170, 70, 0), random.lognormal(0, 0.4))
    spindle_times = spindle_times[body.cortical[(spindle_times * BODY_RATE).astype(int)] < 0.1]

    count = len(body.stages)
    is_phasic = (wander(random, count, 20 * BODY_RATE) > 0.2) | (body.stages == 0)
    glances = random.random(count) < is_phasic * np.take((0.7, 0.01, 0, 0, 0.5), body.stages) / BODY_RATE
    gaze = random.normal(0, 30, glances.sum() + 1)[np.cumsum(glances)]
    gaze += body.by_stage((10, 14, 2, 0, 4)) * wander(random, count, 3 * BODY_RATE)
    eyes = sosfilt(butter(1, 0.3, "highpass", fs=BODY_RATE, output="sos"), gaussian_filter1d(gaze, 0.6))
    blink = np.exp(-(((seconds - 0.4) / 0.1) ** 2)) - 0.25 * np.exp(-(((seconds - 0.8) / 0.3) ** 2))
    blinks = _place(random, length, onsets(random, body.stages, (700, 0, 0, 0, 0)), blink, 45)
    return [
        (_place(random, length, spindle_times, spindle, 17), _SPINDLES),
        (_place(random, length, k_times, k_complex, 55), _K_COMPLEXES),
        (at_rate(eyes, RATE), _EYES),
        (blinks, np.abs(_EYES) ** 0.6),
    ]


def scalp_signals(random: Generator, body: Physiology, beats: Array) -> dict[str, Array]:
    count = len(body.stages)
    seconds = len(body.stages) // BODY_RATE
    # Depth of sleep drifts across the scored boundaries, and an arousal is a moment of wake.
    shares = np.hstack([_each_second(body.by_stage(tuple(row), 4)) for row in np.eye(5)])
    roused = _each_second(np.minimum(body.cortical, 1.6))
    shares = shares * (1 - 0.75 * np.minimum(roused, 1))
    shares[:, :1] += 1 - shares.sum(axis=1, keepdims=True)
    alpha = _hump(random.uniform(8.8, 10.8), 1.1) * random.uniform(0.8, 1.4)
    fast = np.clip((_HERTZ - 10) / 20, 0, 1) * (_HERTZ < 75)
    slow = _hump(0.5, 2.2)
    awake = _each_second(body.by_stage((1, 0, 0, 0, 0), 2))
    tone = 0.9 * awake * (1 + 0.35 * _each_second(wander(random, count, 25 * BODY_RATE)))
    shared = (
        (tone + 0.7 * np.log10(1 + _each_second(body.muscle + 3 * body.movement) ** 2) + 0.25 * roused) * fast
        + 0.17
        * _each_second(wander(random, count, 5 * BODY_RATE) + 0.6 * wander(random, count, 90 * BODY_RATE))
        * slow
        + 0.1 * _each_second(wander(random, count, 4 * BODY_RATE)) * _hump(9, 6)
        - awake * (0.3 * _hump(4, 2.5) + 0.55 * _hump(1, 2) - 0.45 * _hump(10, 2) - 0.15 * _hump(18, 6))
        + gaussian_filter1d(random.normal(0, 0.5, len(_HERTZ)), 6)
    ).astype(np.float32)
    waxing = shares[:, :1] * (1 + 0.3 * _each_second(wander(random, count, 3 * BODY_RATE))) + 0.2 * roused

    nearness = np.exp(-0.6 * np.linalg.norm(_PLACES[:, None] - _PLACES, axis=2))
    sources = _white(random, len(_LEADS), seconds)
    transients = _transients(random, body)
    size = random.lognormal(0, 0.25)
    signals = {}
    for index, (lead, mixture) in enumerate(zip(_LEADS, np.linalg.cholesky(nearness), strict=True)):
        densities = _stage_densities(EOG if lead == EOG else "O2-M1") + 2 * np.log10(
            _SLOW_WAVES[index]
        ) * _hump(0, 9)
        # The transients' share.
        densities[:, :4] -= np.array([0.3, 0.3, 0.1, -0.1, 0.4])[:, None] * (1 if lead == EOG else 0.4)
        density = (
            shares @ densities.astype(np.float32)
            + shared
            + waxing * (alpha * _ALPHA[index]).astype(np.float32)
        )
        values = _shaped(np.tensordot(mixture.astype(np.complex64), sources, 1), density)
        for wave, strengths in transients:
            values += np.float32(strengths[index]) * wave
        signals[lead] = np.float32(size) * values + _artefacts(random, body, beats, 35)
    return signals | {CHIN: _chin(random, body, beats)}


def _chin(random: Generator, body: Physiology, beats: Array) -> Array:
    count = len(body.stages)
    twitches = np.zeros(count)
    twitches[(onsets(random, body.stages, (200, 25, 12, 5, 70)) * BODY_RATE).astype(int)] = 1
    tone = body.by_stage((2.4, 1.1, 1, 0.95, 0.55), 6) * np.exp(0.22 * wander(random, count, 150 * BODY_RATE))
    bursts = 1.5 * body.muscle * np.exp(0.5 * wander(random, count, BODY_RATE)) + 10 * gaussian_filter1d(
        twitches, 1.5
    )
    background = _shaped(_white(random, count // BODY_RATE), _stage_densities(CHIN)[1])
    return background * at_rate((tone + bursts) * random.lognormal(-0.1, 0.35), RATE) + 0.5 * _artefacts(
        random, body, beats, 3
    )


def _artefacts(random: Generator, body: Physiology, beats: Array, jolt: float) -> Array:
    """Movement, electrode pops, the heart's field and mains hum."""
    count = len(body.stages)
    pops = (random.random(count) < 1.5 / (3600 * BODY_RATE)) * random.normal(0, 2.5, count)
    swings = body.movement * wander(random, count, 0.6 * BODY_RATE) + sosfilt([[1, 0, 0, 1, -0.8, 0]], pops)
    hum = np.sin(2 * np.pi * 60 / RATE * np.arange(10) + random.uniform(0, 6)) * random.lognormal(-1.6, 1)
    heart = np.float32(random.normal(0, 1.2)) * beats
    return at_rate(jolt * swings, RATE) + heart + np.tile(hum.astype(np.float32), len(beats) // 10)
