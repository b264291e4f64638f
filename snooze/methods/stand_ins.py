"""What a method is given in place of a channel that the record lacks."""

import shlex
from collections.abc import Callable, Sequence

from snooze.arrays import Array
from snooze.records.channels import EEG, Signal
from snooze.records.recording import Recording
from snooze.system.threads import thread_map


def source_of(channel: str, recording: Recording) -> str | None:
    """The channel itself, else the nearest EEG lead for an EEG lead, else None: neutral."""
    if channel in recording.signals:
        return channel
    leads = [lead for lead in EEG if lead in recording.signals]
    if channel not in EEG or not leads:
        return None
    row, side = divmod(EEG.index(channel), 2)
    return min(leads, key=lambda lead: (abs(EEG.index(lead) // 2 - row), EEG.index(lead) % 2 != side))


def fill_channels(
    rows: Array, channels: Sequence[str], recording: Recording, compute: Callable[[str, Signal], Array]
) -> None:
    """Set rows[i] to what `compute` makes of channel i, from its start. Neutral rows are left alone."""
    sources = [source_of(channel, recording) for channel in channels]

    def fill(source: str) -> None:
        values = compute(source, recording.signals[source])
        for row in (rows[index] for index, name in enumerate(sources) if name == source):
            row[: len(values)] = values

    thread_map(fill, dict.fromkeys(filter(None, sources)))


def describe_stand_ins(channels: Sequence[str], recording: Recording) -> list[str]:
    absent: dict[str | None, list[str]] = {}
    for channel in channels:
        if channel not in recording.signals:
            absent.setdefault(source_of(channel, recording), []).append(channel)
    return [
        f"absent {', '.join(names)}: " + (f"{source} stands in" if source else "a neutral value stands in")
        for source, names in absent.items()
    ] + [
        f"{channel} might be among the unused {', '.join(labels)}; to take the first, add "
        f"--channel {shlex.quote(f'{channel}={labels[0]}')}"
        for channel, labels in recording.might_be.items()
        if channel in channels
    ]
