"""The events that a model finds in a night by itself, with no person's scoring or review."""

from snooze.common.arrays import Array
from snooze.inference.estimates import Estimates
from snooze.metrics.detection import TARGET, target_spans
from snooze.metrics.timeline import build_timeline
from snooze.records.recording import Recording


def find_events(recording: Recording, estimates: Estimates) -> dict[str, Array]:
    """Return the spans in seconds of each kind of event that a usable output tells."""
    timeline = build_timeline(recording, estimates.side, estimates.thresholds)
    found = dict(timeline.estimated)
    if "arousal" in estimates.source_models:
        rate = recording.sampling_frequency
        threshold = estimates.thresholds["arousal"]
        found[TARGET] = target_spans(estimates.event_arousal, rate, threshold, timeline.left_out()) / rate
    return {kind: spans.clip(0, recording.duration_seconds) for kind, spans in found.items()}
