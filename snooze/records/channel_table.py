"""A recording's channel mapping, for `snooze inspect` and the night report."""

import math
from collections.abc import Sequence

from snooze.records.channels import CHANNELS
from snooze.records.recording import Recording

_STRETCHES_SHOWN = 3


def _stretches(spans: Sequence[tuple[float, float, str]]) -> str:
    shown = ", ".join(f"{start:g}-{stop:g} s ({cause})" for start, stop, cause in spans[:_STRETCHES_SHOWN])
    more = len(spans) - _STRETCHES_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown or "-"


def channel_rows(recording: Recording) -> list[list[str]]:
    """A heading, then a row for each of the Challenge's channels."""
    rows = [["channel", "label in the file", "rate", "unit", "usable", "sensor off"]]
    for channel in CHANNELS:
        source = recording.sources.get(channel)
        signal = recording.signals.get(channel)
        if source is None:
            rows.append([channel, "(absent)", "", "", "", ""])
            continue
        # Rounded down, so that 100 % means all of it.
        usable = f"{math.floor(100 * signal.usable_share) if signal else 0} %"
        off = _stretches(source.off) if signal else "throughout"
        rows.append(
            [channel, source.label, f"{source.sampling_frequency:g} Hz", source.unit or "-", usable, off]
        )
    return rows
