"""A recording as another lab would have made it: another montage, gain, polarity or amplifier."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import fft

from snooze.common.arrays import Array
from snooze.records.channels import ABD, BREATHING, CHANNELS, CHEST, EEG, EOG, RATE, SAO2, Signal
from snooze.records.recording import Recording
from snooze.simulation.distributions import wander
from snooze_training.data.label_rows import SAMPLES_PER_ROW

_DROP_CHANCE = 0.05

_STORED_RATES = (100, 100, 125, 128, 128, 200, 256)


def vary(random: Generator, recording: Recording, label_rows: Array) -> tuple[Recording, Array]:
    signals = _another_montage(random, dict(recording.signals), recording.signal_length)
    kept = [name for name in CHANNELS if name in signals and random.random() > _DROP_CHANCE] or list(signals)
    # Starting a little later moves every window's edges.
    skipped = int(random.integers(min(len(label_rows) // 4, 30 * RATE // SAMPLES_PER_ROW) + 1))
    varied = {}
    for name in kept:
        signal = signals[name]
        gain = random.lognormal(0, 0.5) * (-1 if random.random() < (0.5 if name in BREATHING else 0.1) else 1)
        gain = 1 if name == SAO2 else gain
        off = None if signal.off is None else np.maximum(signal.off - skipped * SAMPLES_PER_ROW, 0)
        varied[name] = Signal(
            signal.stored[skipped * SAMPLES_PER_ROW :], signal.scale * gain, signal.offset * gain, off=off
        )
    length = recording.signal_length - skipped * SAMPLES_PER_ROW
    return replace(
        recording, signals=varied, sample_count=length, sampling_frequency=RATE, labels=None
    ), label_rows[skipped:]


def _another_montage(random: Generator, signals: dict[str, Signal], length: int) -> dict[str, Signal]:
    """Swap leads, and blur which channels real and simulated records have, so that this tells nothing."""
    leads = [name for name in EEG if name in signals]
    if len(leads) == 1 and random.random() < 0.5:
        signals |= _imitation_leads(random, signals[leads[0]], signals.get(EOG))
    elif len(leads) > 1 and random.random() < 0.4:
        for name in random.permutation(leads)[random.choice([1, 1, 2, 3]) :]:
            del signals[name]
    for one, other in [*zip(EEG[::2], EEG[1::2], strict=True), (ABD, CHEST)]:
        if one in signals and other in signals and random.random() < (0.2 if one == ABD else 0.5):
            signals[one], signals[other] = signals[other], signals[one]
    if SAO2 in signals and len(signals) > 1 and random.random() < 0.5:
        del signals[SAO2]
    elif SAO2 not in signals and random.random() < 0.35:
        seconds = length // RATE + 1
        percent = (
            95 + 0.7 * wander(random, seconds, 400) + random.uniform(0.2, 0.8) * wander(random, seconds, 20)
        )
        signals[SAO2] = Signal(np.repeat(percent.round(1).astype(np.float32), RATE)[:length])
    return signals


def _imitation_leads(random: Generator, lead: Signal, eye: Signal | None) -> dict[str, Signal]:
    """Six leads that differ, mixed from the one EEG lead, the EOG and slightly delayed copies."""
    back = lead.values()
    front = eye.values() * np.float32(back.std() / (eye.values().std() or 1)) if eye else back
    leads = {}
    for name, frontal in zip(EEG, (0.7, 0.6, 0.4, 0.35, 0.1, 0.05), strict=True):
        echo = np.roll(back, random.integers(10, 80)) * np.float32(random.uniform(-0.6, 0.6))
        leads[name] = Signal((1 - frontal) * back + frontal * front + echo)
    return leads


def jitter_channels(random: Generator, batch: Array) -> Array:
    """Gain, polarity and dropout for each example of a (batch, time, channels) array of waveforms."""
    shape = (len(batch), 1, batch.shape[2])
    names = CHANNELS[: batch.shape[2]]
    flips = random.random(shape) < [0.5 if name in BREATHING else 0.0 for name in names]
    gains = random.lognormal(0, 0.15, shape) * np.where(flips, -1, 1) * (random.random(shape) > _DROP_CHANCE)
    return batch * gains.astype(np.float32)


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
