"""What a format's reader hands over: a header's worth of facts and a way to load signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.channels import LONGEST_HOURS
from snooze.records.start_time import Start

RATES = (0.001, 100_000)

_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6}


@dataclass(frozen=True)
class StoredSignal:
    """physical = digital * scale + offset, in `unit`."""

    label: str
    sampling_frequency: float
    unit: str
    scale: float = 1.0
    offset: float = 0.0
    invalid_value: int | None = None
    defect: str = ""
    checksum: int | None = None  # the sum of its samples, modulo 2^16
    transducer: str = ""


@dataclass(frozen=True)
class StoredRecord:
    path: Path
    signals: Sequence[StoredSignal]
    sample_count: int
    sampling_frequency: float
    load: Callable[[Sequence[int]], list[Array]]
    files: Sequence[Path]
    warnings: Sequence[str] = ()
    start: Start = field(default_factory=Start)
    gaps: Sequence[tuple[float, float]] = ()  # in seconds, where the recording was paused
    edf: Any = None  # the parsed header of an EDF file, which its annotations are read through too

    @property
    def duration_seconds(self) -> float:
        return self.sample_count / self.sampling_frequency


def check_duration(path: Path, seconds: float) -> None:
    if seconds > LONGEST_HOURS * 3600:
        raise SnoozeError(
            f"{path}: the header gives {seconds / 3600:.1f} h, more than the {LONGEST_HOURS} h limit; "
            "correct the header or split the recording"
        )
    if not seconds > 0:
        raise SnoozeError(f"{path}: the record holds no samples; copy or export it again")


def check_rate(path: Path, rate: float) -> None:
    if not RATES[0] <= rate <= RATES[1]:
        raise SnoozeError(
            f"{path}: a rate of {rate:g} Hz is not from {RATES[0]:g} to {RATES[1]:g}; correct it"
        )


def plain_unit(unit: str) -> str:
    return unit.strip().lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")


def microvolts_per(unit: str) -> float | None:
    """None for anything that is not a voltage."""
    return _MICROVOLTS.get(plain_unit(unit).removesuffix("s"))
