"""The one form that every file takes before a method sees it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snooze.arrays import Array
from snooze.records.start import Start

RATE = 200
LONGEST_HOURS = 48

EEG = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
EOG, CHIN, SAO2, ECG = "E1-M2", "Chin1-Chin2", "SaO2", "ECG"
BREATHING = ABD, CHEST, AIRFLOW = ("ABD", "CHEST", "AIRFLOW")
CHANNELS = (*EEG, EOG, CHIN, *BREATHING, SAO2, ECG)

STAGES = ("W", "N1", "N2", "N3", "R")
WAKE, UNSTAGED = 0, -1
UNKNOWN = -1
NO_APNEA, OBSTRUCTIVE, CENTRAL = 0, 1, 2


@dataclass(frozen=True)
class Signal:
    """One channel at 200 Hz, kept as stored: a night of 16-bit integers is half the size of floats.

    `gaps` has the (start, stop) sample of each stretch that had no valid reading and was filled in.
    """

    stored: Array
    scale: float = 1.0
    offset: float = 0.0
    gaps: Array | None = None

    def values(self, start: int = 0, stop: int | None = None) -> Array:
        """A new float32 array in the Challenge's units: % for SaO2, mV for ECG, otherwise uV."""
        values = self.stored[start:stop].astype(np.float32)
        if self.scale != 1:
            values *= np.float32(self.scale)
        if self.offset:
            values += np.float32(self.offset)
        return values

    def zero_in_gaps(self) -> "Signal":
        if self.gaps is None:
            return self
        values = self.values()
        for start, stop in self.gaps.tolist():
            values[start:stop] = 0
        return Signal(values)


@dataclass(frozen=True)
class Source:
    """Where in the file a channel came from. Stretches are (start, stop) in seconds."""

    label: str
    sampling_frequency: float
    unit: str
    flat: tuple[tuple[float, float], ...] = ()
    missing: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Labels:
    """Reference scoring, a value a sample.

    `arousals` is 1 for a target, 0 for none and -1 where unscored. `stages` indexes STAGES, or is
    -1. `apneas` is 1 in an obstructive apnea or a hypopnea, 2 in a central or mixed apnea, and -1 where
    unscored. What was not scored at all is None, or for `arousals` all -1.
    """

    arousals: Array
    stages: Array | None = None
    apneas: Array | None = None

    @property
    def tasks(self) -> tuple[str, ...]:
        """Which of "arousal", "wake" and "apnea" are labelled anywhere."""
        arrays = {"arousal": self.arousals, "wake": self.stages, "apnea": self.apneas}
        return tuple(task for task, values in arrays.items() if values is not None and values.max() >= 0)

    def truth(self, task: str) -> Array:
        """For "arousal", "wake" or "apnea": 1 where it is so, 0 where not and -1 where that is unknown."""
        values = {"arousal": self.arousals, "wake": self.stages, "apnea": self.apneas}[task]
        if values is None:
            return np.full(len(self.arousals), UNKNOWN, np.int8)
        is_so = values == WAKE if task == "wake" else values > 0
        return is_so.view(np.int8) - (values < 0).view(np.int8)


@dataclass(frozen=True)
class Recording:
    """A night's usable channels under their Challenge names.

    Get one from `read_record`, `Recording.from_mne` or `Recording.from_arrays`.

    Attributes:
        name: The record's.
        signals: By channel. `signals["ABD"].values()` gives float32 at 200 Hz, in % for SaO2, mV for ECG
            and otherwise uV, where the source's unit is a voltage.
        sample_count: The length of its labels and its predictions.
        sampling_frequency: Theirs, in Hz.
        labels: The reference scoring, or None. `labels.arousals` is 1 for a target, 0 for none and -1
            where unscored.
        warnings: What was repaired or guessed.
    """

    name: str
    signals: Mapping[str, Signal]
    sample_count: int
    sampling_frequency: float = RATE
    labels: Labels | None = None
    sources: Mapping[str, Source] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    start: Start = field(default_factory=Start)
    might_be: Mapping[str, Sequence[str]] = field(default_factory=dict)  # unused labels, by absent channel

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
        from snooze.records import in_memory

        stored = in_memory.from_arrays(signals, sampling_frequency, units or {}, name)
        return in_memory.read(replace(stored, start=Start.at(start)) if start else stored, channels)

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
        from snooze.records import in_memory

        return in_memory.read(in_memory.from_mne(raw, name), channels)

    def middles_of_seconds(self) -> Array:
        """The index of the sample in the middle of each second, for thinning labels and predictions."""
        middles = (np.arange(math.ceil(self.duration_seconds)) + 0.5) * self.sampling_frequency
        return np.minimum(middles.astype(np.intp), self.sample_count - 1)

    @property
    def duration_seconds(self) -> float:
        """Its length in seconds."""
        return self.sample_count / self.sampling_frequency

    @property
    def signal_length(self) -> int:
        """The length of each signal, in samples at 200 Hz."""
        return length_at_200_hz(self.sample_count, self.sampling_frequency)


def length_at_200_hz(sample_count: int, sampling_frequency: float) -> int:
    return max(1, round(sample_count * RATE / sampling_frequency))
