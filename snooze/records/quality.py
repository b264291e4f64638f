"""When each sensor is off. Everything downstream reads this one result, from `Signal.off`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from snooze.common.arrays import Array, ceil_div
from snooze.common.spans import as_spans, covered, lasting, rounded, runs
from snooze.records.channels import (
    ABD,
    AIRFLOW,
    BREATHING,
    CHEST,
    CHIN,
    ECG,
    EEG,
    EOG,
    RATE,
    SAO2,
    ChannelSource,
    Signal,
)
from snooze.records.signal_shape import (
    BLOCK_SECONDS,
    Evidence,
    of_breathing,
    of_ecg,
    of_eeg,
    of_muscle,
    oximeter_dropouts,
    smoothed,
)
from snooze.system.threads import thread_map

INVALID = "invalid"
FLAT = "flat"
FROZEN = "frozen"
CLIPPED = "clipped"
HUM = "mains hum"
FAINT = "faint noise"
NOISE = "noise"
DROPOUT = "dropouts"
# A channel that works for less of the night than this counts as absent when outputs are judged.
LEAST_USABLE_SHARE = 0.1

# The shortest fault, in seconds. Two minutes outlast a central apnea, in which a belt lies still.
_SHORTEST_INVALID = 2
_SHORTEST_FLAT_EEG = 30
_SHORTEST_FAULT = 120
_SHORTEST_FROZEN = 600
# The chin, the ECG and the airflow often fade for some minutes and come back, as a sleeper breathes through
# the mouth or turns over. The models are used to that, so those are off only when it lasts.
_SHORTEST_FADE = 600
_FADING_CHANNELS = (CHIN, ECG, AIRFLOW)
_SHORTEST_PAUSE = 5
_SHORTEST_WITHOUT_SIGNAL = 15
_LOWEST_SATURATION = 30
_LEAST_RATE_FOR_CLIPPING = 2
# A signal is faint under this share of its own usual size. Atonia in REM takes the chin far down.
_FAINT_SHARES = {**dict.fromkeys((*EEG, EOG), 0.1), **dict.fromkeys(BREATHING, 0.05), CHIN: 0.02, ECG: 0.04}
# The share of samples at the ends of the range. A belt that clips every breath still shows an apnea.
_CLIPPED_SHARE = 0.3
_CLIPPED_SHARE_IN_BREATHING = 0.85
# A shorter record gives too little of its signal to say that its shape is wrong.
_SHORTEST_FOR_SHAPE = 660
_DRIFT_OVER_EEG = 3
_TESTS = {
    **dict.fromkeys((*EEG, EOG), of_eeg),
    **dict.fromkeys(BREATHING, of_breathing),
    CHIN: of_muscle,
    ECG: of_ecg,
}

Stretches = tuple[tuple[float, float], ...]


def clipped_stretches(channel: str, digital: Array, rate: float, extremes: tuple[int, int]) -> Stretches:
    """Find where stored samples sit at the ends of their range, in seconds. Resampling would blur this."""
    if rate < _LEAST_RATE_FOR_CLIPPING:
        return ()
    step = max(int(rate / 10), 1) | 1  # odd, so that mains hum is not met at one phase
    width = max(round(BLOCK_SECONDS * rate / step), 1)
    sample = digital[::step]
    blocks = sample[: len(sample) // width * width].reshape(-1, width)
    low, high = ((blocks == extreme).mean(axis=1) for extreme in extremes)
    limit = _CLIPPED_SHARE_IN_BREATHING if channel in BREATHING else _CLIPPED_SHARE
    is_clipped = (low + high > limit) & (np.maximum(low, high) < 1)
    return tuple(map(tuple, (runs(is_clipped) * (width * step / rate)).tolist()))


def _mask(stretches: Stretches, seconds: int) -> Array:
    if not stretches:
        return np.zeros(seconds, bool)
    return covered(rounded(as_spans(stretches)), seconds)


def _by_second(blocks: Array, seconds: int) -> Array:
    return np.pad(np.repeat(blocks, BLOCK_SECONDS), (0, seconds - BLOCK_SECONDS * len(blocks)), mode="edge")


def _faults(channel: str, signal: Signal, source: ChannelSource) -> tuple[dict[str, Array], Evidence | None]:
    """A mask of seconds for each fault, and the evidence that the signal's shape gives."""
    seconds = ceil_div(len(signal.stored), RATE)
    faults = {INVALID: lasting(_mask(source.missing, seconds), _SHORTEST_INVALID)}
    if channel == SAO2:
        percent = replace(signal, stored=signal.stored[::RATE]).values()
        faults[INVALID] |= percent < _LOWEST_SATURATION
        is_held = np.abs(np.diff(percent, append=percent[-1])) < 1e-3
        faults[DROPOUT] = oximeter_dropouts(percent, _mask(source.missing, seconds) | faults[INVALID])
        return faults | {FROZEN: lasting(is_held & ~faults[INVALID], _SHORTEST_FROZEN)}, None
    faults[FLAT] = lasting(
        _mask(source.flat, seconds), _SHORTEST_FLAT_EEG if channel in EEG else _SHORTEST_FAULT
    )
    faults[CLIPPED] = lasting(_mask(source.clipped, seconds), _SHORTEST_FAULT)
    is_judged = ~np.any(list(faults.values()), axis=0)[BLOCK_SECONDS // 2 :: BLOCK_SECONDS]
    is_judged = is_judged[: len(signal.stored) // (BLOCK_SECONDS * RATE)]
    if not is_judged.any():
        return faults, None
    found = _TESTS[channel](signal.stored)
    is_noise = found.is_noise & (seconds >= _SHORTEST_FOR_SHAPE)
    works = is_judged & ~is_noise & (True if found.is_white is None else ~found.is_white)
    # A high quantile finds the sensor's own level even if a fault with a shape lasts most of the night.
    levels = np.sort(found.level[works if works.any() else is_judged])
    usual = levels[round(0.85 * (len(levels) - 1))]
    # A slow wander is no sign that a breathing sensor works, but it is no sign that it has gone quiet either.
    size = found.level + (found.drift if channel in BREATHING else 0)
    # Hum on top of a sound signal does no harm, since every method filters it out.
    is_empty = is_noise | (size < 0.1**2 * usual) | (found.hum > 30**2 * size)
    if found.is_white is not None:
        is_empty |= (found.level < 0.3**2 * usual) | found.is_white
    is_faint = size < _FAINT_SHARES[channel] ** 2 * usual
    if found.is_white is not None:
        # Over ten minutes, noise is known by its shape. EEG that is merely small has another gain.
        is_small = lasting(smoothed(size < 0.3**2 * usual, 9) > 0.5, _SHORTEST_FOR_SHAPE // BLOCK_SECONDS)
        has_shape = ~is_noise & (smoothed(found.is_white, 30) < 0.5) & (size > 0.01**2 * usual)
        is_faint &= ~(is_small & has_shape)
    for name, blocks in (
        (HUM, (found.hum > 4 * size) & is_empty),
        (FAINT, is_faint),
        (NOISE, is_noise),
    ):
        # One block that just misses the limit does not interrupt a fault.
        is_faulty = (smoothed(blocks, 3) > 0.5) & is_judged
        # A small signal of the right shape only has another gain. A faint flow, though, has left the nose.
        for start, stop in runs(is_faulty).tolist() if name == FAINT and channel != AIRFLOW else ():
            is_faulty[start:stop] = stop - start < 36 or found.is_sound[start + 12 : stop - 12].mean() < 0.4
        faults[name] = lasting(_by_second(is_faulty, seconds), _SHORTEST_FAULT)
    if found.unrepeated is not None:
        # Resampling leaves a ripple on a held value, but one that repeats every second.
        is_held = _by_second(found.unrepeated < 0.002**2 * usual, seconds) & ~faults[HUM]
        faults[FLAT] |= lasting(is_held, _SHORTEST_FAULT)
        faults[FAINT] &= ~faults[FLAT]
    # Where a cause is known, it is named.
    faults[NOISE] &= ~(faults[HUM] | faults[FAINT])
    return faults, found


def _marked(
    signal: Signal, source: ChannelSource, faults: Mapping[str, Array]
) -> tuple[Signal, ChannelSource]:
    is_off = np.any(list(faults.values()), axis=0)
    if not is_off.any():
        return signal, source
    if not is_off.all():
        is_off = ~lasting(~is_off, min(_SHORTEST_PAUSE, int(np.diff(runs(~is_off)).max())))
    spans = runs(is_off)
    end = len(signal.stored)
    off = tuple(
        (start, min(stop, end / RATE), max(faults, key=lambda name: faults[name][start:stop].sum()))
        for start, stop in spans.tolist()
    )
    return replace(signal, off=np.minimum(spans * RATE, end)), replace(source, off=off)


def assess(channels: Mapping[str, tuple[Signal, ChannelSource]]) -> dict[str, tuple[Signal, ChannelSource]]:
    """Return the channels with the spans marked in which each sensor is off."""
    faults_by_channel = thread_map(lambda name: _faults(name, *channels[name]), list(channels))
    found = dict(zip(channels, faults_by_channel, strict=True))
    belts = [np.any(list(found[name][0].values()), axis=0) for name in (ABD, CHEST) if name in found]
    for faults, _ in (found[name] for name in _FADING_CHANNELS if name in found and belts):
        # With the belts off as well, the leads are unplugged, however briefly.
        is_off = lasting(np.any(list(faults.values()), axis=0), _SHORTEST_FADE) | np.all(belts, axis=0)
        faults |= {name: faults[name] & is_off for name in (HUM, FAINT, NOISE) if name in faults}
    # Muscle can whiten one lead for a while, so a brief span is noise only if another lead shows EEG.
    eeg = {name: evidence for name, (_, evidence) in found.items() if name in EEG and evidence}
    leads = {
        name: _by_second(evidence.is_white, len(found[name][0][INVALID]))
        for name, evidence in eeg.items()
        if evidence.is_white is not None
    }
    if len(leads) > 1:
        has_eeg = ~np.all(list(leads.values()), axis=0)
        for name, is_white in leads.items():
            spans = [
                span
                for span in runs(lasting(is_white, _SHORTEST_FAULT)).tolist()
                if has_eeg[slice(*span)].mean() > 0.5
            ]
            faults = found[name][0]
            faults[NOISE] |= _mask(tuple(spans), len(is_white)) & ~(faults[HUM] | faults[FAINT])
    marked = {name: _marked(*channels[name], faults) for name, (faults, _) in found.items()}
    return marked | {
        name: (_with_drift(marked[name][0], evidence), marked[name][1]) for name, evidence in eeg.items()
    }


def _with_drift(signal: Signal, evidence: Evidence) -> Signal:
    """Sweat makes an EEG lead sway far more than any slow wave does. Filtering saves it."""
    is_swaying = smoothed(evidence.drift > _DRIFT_OVER_EEG * evidence.level, 7) > 0.6
    # In a lead that is off, any step or slope outweighs the nothing that is left.
    is_swaying &= ~signal.is_off(len(is_swaying), BLOCK_SECONDS * RATE)
    spans = runs(lasting(is_swaying, _SHORTEST_FAULT // BLOCK_SECONDS))
    if not len(spans) or len(signal.stored) < _SHORTEST_FOR_SHAPE * RATE:
        return signal
    wider = runs(covered(spans, len(is_swaying) + 1, 3))
    return replace(signal, drift=np.minimum(wider * BLOCK_SECONDS * RATE, len(signal.stored)))


def usable_seconds(signals: Mapping[str, Signal], channels: Iterable[str], seconds: int) -> Array:
    """For each second, whether any of these channels works."""
    masks = [~signals[name].is_off(seconds) for name in channels if name in signals]
    return np.any([np.zeros(seconds, bool), *masks], axis=0)


def usable_channels(signals: Mapping[str, Signal]) -> list[str]:
    return [name for name, signal in signals.items() if signal.usable_share >= LEAST_USABLE_SHARE]


def all_off(signals: Mapping[str, Signal], family: Iterable[str], seconds: int) -> Array:
    """For each second, whether a whole family of channels is off. One that the night lacks does not count."""
    present = set(family) & set(usable_channels(signals))
    if not present:
        return np.zeros(seconds, bool)
    return lasting(~usable_seconds(signals, present, seconds), _SHORTEST_WITHOUT_SIGNAL)


def without_signal(signals: Mapping[str, Signal], seconds: int) -> Array:
    """For each second, whether too little is left to judge it: no EEG, no breathing, or nothing at all."""
    nothing = lasting(~usable_seconds(signals, signals, seconds), _SHORTEST_WITHOUT_SIGNAL)
    return all_off(signals, EEG, seconds) | all_off(signals, BREATHING, seconds) | nothing
