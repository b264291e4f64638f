"""A simulated night saved as a lab's system would: EDF, its own labels, and every signal at 256 Hz."""

from pathlib import Path

import edfio
import numpy as np
from scipy.signal import resample_poly

from snooze.records.channels import ECG, EEG, SAO2
from snooze.records.recording import load_recording

_LABELS = {
    "E1-M2": "EOG LOC-A2",
    "Chin1-Chin2": "EMG chin",
    "ABD": "Abdomen",
    "CHEST": "Thorax",
    "AIRFLOW": "Nasal Pressure",
}
_LABELS |= {SAO2: "SpO2", ECG: "ECG II"} | {lead: f"EEG {lead.replace('M', 'A')}" for lead in EEG}
_UNITS = {SAO2: "%", ECG: "mV"}


def write_lab_edf(night: Path, target: Path) -> Path:
    signals = []
    for channel, signal in load_recording(night).signals.items():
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
    edfio.Edf(signals).write(target)
    return target
