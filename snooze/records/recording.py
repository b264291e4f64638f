"""The one form that every file takes before a method sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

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

    Signals are at 200 Hz. `sample_count` and `sampling_frequency` are the record's own, and
    describe its labels and its predictions.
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

    @property
    def duration_seconds(self) -> float:
        return self.sample_count / self.sampling_frequency

    @property
    def signal_length(self) -> int:
        return length_at_200_hz(self.sample_count, self.sampling_frequency)


def length_at_200_hz(sample_count: int, sampling_frequency: float) -> int:
    return max(1, round(sample_count * RATE / sampling_frequency))
