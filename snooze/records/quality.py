"""When each sensor is off. Everything downstream reads this one result, from `Signal.off`.

A tenth of each second is examined, which is enough to judge half a minute and costs little.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from snooze.arrays import Array, ceil_div, covered, runs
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
from snooze.system.threads import thread_map

INVALID, FLAT, FROZEN, CLIPPED = "invalid", "flat", "frozen", "clipped"
HUM, FAINT, NOISE = "mains hum", "faint noise", "noise"
# A channel that works for less of the night than this counts as absent when outputs are judged.
LEAST_USABLE_SHARE = 0.1

_WINDOW = RATE // 10  # whole cycles of 50 and 60 Hz, and of the 40 Hz that 60 becomes at a rate of 100
_ANGLES = 2 * np.pi * np.outer(np.arange(_WINDOW), (10, 40, 50, 60)) / RATE  # alpha, then hum
_TONES = np.dstack([np.cos(_ANGLES), np.sin(_ANGLES)]).reshape(_WINDOW, -1)
_TONE_BASIS = (_TONES * np.sqrt(2) / _WINDOW).astype(np.float32)
_BLOCK_SECONDS = 10
# The shortest fault, in seconds. Two minutes outlast a central apnea, in which a belt lies still.
_SHORTEST_INVALID, _SHORTEST_FLAT_EEG, _SHORTEST_FAULT, _SHORTEST_FROZEN = 2, 30, 120, 600
# The chin, the ECG and the airflow often fade for some minutes and come back, as a sleeper breathes through
# the mouth or turns over. The models are used to that, so those are off only when it lasts.
_SHORTEST_FADE, _FADING_CHANNELS = 600, (CHIN, ECG, AIRFLOW)
_SHORTEST_PAUSE, _SHORTEST_WITHOUT_SIGNAL = 5, 15
_LOWEST_SATURATION, _LEAST_RATE_FOR_CLIPPING = 30, 2
# A signal is faint under this share of its own usual size. Atonia in REM takes the chin far down.
_FAINT_SHARES = {**dict.fromkeys((*EEG, EOG), 0.1), **dict.fromkeys(BREATHING, 0.05), CHIN: 0.02, ECG: 0.04}
# The share of samples at the ends of the range. A belt that clips every breath still shows an apnea.
_CLIPPED_SHARE, _CLIPPED_SHARE_IN_BREATHING = 0.3, 0.85
# Under 5 Hz lies at most a tenth of white noise's power, and far more of an EEG's.
_SLOW_SHARE_OF_NOISE, _SLOW_SHARE_OF_EEG = 0.14, 0.35
# Of the faster power, noise has at most a third near 10 Hz. A waking alpha rhythm has more.
_LEAST_ALPHA_SHARE = 0.45

Stretches = tuple[tuple[float, float], ...]


def clipped_stretches(channel: str, digital: Array, rate: float, extremes: tuple[int, int]) -> Stretches:
    """Find where stored samples sit at the ends of their range, in seconds. Resampling would blur this."""
    if rate < _LEAST_RATE_FOR_CLIPPING:
        return ()
    step = max(int(rate / 10), 1) | 1  # odd, so that mains hum is not met at one phase
    width = max(round(_BLOCK_SECONDS * rate / step), 1)
    sample = digital[::step]
    blocks = sample[: len(sample) // width * width].reshape(-1, width)
    low, high = ((blocks == extreme).mean(axis=1) for extreme in extremes)
    limit = _CLIPPED_SHARE_IN_BREATHING if channel in BREATHING else _CLIPPED_SHARE
    is_clipped = (low + high > limit) & (np.maximum(low, high) < 1)
    return tuple(map(tuple, (runs(is_clipped) * (width * step / rate)).tolist()))


def _lasting(mask: Array, shortest: int) -> Array:
    if not mask.any():
        return mask
    spans = runs(mask)
    return covered(spans[spans[:, 1] - spans[:, 0] >= shortest], len(mask))


def _mask(stretches: Stretches, seconds: int) -> Array:
    if not stretches:
        return np.zeros(seconds, bool)
    return covered(np.rint(stretches).astype(int).reshape(-1, 2), seconds)


def _powers(channel: str, signal: Signal) -> tuple[Array, Array, Array, Array]:
    """Each block's power under 5 Hz, in mains hum, in all else, and in that part's alpha band."""
    count = len(signal.stored) // (_BLOCK_SECONDS * RATE)
    whole = signal.stored[: count * _BLOCK_SECONDS * RATE]
    # Short windows could miss every heartbeat, so the ECG gives two unbroken seconds of each block.
    taken = (
        whole.reshape(-1, _BLOCK_SECONDS * RATE)[:, : 2 * RATE]
        if channel == ECG
        else whole.reshape(-1, RATE)[:, :_WINDOW]
    )
    windows = taken.astype(np.float32).reshape(-1, _WINDOW)
    average = np.full(_WINDOW, 1 / _WINDOW, np.float32)
    means = windows @ average
    windows -= means[:, None]
    tones = windows @ _TONE_BASIS
    alpha, hum = (np.einsum("ij,ij->i", part, part) for part in (tones[:, :2], tones[:, 2:]))
    rest = np.maximum(np.einsum("ij,ij->i", windows, windows) / _WINDOW - hum, 0)
    slow, hum, rest, alpha = (values.reshape(count, -1) for values in (means, hum, rest, alpha))
    return slow.var(axis=1, ddof=1), hum.mean(axis=1), rest.mean(axis=1), alpha.mean(axis=1)


def _smoothed(blocks: Array, width: int = 5) -> Array:
    return np.convolve(np.pad(blocks, width // 2, mode="edge"), np.ones(width) / width, "valid")


def _by_second(blocks: Array, seconds: int) -> Array:
    return np.pad(np.repeat(blocks, _BLOCK_SECONDS), (0, seconds - _BLOCK_SECONDS * len(blocks)), mode="edge")


def _faults(channel: str, signal: Signal, source: ChannelSource) -> tuple[dict[str, Array], Array | None]:
    """A mask of seconds for each fault, and the share of each second's power that is slow, or 1 in alpha."""
    seconds, is_breathing = ceil_div(len(signal.stored), RATE), channel in BREATHING
    faults = {INVALID: _lasting(_mask(source.missing, seconds), _SHORTEST_INVALID)}
    if channel == SAO2:
        percent = replace(signal, stored=signal.stored[::RATE]).values()
        faults[INVALID] |= percent < _LOWEST_SATURATION
        is_held = np.abs(np.diff(percent, append=percent[-1])) < 1e-3
        return faults | {FROZEN: _lasting(is_held & ~faults[INVALID], _SHORTEST_FROZEN)}, None
    faults[FLAT] = _lasting(
        _mask(source.flat, seconds), _SHORTEST_FLAT_EEG if channel in EEG else _SHORTEST_FAULT
    )
    faults[CLIPPED] = _lasting(_mask(source.clipped, seconds), _SHORTEST_FAULT)
    is_judged = ~np.any(list(faults.values()), axis=0)[_BLOCK_SECONDS // 2 :: _BLOCK_SECONDS]
    is_judged = is_judged[: len(signal.stored) // (_BLOCK_SECONDS * RATE)]
    if not is_judged.any():
        return faults, None
    slow, hum, rest, alpha = _powers(channel, signal)
    power = slow if is_breathing else slow + rest
    # A high quantile still finds the sensor's own level when it is off for most of the night.
    usual = np.quantile(power[is_judged], 0.85)
    # Hum on top of a sound signal does no harm, since every method filters it out.
    slow_share = _smoothed(slow) / np.maximum(_smoothed(slow + rest), 1e-30)
    slow_share[_smoothed(alpha) > _LEAST_ALPHA_SHARE * _smoothed(rest)] = 1
    is_empty = (power < 0.1**2 * usual) | (hum > 30**2 * power)
    if channel in (*EEG, EOG):
        is_empty |= (power < 0.3**2 * usual) | (slow_share < _SLOW_SHARE_OF_NOISE)
    for name, blocks in (
        (HUM, (hum > 4 * power) & is_empty),
        (FAINT, power < _FAINT_SHARES[channel] ** 2 * usual),
    ):
        # One block that just misses the limit does not interrupt a fault.
        faults[name] = _lasting(
            _by_second((_smoothed(blocks, 3) > 0.5) & is_judged, seconds), _SHORTEST_FAULT
        )
    return faults, _by_second(slow_share, seconds)


def _marked(
    signal: Signal, source: ChannelSource, faults: Mapping[str, Array]
) -> tuple[Signal, ChannelSource]:
    is_off = np.any(list(faults.values()), axis=0)
    if not is_off.any():
        return signal, source
    if not is_off.all():
        is_off = ~_lasting(~is_off, min(_SHORTEST_PAUSE, int(np.diff(runs(~is_off)).max())))
    spans, end = runs(is_off), len(signal.stored)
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
        is_off = _lasting(np.any(list(faults.values()), axis=0), _SHORTEST_FADE) | np.all(belts, axis=0)
        faults |= {name: faults[name] & is_off for name in (HUM, FAINT) if name in faults}
    # A lead that is noise all night has no better level of its own to go by, but the other leads tell.
    leads = {name: shares for name, (_, shares) in found.items() if name in EEG and shares is not None}
    if len(leads) > 1:
        has_eeg = np.max(list(leads.values()), axis=0) > _SLOW_SHARE_OF_EEG
        for name, shares in leads.items():
            is_noise = _lasting(shares < _SLOW_SHARE_OF_NOISE, _SHORTEST_FAULT)
            spans = [span for span in runs(is_noise).tolist() if has_eeg[slice(*span)].mean() > 0.5]
            found[name][0][NOISE] = _mask(tuple(spans), len(shares))
    return {name: _marked(*channels[name], faults) for name, (faults, _) in found.items()}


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
    return _lasting(~usable_seconds(signals, present, seconds), _SHORTEST_WITHOUT_SIGNAL)


def without_signal(signals: Mapping[str, Signal], seconds: int) -> Array:
    """For each second, whether too little is left to judge it: no EEG, no breathing, or nothing at all."""
    nothing = _lasting(~usable_seconds(signals, signals, seconds), _SHORTEST_WITHOUT_SIGNAL)
    return all_off(signals, EEG, seconds) | all_off(signals, BREATHING, seconds) | nothing
