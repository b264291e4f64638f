"""A whole simulated night, from a seed."""

import numpy as np

from snooze.common.spans import Annotation
from snooze.labels.rule import labels_from_events
from snooze.records.channels import CHANNELS, ECG, RATE, Signal
from snooze.records.provenance import SIMULATED
from snooze.records.recording import Recording
from snooze.simulation.breathing import breath_phase, breathing_signals
from snooze.simulation.heart import ecg_signal, heartbeats
from snooze.simulation.physiology import Physiology
from snooze.simulation.scalp import scalp_signals
from snooze.simulation.timeline import draw_timeline


def night_name(seed: int, number: int) -> str:
    return f"sim{seed}-{number:04d}"


def simulate_night(*, seed: int, number: int = 1, hours: float = 7.7) -> tuple[Recording, list[Annotation]]:
    """Night `number` of a seed's cohort, with its labels, and the events they come from."""
    for_timeline, for_body, for_breathing, for_heart, for_scalp = np.random.default_rng([seed, number]).spawn(
        5
    )
    seconds = round(hours * 3600)
    timeline = draw_timeline(for_timeline, seconds)
    body = Physiology(for_body, timeline)
    phase = breath_phase(for_breathing, body)
    beats = heartbeats(for_heart, body, phase)
    values = scalp_signals(for_scalp, body, beats) | breathing_signals(for_breathing, body, phase)
    values[ECG] = ecg_signal(for_heart, body, beats)
    events = timeline.scored_events()
    signals = {channel: Signal(values[channel]) for channel in CHANNELS}
    labels = labels_from_events(events, seconds * RATE)
    return Recording(
        night_name(seed, number), signals, seconds * RATE, labels=labels, provenance=SIMULATED
    ), events
