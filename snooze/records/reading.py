"""One entrance for every format."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.records.channel_names import Pick, list_labels, pick_channels
from snooze.records.conditioning import condition
from snooze.records.locate import EDF_SUFFIXES, locate
from snooze.records.recording import ECG, SAO2, Recording, Signal, Source, length_at_200_hz
from snooze.records.stored import StoredRecord
from snooze.records.wfdb_signals import open_wfdb
from snooze.system.files import StrPath
from snooze.system.threads import thread_map

_FLAT_SECONDS_WORTH_A_WARNING = 120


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
        picks, refused = pick_channels(stored.signals, overrides)
    except UsageError:
        raise
    except SnoozeError as error:
        raise SnoozeError(f"{stored.path}: {error}") from None
    wanted = sorted(
        {index for pick in picks.values() for index in (pick.signal, pick.reference) if index is not None}
    )
    digital = dict(zip(wanted, stored.load(wanted), strict=True)) if wanted else {}
    length = length_at_200_hz(stored.sample_count, stored.sampling_frequency)

    def derive(channel: str) -> tuple[Signal | None, Source]:
        pick = picks[channel]
        signal, source = condition(channel, stored.signals[pick.signal], digital[pick.signal], length)
        if signal and pick.sign < 0:
            return Signal(signal.stored, -signal.scale, -signal.offset), replace(
                source, label=f"-({source.label})"
            )
        if signal and pick.reference is not None:
            reference, other = condition(
                channel, stored.signals[pick.reference], digital[pick.reference], length
            )
            difference = signal.values() - reference.values() if reference else None
            # Two copies of one lead cancel; the lead alone is then the signal.
            if difference is not None and difference.min() < difference.max():
                label, missing = f"{source.label} minus {other.label}", source.missing + other.missing
                return Signal(difference), replace(source, label=label, missing=tuple(sorted(set(missing))))
        return signal, source

    derived = dict(zip(picks, thread_map(derive, picks), strict=True))
    notes = [note for channel, found in derived.items() for note in _notes(channel, picks[channel], *found)]
    return Recording(
        name=stored.path.stem,
        signals={channel: signal for channel, (signal, _) in derived.items() if signal},
        sample_count=stored.sample_count,
        sampling_frequency=stored.sampling_frequency,
        sources={channel: source for channel, (_, source) in derived.items()},
        unused=tuple(
            f"{signal.label} ({refused[index]})" if index in refused else signal.label
            for index, signal in enumerate(stored.signals)
            if index not in digital
        ),
        warnings=(*stored.warnings, *notes),
        start=stored.start,
    )


def _notes(channel: str, pick: Pick, signal: Signal | None, source: Source) -> Iterator[str]:
    if signal is None:
        yield f"{channel} is {'invalid' if source.missing else 'flat'} throughout and is treated as absent"
        return
    if pick.is_stand_in:
        yield f"{source.label!r} stands in for {channel}"
    if missing := sum(stop - start for start, stop in source.missing):
        yield f"{channel} has {missing:g} s of invalid samples, which were filled in"
    if (flat := sum(stop - start for start, stop in source.flat)) >= _FLAT_SECONDS_WORTH_A_WARNING:
        yield f"{channel} is flat for {flat:g} s"


def fingerprint(files: Collection[Path]) -> list[tuple[str, int, int]]:
    """Changes when any of the files is rewritten, without reading them."""
    return [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def mapping_lines(recording: Recording) -> list[str]:
    """Which label was taken for each channel; nothing for a file that uses the Challenge's names."""
    if all(source.label == channel for channel, source in recording.sources.items()):
        return []
    return [f"{channel} <- {source.label}" for channel, source in recording.sources.items()]
