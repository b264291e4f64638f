"""A simulated night as a lab's system would save it: an EDF at 256 Hz, and scoring that leaves RERAs out."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from snooze.common.spans import Annotation
from snooze.errors import SnoozeError
from snooze.labels.rule import until_the_next
from snooze.labels.scoring import AROUSAL, RERA, is_stage
from snooze.records.channels import ECG, EEG, RATE, SAO2
from snooze.records.provenance import SIMULATED, SIMULATED_EQUIPMENT, provenance_of
from snooze.records.recording import Recording
from snooze.system.files import atomic_file, remove_partials, write_text

_LABELS = {
    "E1-M2": "EOG LOC-A2",
    "Chin1-Chin2": "EMG chin",
    "ABD": "Abdomen",
    "CHEST": "Thorax",
    "AIRFLOW": "Nasal Pressure",
}
_LABELS |= {SAO2: "SpO2", ECG: "ECG II"} | {lead: f"EEG {lead.replace('M', 'A')}" for lead in EEG}
_UNITS = {SAO2: "%", ECG: "mV"}
_EVENT_NAMES = {
    "resp_hypopnea": "Hypopnea",
    "resp_obstructiveapnea": "Obstructive Apnea",
    "resp_centralapnea": "Central Apnea",
    "resp_mixedapnea": "Mixed Apnea",
    AROUSAL: "Arousal",
}
_AROUSAL_SECONDS = 5


def write_lab_edf(night: Recording, target: Path) -> Path:
    signals = []
    for channel, signal in night.signals.items():
        values = signal.values()
        if channel == SAO2:
            values = values[np.arange(len(values) * 32 // 25) * 25 // 32]
        else:
            values = resample_poly(values, 32, 25)
        signals.append(
            edfio.EdfSignal(
                values.astype(float),
                256,
                label=_LABELS[channel],
                physical_dimension=_UNITS.get(channel, "uV"),
            )
        )
    with atomic_file(target) as partial:
        partial.write_bytes(
            edfio.Edf(signals, recording=edfio.Recording(equipment_code=SIMULATED_EQUIPMENT)).to_bytes()
        )
    return target


def _scored_without_reras(events: Sequence[Annotation], sample_count: int) -> Iterator[Annotation]:
    yield from until_the_next(sorted(event for event in events if is_stage(event)), sample_count)
    for event in events:
        if event.name == RERA:
            # Such a lab marks only the EEG arousal in which a RERA ends.
            yield Annotation(event.stop, event.stop + _AROUSAL_SECONDS * RATE, "Arousal")
        elif event.name in _EVENT_NAMES:
            yield Annotation(event.start, event.stop, _EVENT_NAMES[event.name])


def write_lab_night(folder: Path, night: Recording, events: Sequence[Annotation]) -> Path:
    """Write NAME.edf and NAME.csv. Only an earlier simulated night is replaced."""
    target = folder / f"{night.name}.edf"
    table = target.with_suffix(".csv")
    if (target.exists() or table.exists()) and not (target.is_file() and provenance_of(target) == SIMULATED):
        raise SnoozeError(f"{target}: it or its table exists and was not simulated; choose another folder")
    rows = [
        f"{event.start / RATE:.10g},{(event.stop - event.start) / RATE:.10g},{event.name}\n"
        for event in sorted(_scored_without_reras(events, night.sample_count))
    ]
    remove_partials(target, table)
    write_lab_edf(night, target)
    write_text(table, "".join(["onset,duration,event\n", *rows]))
    return target
