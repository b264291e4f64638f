"""Arrays and MNE objects, presented as a file would be, so that they get the same checks and repairs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.channels import RATE
from snooze.records.formats.stored_record import StoredRecord, StoredSignal, check_duration, check_rate
from snooze.records.start_time import Start

_INVALID = -(2**31)
_LARGEST = 2**23
_FIFF_VOLT = 107


def _largest(values: Array) -> float:
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0)) or 1.0


def _stored(
    name: str, signals: Sequence[StoredSignal], values_of: Callable[[int], Array], seconds: float, rate: float
) -> StoredRecord:
    """Floats become 24-bit integers, with NaN and infinities as invalid samples."""
    check_duration(Path(name), seconds)
    scaled = [
        replace(signal, scale=_largest(values_of(index)) / _LARGEST, invalid_value=_INVALID)
        for index, signal in enumerate(signals)
    ]

    def digital(index: int) -> Array:
        values = values_of(index)
        return np.where(np.isfinite(values), np.rint(values / scaled[index].scale), _INVALID).astype(np.int32)

    count = max(1, round(seconds * rate))
    return StoredRecord(Path(name), scaled, count, rate, lambda wanted: list(map(digital, wanted)), [])


def from_arrays(
    signals: Mapping[str, ArrayLike], rates: float | Mapping[str, float], units: Mapping[str, str], name: str
) -> StoredRecord:
    described = []
    arrays = []
    for label, given in signals.items():
        try:
            values: Array = np.ma.filled(np.ma.asarray(given, float), np.nan)
            rate = float(rates[label] if isinstance(rates, Mapping) else rates)
        except (KeyError, TypeError, ValueError):
            raise SnoozeError(
                f"{name}: {label!r} needs an array of numbers and a sampling frequency"
            ) from None
        if values.ndim != 1 or not len(values):
            raise SnoozeError(f"{name}: {label!r} has shape {values.shape}; give one value a sample")
        check_rate(Path(name), rate)
        described.append(StoredSignal(str(label), rate, units.get(label, "")))
        arrays.append(values)
    if not arrays:
        raise SnoozeError(f"{name}: no signal was given")
    lengths = {
        signal.label: len(values) / signal.sampling_frequency
        for signal, values in zip(described, arrays, strict=True)
    }
    slowest = min(signal.sampling_frequency for signal in described)
    if max(lengths.values()) - min(lengths.values()) > max(1, 1 / slowest):
        listed = ", ".join(f"{label} {seconds:g} s" for label, seconds in lengths.items())
        raise SnoozeError(
            f"{name}: the signals differ in length ({listed}); check their sampling frequencies"
        )
    rate = RATE if isinstance(rates, Mapping) else slowest
    return _stored(name, described, arrays.__getitem__, max(lengths.values()), rate)


def _rates_in_file(raw: Any) -> list[float]:
    """Each channel's rate in the EDF that MNE read, which it keeps privately. Otherwise, MNE's one rate."""
    rate = float(raw.info["sfreq"])
    with suppress(AttributeError, IndexError, KeyError, TypeError, ValueError):
        (header,) = raw._raw_extras
        (picks,) = raw._read_picks
        seconds = header["record_length"][0] / header["record_length"][1]
        rates = (header["n_samps"][header["sel"]][picks] / seconds).tolist()
        if len(rates) == len(raw.info["chs"]) and min(rates) > 0:
            return [min(stored_rate, rate) for stored_rate in rates]
    return [rate] * len(raw.info["chs"])


def from_mne(raw: Any, name: str | None) -> StoredRecord:
    if not all(hasattr(raw, attribute) for attribute in ("info", "n_times", "get_data", "first_time")):
        raise SnoozeError(f"expected an mne.io.Raw, and got {type(raw).__name__}")
    rate = float(raw.info["sfreq"])
    file = next(filter(None, raw.filenames), "recording")
    rates = _rates_in_file(raw)
    signals = [
        StoredSignal(
            channel["ch_name"],
            stored_rate,
            "V" if channel["unit"] == _FIFF_VOLT else "",
            defect="it is marked bad" if channel["ch_name"] in raw.info["bads"] else "",
        )
        for channel, stored_rate in zip(raw.info["chs"], rates, strict=True)
    ]
    # Read in one piece: MNE resamples an EDF's slower signals as it reads.
    data = raw.get_data()

    def values_of(index: int) -> Array:
        if (step := rate / rates[index]) == 1:
            return data[index]
        # That resampling passes through the file's own samples, and rings between them.
        positions = np.arange(min(-raw.first_samp % step, raw.n_times - 1), raw.n_times, step)
        return np.interp(positions, np.arange(raw.n_times), data[index])

    stored = _stored(name or Path(file).stem, signals, values_of, raw.n_times / rate, rate)
    began = raw.info["meas_date"]
    return replace(stored, start=Start.at(began).later(raw.first_time)) if began else stored
