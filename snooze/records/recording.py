"""A night of signals: the one form that every file takes before a method sees it."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.tasks import Labels
from snooze.errors import SnoozeError, SnoozeWarning, UsageError
from snooze.records import quality
from snooze.records.channels import (
    BREATHING,
    CHANNELS,
    ECG,
    EEG,
    RATE,
    SAO2,
    ChannelSource,
    Signal,
    length_at_200_hz,
)
from snooze.records.formats import in_memory, open_record
from snooze.records.formats.stored_record import StoredRecord, StoredSignal
from snooze.records.montage.channel_loader import ChannelLoader, notes_on, notes_on_time_off
from snooze.records.montage.selection import (
    channel_named,
    duplicate_notes,
    list_labels,
    might_be,
    rank_channels,
)
from snooze.records.provenance import OTHER, provenance_of
from snooze.records.start_time import Start
from snooze.system.files import StrPath

# A method of your own can import these from here.
__all__ = ["BREATHING", "RATE", "Recording", "Signal"]


class _TakingWarnings(type):
    """A user's code may give `warnings` to the constructor or to `dataclasses.replace`; they become notes."""

    def __call__(cls, *values: Any, **named: Any) -> Any:
        if "warnings" in named:
            named["notes"] = tuple(map(Note, named.pop("warnings")))
        return super().__call__(*values, **named)


@dataclass(frozen=True)
class Recording(metaclass=_TakingWarnings):
    """A night's usable channels under their Challenge names.

    Get one from `read_record`, `Recording.from_mne` or `Recording.from_arrays`.

    Attributes:
        name: The record's.
        signals: By channel. `signals["ABD"].values()` gives float32 at 200 Hz, in % for SaO2, mV for ECG
            and otherwise uV, where the source's unit is a voltage.
        sample_count: The length of its labels and its predictions.
        sampling_frequency: Theirs, in Hz.
        labels: The reference scoring, or None. `labels.arousals` is 1 for a target, 0 for none and -1
            where unscored. `labels.stages` is 0 for W, 1 to 3 for N1 to N3, 4 for REM and -1 where
            unstaged. `labels.apneas` is 0 for none, 1 in an obstructive apnea or a hypopnea, 2 in a central
            or mixed apnea, and -1 where unscored. These two are None if they were not scored at all.
        warnings: What was repaired or guessed.
    """

    name: str
    signals: Mapping[str, Signal]
    sample_count: int
    sampling_frequency: float = RATE
    labels: Labels | None = None
    sources: Mapping[str, ChannelSource] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()  # on the signals
    start: Start = field(default_factory=Start)
    might_be: Mapping[str, Sequence[str]] = field(default_factory=dict)  # unused labels, by absent channel
    provenance: str = OTHER
    path: Path | None = None  # its header or EDF file

    @classmethod
    def from_arrays(
        cls,
        signals: Mapping[str, ArrayLike],
        sampling_frequency: float | Mapping[str, float],
        *,
        units: Mapping[str, str] | None = None,
        channels: Mapping[str, str] | None = None,
        name: str = "recording",
        start: datetime | None = None,
    ) -> "Recording":
        """Make a recording from arrays that begin at the same moment.

        Args:
            signals: One-dimensional arrays by label. Labels are understood as in a file, so "Thorax" and
                "EEG C3-A2" will do. NaN marks an invalid sample.
            sampling_frequency: In Hz: one for all, which predictions then share, or one for each label,
                in which case predictions are at 200 Hz.
            units: By label, such as "uV", "mV" or "V". Models are blind to gain, so these matter only
                where two signals are subtracted. Saturation may be a percentage or a fraction.
            channels: As for `read_record`.
            name: For messages and the summary.
            start: The clock time of the first sample.

        Raises:
            SnoozeError: The arrays differ in duration, lack a rate, or hold no usable channel.

        Warns:
            SnoozeWarning: For each repair and each guess.
        """
        stored = in_memory.from_arrays(signals, sampling_frequency, units or {}, name)
        return _checked_with_warnings(replace(stored, start=Start.at(start)) if start else stored, channels)

    @classmethod
    def from_mne(
        cls, raw: Any, *, channels: Mapping[str, str] | None = None, name: str | None = None
    ) -> "Recording":
        """Make a recording from MNE-Python's data. Predictions then have one value for each of its samples.

        Args:
            raw: An `mne.io.Raw`, which is not changed. Channels in `info["bads"]` are left out, and its
                annotations are not read.
            channels: As for `read_record`.
            name: For messages and the summary. The default is its file's name.

        Raises:
            SnoozeError: It is no `Raw`, or holds no usable channel.

        Warns:
            SnoozeWarning: For each repair and each guess.
        """
        return _checked_with_warnings(in_memory.from_mne(raw, name), channels)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was repaired or guessed, in the signals and in the labels."""
        of_labels = self.labels.notes if self.labels else ()
        return tuple(note.in_full for note in (*self.notes, *of_labels))

    def without_labels(self) -> "Recording":
        """Return the night with nothing that tells how it was scored, as a model must be given it."""
        plain = {attribute.name: getattr(self, attribute.name) for attribute in fields(Recording)}
        return replace(Recording(**plain), labels=None, path=None)

    @cached_property
    def without_signal(self) -> Array:
        """For each second, whether every EEG lead or every breathing signal is off."""
        if not self.signals:
            # A night that was read without its signals shows nothing to be off.
            return np.zeros(math.ceil(self.duration_seconds), bool)
        return quality.without_signal(self.signals, math.ceil(self.duration_seconds))

    def middles_of_seconds(self) -> Array:
        """The index of the sample in the middle of each second, for thinning labels and predictions."""
        middles = (np.arange(math.ceil(self.duration_seconds)) + 0.5) * self.sampling_frequency
        return np.minimum(middles.astype(np.intp), self.sample_count - 1)

    def opening(self, seconds: int) -> "Recording":
        """Return the first so many `seconds` of the signals, without labels."""
        length = min(self.signal_length, seconds * RATE)
        signals = {name: signal.opening(length) for name, signal in self.signals.items()}
        return Recording(self.name, signals, length, sources=self.sources)

    @property
    def duration_seconds(self) -> float:
        """Its length in seconds."""
        return self.sample_count / self.sampling_frequency

    @property
    def signal_length(self) -> int:
        """The length of each signal, in samples at 200 Hz."""
        return length_at_200_hz(self.sample_count, self.sampling_frequency)


def _checked_with_warnings(stored: StoredRecord, channels: Mapping[str, str] | None) -> Recording:
    recording = replace(read_signals(stored, channels or {}), name=str(stored.path))
    check_usable(stored, recording, channels or {})
    for note in recording.warnings:
        warnings.warn(f"{recording.name}: {note}", SnoozeWarning, stacklevel=3)
    return recording


def load_recording(record: StrPath | StoredRecord, *, channels: Mapping[str, str] | None = None) -> Recording:
    """Read a record's signals. What was repaired is listed in its `warnings`; nothing is printed."""
    stored = record if isinstance(record, StoredRecord) else open_record(record)
    recording = read_signals(stored, channels or {})
    check_usable(stored, recording, channels or {})
    return recording


def check_usable(stored: StoredRecord, recording: Recording, overrides: Mapping[str, str]) -> None:
    """Refuse a record with nothing but ECG and SaO2, unless the user picked the channels."""
    if set(recording.signals) - (set() if any(overrides.values()) else {ECG, SAO2}):
        return
    dead = [channel for channel in recording.sources if channel not in recording.signals]
    defects = [f"{signal.label!r}: {signal.defect}" for signal in stored.signals if signal.defect]
    raise SnoozeError(
        f"{stored.path}: no usable EEG, EOG, chin or breathing channel among {list_labels(stored.signals)}"
        + (f" ({', '.join(dead)}: flat or invalid throughout)" if dead else "")
        + (
            f"; {'; '.join(defects[:3])}"
            if defects
            else "; name one with --channel NAME=LABEL, as in --channel 'C3-M2=EEG 1'"
        )
    )


def read_signals(stored: StoredRecord, overrides: Mapping[str, str]) -> Recording:
    try:
        ranked, refused = rank_channels(stored.signals, overrides)
    except UsageError:
        raise
    except SnoozeError as error:
        raise SnoozeError(f"{stored.path}: {error}") from None
    loader = ChannelLoader(stored)
    derived = loader.channels(ranked)
    used = {
        index
        for loaded in derived.values()
        for index in (loaded.derivation.signal, loaded.derivation.reference, *loaded.stand_ins)
    }
    unused = {index: signal for index, signal in enumerate(stored.signals) if index not in used}
    signals = {channel: loaded.signal for channel, loaded in derived.items() if loaded.signal}
    tried = {derivation.signal for derivations in ranked.values() for derivation in derivations}
    spare = [signal for index, signal in unused.items() if index not in tried]
    taken = {channel: loaded.derivation.signal for channel, loaded in derived.items()}
    repairs = [*stored.warnings, *loader.checksum_notes(), *duplicate_notes(stored.signals, taken, overrides)]
    for channel, loaded in derived.items():
        repairs += notes_on(channel, loaded)
    repairs += notes_on_time_off(derived, math.ceil(stored.duration_seconds))
    return Recording(
        name=stored.path.stem,
        signals=signals,
        sample_count=stored.sample_count,
        sampling_frequency=stored.sampling_frequency,
        sources={channel: loaded.source for channel, loaded in derived.items()},
        unused=tuple(
            f"{signal.label} ({refused[n]})" if n in refused else signal.label for n, signal in unused.items()
        ),
        notes=tuple(map(Note, repairs)),
        start=stored.start,
        provenance=provenance_of(stored.path) if stored.files else OTHER,
        path=stored.path.absolute() if stored.files else None,
        might_be=_might_be(_missed_channels(signals, overrides), spare),
    )


def _missed_channels(present: Collection[str], overrides: Mapping[str, str]) -> list[str]:
    """One EEG lead can stand in for another, and what was left out on purpose is not missed."""
    needless_leads = EEG if set(EEG) & set(present) else EEG[:2] + EEG[3:]
    settled = {*present, *map(channel_named, overrides), *needless_leads}
    return [channel for channel in CHANNELS if channel not in settled]


def _might_be(channels: Sequence[str], spare: Sequence[StoredSignal]) -> dict[str, Sequence[str]]:
    return {channel: found for channel in channels if (found := might_be(channel, spare))}


def mapping_lines(recording: Recording) -> list[str]:
    """Which label was taken for each channel; nothing for a file that uses the Challenge's names."""
    if all(source.label == channel for channel, source in recording.sources.items()):
        return []
    return [f"{channel} <- {source.label}" for channel, source in recording.sources.items()]
