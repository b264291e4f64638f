"""WFDB headers. Parsed here because importing wfdb takes longer than reading a night."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.records.start import Start, parse_start
from snooze.system.files import read_text

BYTES_PER_SAMPLE = {8: 1, 80: 1, 16: 2, 61: 2, 160: 2, 24: 3, 32: 4, 212: 1.5, 310: 4 / 3, 311: 4 / 3}
FLAC_FORMATS, NULL_FORMAT = (508, 516, 524), 0
_BITS = {80: 8, 508: 8, 310: 10, 311: 10, 212: 12, 16: 16, 61: 16, 160: 16, 516: 16, 24: 24, 524: 24, 32: 32}

_FORMAT = re.compile(r"(\d+)(?:x(\d{1,18}))?(?::(\d{1,18}))?(?:\+(\d{1,18}))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d+)\))?(?:/(.*))?")
_DEFAULT_GAIN, _DEFAULT_FREQUENCY = 200.0, 250.0


@dataclass(frozen=True)
class SignalLine:
    file_name: str
    format: int
    samples_per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    first_value: int
    checksum: int
    label: str

    @property
    def invalid_value(self) -> int | None:
        return -(2 ** (_BITS[self.format] - 1)) if self.format in _BITS else None


@dataclass(frozen=True)
class Header:
    sampling_frequency: float
    sample_count: int | None
    signals: tuple[SignalLine, ...]
    start: Start
    warnings: tuple[str, ...]


def read_header(path: Path) -> Header:
    numbered = enumerate((line.strip() for line in read_text(path).strip("\x1a").splitlines()), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not lines:
        raise SnoozeError(f"{path}: the header is empty; copy it again")
    number, line = lines[0]
    try:
        signal_count, frequency, sample_count = _parse_record_line(line)
        signals: list[SignalLine] = []
        for number, line in lines[1 : 1 + signal_count]:  # noqa: B007 - the error below names the line
            signals.append(_parse_signal_line(line, len(signals)))
    except ValueError as error:
        raise SnoozeError(f"{path}: line {number} ({line[:60]!r}) is no WFDB header line: {error}") from error
    if len(signals) != signal_count:
        raise SnoozeError(
            f"{path}: the header announces {signal_count} signals and describes {len(signals)}; copy it again"
        )
    time, date = [*lines[0][1].split()[4:], "", ""][:2]
    spare = len(lines) - 1 - signal_count
    notes = (
        f"the header counts {signal_count} signals, so its {spare} further line(s) were not read",
    ) * bool(spare)
    return Header(frequency, sample_count, tuple(signals), parse_start(date, time), notes)


def _parse_record_line(line: str) -> tuple[int, float, int | None]:
    name, *fields = line.split()
    if "/" in name:
        raise ValueError("multi-segment records are not read; give one segment or join them")
    if not fields:
        raise ValueError("expected a name, a signal count, a rate and a length")
    frequency = float(re.split(r"[/(]", fields[1])[0]) if len(fields) > 1 else _DEFAULT_FREQUENCY
    sample_count = int(fields[2]) if len(fields) > 2 else 0
    if not 0 < frequency < math.inf or sample_count < 0 or int(fields[0]) < 0:
        raise ValueError("the rate and the length must be positive")
    return int(fields[0]), frequency, sample_count or None


def _parse_signal_line(line: str, index: int) -> SignalLine:
    fields = line.split(maxsplit=8)
    fields += [""] * (9 - len(fields))
    layout, calibration = _FORMAT.fullmatch(fields[1]), _GAIN.fullmatch(fields[2] or "0")
    if not layout or not calibration:
        raise ValueError("expected a file name, a format and a gain")
    if int(layout[1]) not in (*BYTES_PER_SAMPLE, *FLAC_FORMATS, NULL_FORMAT):
        raise ValueError(f"unknown signal format {layout[1]}")
    _, zero, first_value, checksum, _ = (int(field or 0) for field in fields[3:8])
    gain = float(calibration[1]) or _DEFAULT_GAIN
    baseline = int(calibration[2]) if calibration[2] else zero
    if not 1e-20 < abs(gain) < 1e20 or abs(baseline) > 2**32:
        raise ValueError("the gain or the baseline is out of range")
    return SignalLine(
        file_name=fields[0],
        format=int(layout[1]),
        samples_per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        byte_offset=int(layout[4] or 0),
        gain=gain,
        baseline=baseline,
        unit=calibration[3] or "",
        first_value=first_value,
        checksum=checksum,
        label=fields[8] or f"signal {index}",
    )
