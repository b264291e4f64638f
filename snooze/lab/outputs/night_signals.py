"""The signals that a scorer needs, thinned and packed for the night report."""

import base64
import math
from typing import Any

import numpy as np

from snooze.common.arrays import Array, ceil_div
from snooze.dsp import centre_and_spread, decimate, low_pass_taps
from snooze.records.channels import ABD, AIRFLOW, CHEST, CHIN, EEG, EOG, RATE, SAO2, Signal
from snooze.records.formats.stored_record import microvolts_per
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

_GROUPS = {
    **dict.fromkeys(EEG, "EEG"),
    EOG: "EOG",
    CHIN: "chin",
    AIRFLOW: "flow",
    CHEST: "belts",
    ABD: "belts",
    SAO2: "SpO2",
}
# One sample in this many is kept, which takes 2 MB for each hour.
_FACTORS = {"EEG": 2, "EOG": 4, "chin": 8, "flow": 8, "belts": 16, "SpO2": RATE}
_HOURS_IN_FULL = 10.5
_BLOCK = 256


def packed(name: str, values: Array, rate: float, **more: Any) -> dict[str, Any]:
    """A byte a value. Each block has a floor and a step, so an artefact blurs only one block."""
    blocks = np.pad(values.astype(np.float32), (0, -len(values) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    floors = blocks.min(axis=1, keepdims=True)
    steps = np.maximum((blocks.max(axis=1, keepdims=True) - floors) / 255, 1e-30)
    levels = np.rint((blocks - floors) / steps).astype(np.uint8).ravel()[: len(values)]
    arrays = {"levels": levels, "floors": floors.astype("<f4"), "steps": steps.astype("<f4")}
    encoded = {key: base64.b64encode(array.tobytes()).decode() for key, array in arrays.items()}
    return {"name": name, "rate": rate, "block": _BLOCK, **encoded, **more}


def _thinned(group: str, signal: Signal, factor: int) -> Array:
    if group == "SpO2":
        return Signal(signal.stored[::factor], signal.scale, signal.offset).values()
    if group != "chin":
        taps = low_pass_taps(0.42 * RATE / factor, 8 * factor + 1)
        return decimate(signal, taps, factor, minus=centre_and_spread(signal)[0])
    # Filtering would erase a muscle's bursts, so the distance between its extremes is kept.
    whole = np.pad(signal.stored, (0, -len(signal.stored) % factor), mode="edge")
    shifted = [whole[shift::factor] for shift in range(factor)]
    return (
        (np.maximum.reduce(shifted).astype(np.float32) - np.minimum.reduce(shifted)) * abs(signal.scale) / 2
    )


def signal_traces(recording: Recording) -> list[dict[str, Any]]:
    """A frontal, a central and an occipital lead, and the other channels that RERAs are scored by."""
    signals = recording.signals
    leads = []
    for left, right in zip(EEG[::2], EEG[1::2], strict=True):
        # The AASM recommends the right side.
        present = [name for name in (right, left) if name in signals]
        leads += sorted(present, key=lambda name: -round(signals[name].usable_share, 1))[:1]
    thinning = math.ceil(recording.duration_seconds / 3600 / _HOURS_IN_FULL)

    def trace(channel: str) -> dict[str, Any]:
        group = _GROUPS[channel]
        source = recording.sources[channel]
        factor = _FACTORS[group] * thinning
        values = _thinned(group, signals[channel].without_drift(), factor)[
            : ceil_div(recording.signal_length, factor)
        ]
        unit = "%" if group == "SpO2" else "\N{MICRO SIGN}V" if microvolts_per(source.unit) else source.unit
        spread = centre_and_spread(signals[channel])[1]
        return packed(
            channel,
            values,
            RATE / factor,
            label={"flow": source.label, "SpO2": "SpO2"}.get(group, channel),
            group=group,
            unit=unit,
            spread=spread,
            off=[span[:2] for span in source.off],
        )

    return thread_map(
        trace, [name for name in _GROUPS if name in leads or (name in signals and name not in EEG)]
    )
