"""The Challenge's channels, and one channel's samples."""

from dataclasses import dataclass

import numpy as np

from snooze.arrays import Array

RATE = 200
LONGEST_HOURS = 48

EEG = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
EOG, CHIN, SAO2, ECG = "E1-M2", "Chin1-Chin2", "SaO2", "ECG"
BREATHING = ABD, CHEST, AIRFLOW = ("ABD", "CHEST", "AIRFLOW")
CHANNELS = (*EEG, EOG, CHIN, *BREATHING, SAO2, ECG)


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
class ChannelSource:
    """Where in the file a channel came from. Stretches are (start, stop) in seconds."""

    label: str
    sampling_frequency: float
    unit: str
    flat: tuple[tuple[float, float], ...] = ()
    missing: tuple[tuple[float, float], ...] = ()


def length_at_200_hz(sample_count: int, sampling_frequency: float) -> int:
    return max(1, round(sample_count * RATE / sampling_frequency))
