"""A whole night's signals, small enough to travel inside its report."""

import base64
from typing import Any

import numpy as np

from snooze.arrays import Array, ceil_div
from snooze.dsp import centre_and_spread, decimate, low_pass_taps
from snooze.records.recording import BREATHING, CHIN, ECG, EEG, EOG, RATE, SAO2, Recording, Signal
from snooze.system.threads import thread_map

# One sample in this many is kept.
_FACTORS = {**dict.fromkeys(EEG, 3), EOG: 8, CHIN: 20, **dict.fromkeys(BREATHING, 20), SAO2: RATE, ECG: 5}
_BLOCK = 256


def packed(name: str, values: Array, rate: float, **more: Any) -> dict[str, Any]:
    """A byte a value. Each block has its own floor and step, so an artefact blurs only its own block."""
    blocks = np.pad(values.astype(np.float32), (0, -len(values) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    floors = blocks.min(axis=1, keepdims=True)
    steps = np.maximum((blocks.max(axis=1, keepdims=True) - floors) / 255, 1e-30)
    levels = np.rint((blocks - floors) / steps).astype(np.uint8).ravel()[: len(values)]
    arrays = {"levels": levels, "floors": floors.astype("<f4"), "steps": steps.astype("<f4")}
    encoded = {key: base64.b64encode(array.tobytes()).decode() for key, array in arrays.items()}
    return {"name": name, "rate": rate, "block": _BLOCK, **encoded, **more}


def _thinned(channel: str, signal: Signal) -> Array:
    factor = _FACTORS[channel]
    if channel == SAO2:
        return Signal(signal.stored[::factor], signal.scale, signal.offset).values()
    centre = centre_and_spread(signal)[0]
    if channel not in (CHIN, ECG):
        return decimate(signal, low_pass_taps(0.42 * RATE / factor, 8 * factor + 1), factor, minus=centre)
    # Filtering would erase a muscle's bursts and the heart's beats, so their extremes are kept.
    whole = np.pad(signal.stored, (0, -len(signal.stored) % factor), mode="edge")
    lowest, highest = whole[::factor].copy(), whole[::factor].copy()
    for shift in range(1, factor):
        np.minimum(lowest, whole[shift::factor], out=lowest)
        np.maximum(highest, whole[shift::factor], out=highest)
    low, high = (Signal(one, signal.scale, signal.offset - centre).values() for one in (lowest, highest))
    return np.abs(high - low) if channel == CHIN else np.where(np.abs(high) > np.abs(low), high, low)


def signal_traces(recording: Recording) -> list[dict[str, Any]]:
    """One EEG lead, central if there is one, and every other channel."""
    lead = next((name for name in (*EEG[2:], *EEG[:2]) if name in recording.signals), None)

    def trace(channel: str) -> dict[str, Any]:
        values = _thinned(channel, recording.signals[channel])[
            : ceil_div(recording.signal_length, _FACTORS[channel])
        ]
        name = f"{channel} envelope" if channel == CHIN else channel
        return packed(name, values, RATE / _FACTORS[channel], percent=channel == SAO2)

    return thread_map(trace, [name for name in recording.signals if name == lead or name not in EEG])
