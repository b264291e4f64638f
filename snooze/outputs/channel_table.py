"""A recording's channel mapping, for `snooze inspect` and the night report."""

from collections.abc import Sequence

from snooze.records.channels import CHANNELS
from snooze.records.recording import Recording

_STRETCHES_SHOWN = 3


def _stretches(spans: Sequence[tuple[float, float]]) -> str:
    if not spans:
        return "-"
    shown = ", ".join(f"{start:g}-{stop:g} s" for start, stop in spans[:_STRETCHES_SHOWN])
    total = sum(stop - start for start, stop in spans)
    return shown + (f", ... ({len(spans)} stretches, {total:g} s)" if len(spans) > _STRETCHES_SHOWN else "")


def channel_rows(recording: Recording) -> list[list[str]]:
    """A heading, then a row for each of the Challenge's channels."""
    rows = [["channel", "label in the file", "rate", "unit", "flat", "missing"]]
    for channel in CHANNELS:
        if source := recording.sources.get(channel):
            rate = f"{source.sampling_frequency:g} Hz"
            rows.append(
                [
                    channel,
                    source.label,
                    rate,
                    source.unit or "-",
                    _stretches(source.flat),
                    _stretches(source.missing),
                ]
            )
        else:
            rows.append([channel, "(absent)", "", "", "", ""])
    return rows
