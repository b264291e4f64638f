"""One entrance for every format."""

from collections.abc import Collection, Mapping
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.records.channel_names import channel_named, list_labels, might_be, rank_channels
from snooze.records.deriving import Deriver, notes_on
from snooze.records.locate import EDF_SUFFIXES, locate
from snooze.records.recording import CHANNELS, ECG, EEG, SAO2, Recording
from snooze.records.stored import StoredRecord
from snooze.records.wfdb_signals import open_wfdb
from snooze.system.files import StrPath


def open_record(record: StrPath) -> StoredRecord:
    path = locate(record)
    if path.suffix.lower() in EDF_SUFFIXES:
        from snooze.records.edf_signals import open_edf

        return open_edf(path)
    return open_wfdb(path)


def load_recording(record: StrPath, *, channels: Mapping[str, str] | None = None) -> Recording:
    """A record's signals. What was repaired is listed in its `warnings`; nothing is printed."""
    stored = open_record(record)
    recording = read_signals(stored, channels or {})
    check_usable(stored, recording, channels or {})
    return recording


def check_usable(stored: StoredRecord, recording: Recording, overrides: Mapping[str, str]) -> None:
    """Refuse a record with nothing but ECG and SaO2, unless the user picked the channels."""
    if set(recording.signals) - (set() if any(overrides.values()) else {ECG, SAO2}):
        return
    dead = [channel for channel in recording.sources if channel not in recording.signals]
    raise SnoozeError(
        f"{stored.path}: no usable EEG, EOG, chin or breathing channel among {list_labels(stored.signals)}"
        + (f" ({', '.join(dead)}: flat or invalid throughout)" if dead else "")
        + "; name one with --channel NAME=LABEL, as in --channel 'C3-M2=EEG 1'"
    )


def read_signals(stored: StoredRecord, overrides: Mapping[str, str]) -> Recording:
    try:
        ranked, refused = rank_channels(stored.signals, overrides)
    except UsageError:
        raise
    except SnoozeError as error:
        raise SnoozeError(f"{stored.path}: {error}") from None
    deriver = Deriver(stored)
    derived = deriver.channels(ranked)
    used = {index for one in derived.values() for index in (one.pick.signal, one.pick.reference)}
    unused = {index: signal for index, signal in enumerate(stored.signals) if index not in used}
    signals = {channel: one.signal for channel, one in derived.items() if one.signal}
    # One EEG lead can stand in for another, and what was left out on purpose is not missed.
    settled = {
        *signals,
        *map(channel_named, overrides),
        *(EEG if set(EEG) & set(signals) else EEG[:2] + EEG[3:]),
    }
    tried = {pick.signal for picks in ranked.values() for pick in picks}
    spare = [signal for index, signal in unused.items() if index not in tried]
    notes = [note for channel, one in derived.items() for note in notes_on(channel, one)]
    return Recording(
        name=stored.path.stem,
        signals=signals,
        sample_count=stored.sample_count,
        sampling_frequency=stored.sampling_frequency,
        sources={channel: one.source for channel, one in derived.items()},
        unused=tuple(
            f"{one.label} ({refused[n]})" if n in refused else one.label for n, one in unused.items()
        ),
        warnings=(*stored.warnings, *deriver.checksum_notes(), *notes),
        start=stored.start,
        might_be={
            name: found for name in CHANNELS if name not in settled and (found := might_be(name, spare))
        },
    )


def fingerprint(files: Collection[Path]) -> list[tuple[str, int, int]]:
    """Changes when any of the files is rewritten, without reading them."""
    return [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def mapping_lines(recording: Recording) -> list[str]:
    """Which label was taken for each channel; nothing for a file that uses the Challenge's names."""
    if all(source.label == channel for channel, source in recording.sources.items()):
        return []
    return [f"{channel} <- {source.label}" for channel, source in recording.sources.items()]
