"""Save a simulated night as a lab's system would: an EDF at 256 Hz, and scoring that leaves RERAs out.

Usage: python scripts/example_lab_night.py FOLDER
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from snooze.annotations.rule import AROUSAL, RERA, Annotation, until_the_next
from snooze.records.channels import ECG, EEG, RATE, SAO2
from snooze.records.recording import Recording
from snooze.simulation.night import simulate_night
from snooze.system.files import atomic_file, write_text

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
        edfio.Edf(signals).write(partial)
    return target


def _scored_without_reras(events: Sequence[Annotation], sample_count: int) -> Iterator[Annotation]:
    yield from until_the_next(sorted(event for event in events if event.is_stage), sample_count)
    for event in events:
        if event.name == RERA:
            # Such a lab marks only the EEG arousal in which a RERA ends.
            yield Annotation(event.stop, event.stop + _AROUSAL_SECONDS * RATE, "Arousal")
        elif event.name in _EVENT_NAMES:
            yield Annotation(event.start, event.stop, _EVENT_NAMES[event.name])


def write_example(folder: Path) -> None:
    night, events = simulate_night(seed=0, hours=2)
    folder.mkdir(parents=True, exist_ok=True)
    write_lab_edf(night, folder / "night.edf")
    rows = [
        f"{event.start / RATE:g},{(event.stop - event.start) / RATE:g},{event.name}\n"
        for event in sorted(_scored_without_reras(events, night.sample_count))
    ]
    write_text(folder / "night.csv", "".join(["onset,duration,event\n", *rows]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    write_example(Path(sys.argv[1]))
