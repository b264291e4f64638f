"""What a method is given in place of a channel that the record lacks."""

import shlex
from collections.abc import Callable, Sequence

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.records.channels import EEG, Signal
from snooze.records.recording import Recording
from snooze.system.threads import thread_map


def sources_of(channel: str, recording: Recording) -> list[str]:
    """The channel itself if the record has it, and for an EEG lead, the other leads from the nearest on."""
    if channel not in EEG:
        return [channel] if channel in recording.signals else []
    row, side = divmod(EEG.index(channel), 2)
    leads = [lead for lead in EEG if lead in recording.signals]
    return sorted(leads, key=lambda lead: (abs(EEG.index(lead) // 2 - row), EEG.index(lead) % 2 != side))


def source_of(channel: str, recording: Recording) -> str | None:
    """The first of `sources_of`, or None where a neutral value must stand in."""
    return next(iter(sources_of(channel, recording)), None)


def fill_channels(
    rows: Array, channels: Sequence[str], recording: Recording, compute: Callable[[str, Signal], Array]
) -> None:
    """Set rows[i] to what `compute` makes of channel i, from its start. Neutral rows are left alone.

    Where a sensor is off, the nearest working EEG lead stands in for an EEG lead, and zeros for the rest.
    """
    sources = [source_of(channel, recording) for channel in channels]

    def fill(source: str) -> None:
        values = compute(source, recording.signals[source].bridged())
        for row in (rows[index] for index, name in enumerate(sources) if name == source):
            row[: len(values)] = values

    def is_off(name: str) -> Array:
        return recording.signals[name].is_off(rows.shape[1], recording.signal_length / rows.shape[1])

    thread_map(fill, dict.fromkeys(filter(None, sources)))
    for row, channel, source in zip(rows, channels, sources, strict=True):
        if source and recording.signals[source].off is not None:
            is_empty = is_off(source)
            for lead in (lead for lead in sources_of(channel, recording) if lead in channels):
                is_taken = is_empty & ~is_off(lead)
                row[is_taken] = rows[channels.index(lead)][is_taken]
                is_empty &= ~is_taken
            row[is_empty] = 0


def describe_stand_ins(channels: Sequence[str], recording: Recording) -> list[Note]:
    """Give one warning for the channels that are absent, and one for each that an unused signal might be."""
    absent = {name: source_of(name, recording) for name in channels if name not in recording.signals}
    parts = []
    for source in dict.fromkeys(absent.values()):
        names = ", ".join(name for name in absent if absent[name] == source).replace(", ".join(EEG), "EEG")
        parts.append(f"{source} stands in for {names}" if source else f"the model runs without {names}")
    notes = [Note(f"{' and '.join(parts)}, so expect less accuracy")] if parts else []
    for channel, labels in recording.might_be.items():
        if channel in channels:
            flag = f"--channel {shlex.quote(f'{channel}={labels[0]}')}"
            notes.append(
                Note(
                    f"{channel} might be among the unused {', '.join(labels)}; to take the first, add {flag}"
                )
            )
    return notes
