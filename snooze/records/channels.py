"""The Challenge's channels, and one channel's samples."""

from dataclasses import dataclass, replace

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import at_least, covered

RATE = 200
LONGEST_HOURS = 48

EEG = ("F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1")
EOG = "E1-M2"
CHIN = "Chin1-Chin2"
SAO2 = "SaO2"
ECG = "ECG"
BREATHING = ABD, CHEST, AIRFLOW = ("ABD", "CHEST", "AIRFLOW")
CHANNELS = (*EEG, EOG, CHIN, *BREATHING, SAO2, ECG)


@dataclass(frozen=True)
class Signal:
    """One channel at 200 Hz, kept as stored: a night of 16-bit integers is half the size of floats.

    `gaps` has the (start, stop) sample of each stretch that had no valid reading and was filled in.
    `off` has those in which the sensor was off, for that or any other reason. `drift` has those in which
    an EEG lead sways with sweat.
    """

    stored: Array
    scale: float = 1.0
    offset: float = 0.0
    gaps: Array | None = None
    off: Array | None = None
    drift: Array | None = None

    def values(self, start: int = 0, stop: int | None = None) -> Array:
        """A new float32 array in the Challenge's units: % for SaO2, mV for ECG, otherwise uV."""
        values = self.stored[start:stop].astype(np.float32)
        if self.scale != 1:
            values *= np.float32(self.scale)
        if self.offset:
            values += np.float32(self.offset)
        return values

    def opening(self, length: int) -> "Signal":
        """Return the first so many samples, with the spans cut to them."""

        def cut(spans: Array | None) -> Array | None:
            inside = None if spans is None else at_least(spans.clip(0, length), 1)
            return inside if inside is not None and len(inside) else None

        return Signal(
            self.stored[:length], self.scale, self.offset, *map(cut, (self.gaps, self.off, self.drift))
        )

    @property
    def usable_share(self) -> float:
        length = len(self.stored)
        return 1.0 if self.off is None else 1 - float(np.diff(self.off.clip(0, length)).sum()) / length

    def is_off(self, count: int, step: float = RATE) -> Array:
        """Whether the sensor is off, for each of `count` stretches of `step` samples."""
        if self.off is None:
            return np.zeros(count, bool)
        spans = np.rint(self.off / step).astype(int)
        spans[self.off >= len(self.stored)] = count
        return covered(spans, count)

    def bridged(self) -> "Signal":
        """Filter out any drift, and fill the spans that are off with a mirror image of what is beside them.

        Running levels and a night's statistics then reflect the working sensor alone. Whatever is
        computed within those spans must still be discarded.
        """
        if self.drift is not None:
            return self.without_drift().bridged()
        if self.off is None or not self.usable_share:
            return self
        stored = self.stored.copy()
        edges = [0, *self.off.clip(0, len(stored)).ravel().tolist(), len(stored)]
        for index in range(1, len(edges) - 1, 2):
            earlier, start, stop, later = edges[index - 1 : index + 3]
            middle = start if earlier == start else stop if stop == later else (start + stop) // 2
            if middle > start:
                before = self.stored[max(earlier, 2 * start - middle) : start]
                stored[start:middle] = np.pad(before, (0, middle - start), mode="symmetric")[len(before) :]
            if stop > middle:
                after = self.stored[stop : min(later, 2 * stop - middle)]
                stored[middle:stop] = np.pad(after, (stop - middle, 0), mode="symmetric")[: stop - middle]
        return replace(self, stored=stored)

    def without_drift(self) -> "Signal":
        """Within those spans, what is slower than about 0.45 Hz is taken out, and the mean is kept."""
        if self.drift is None:
            return self
        stored = self.stored.astype(np.float32)
        margin = 10 * RATE
        for start, stop in self.drift.tolist():
            part = stored[start:stop]
            padded = np.pad(part - part.mean(), margin, mode="reflect", reflect_type="odd")
            length = 1 << len(padded).bit_length()
            gains = np.interp(np.fft.rfftfreq(length, 1 / RATE), (0.35, 0.55), (1, 0)).astype(np.float32)
            slow = np.fft.irfft(np.fft.rfft(padded, length) * gains, length)[margin : margin + len(part)]
            # The filter fades in and out, except at the recording's own ends.
            fade = np.interp(
                np.arange(len(part)),
                (0, 1000, len(part) - 1000, len(part)),
                (start == 0, 1, 1, stop == len(stored)),
            )
            part -= slow * fade.astype(np.float32)
        return replace(self, stored=stored, drift=None)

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
    clipped: tuple[tuple[float, float], ...] = ()
    off: tuple[tuple[float, float, str], ...] = ()  # each with its main cause


def length_at_200_hz(sample_count: int, sampling_frequency: float) -> int:
    return max(1, round(sample_count * RATE / sampling_frequency))
