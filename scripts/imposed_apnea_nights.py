"""Make nights for choosing an apnea threshold. They are never fitted on.

Each has a real night's SpO2 and the times of its scored events. Those events are imposed on the plain sleep
of stitched/validation, so the labels are partly model-labelled. The hypopneas are short and shallow.

Usage: python scripts/imposed_apnea_nights.py REFERENCE_DATA FOLDER
"""

import csv
import gzip
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.common.spans import runs
from snooze.records.channels import BREATHING, RATE, SAO2, Signal
from snooze.records.paths import find_records
from snooze.records.recording import Recording, load_recording
from snooze.simulation.challenge_files import write_signals
from snooze.system.files import atomic_folder, write_text
from snooze_training.augmentation.imposed_apneas import Imposed, with_events
from snooze_training.data.clips import read_clips
from snooze_training.data.label_rows import ROWS_PER_SECOND, SAMPLES_PER_ROW

_KINDS = {"Hypoapnea": "shallow hypopnea", "Apnea": "obstructive"}


def read_oximetry(path: Path) -> tuple[Array, list[tuple[int, int, str]]]:
    """A night's SpO2 for each second, and the start, stop and kind of each scored event."""
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    seconds = np.array([int(row["second"]) for row in rows])
    percent = np.interp(np.arange(seconds[-1] + 1), seconds, [float(row["spo2"] or 0) for row in rows])
    events = [
        (int(seconds[first]), int(seconds[last - 1]) + 1, kind)
        for name, kind in _KINDS.items()
        for first, last in runs(np.array([row["event"] == name for row in rows]))
    ]
    return percent.astype(np.float32), sorted(events)


def _plain_sleep(path: Path) -> Recording:
    """Drop a record's arousal clips: beside another night's desaturations, a RERA would be a hypopnea."""
    recording = load_recording(path)
    clips = [clip for clip in read_clips(path) if clip.kind != "arousal"]
    signals = {
        name: Signal(
            np.concatenate(
                [signal.values(clip.start * SAMPLES_PER_ROW, clip.stop * SAMPLES_PER_ROW) for clip in clips]
            )
        )
        for name, signal in recording.signals.items()
    }
    return replace(recording, signals=signals)


def make_nights(reference: Path, folder: Path) -> list[Path]:
    records = find_records([reference / "stitched/validation"])
    sources = [_plain_sleep(path) for path in records]
    nights = []
    for number, path in enumerate(sorted((reference / "real-nights/oximetry").glob("*.csv.gz"))):
        percent, scored = read_oximetry(path)
        random = np.random.default_rng(number)
        length = len(percent) * RATE
        order = [sources[index] for index in random.permutation(len(sources))]
        signals = {
            name: Signal(np.resize(np.concatenate([one.signals[name].values() for one in order]), length))
            for name in sources[0].signals
        }
        starts = [start for start, _, _ in scored[1:]] + [len(percent)]
        events = [
            Imposed(start, stop, max(following - stop, 5), kind, random.random(), random.beta(1, 1.5))
            for (start, stop, kind), following in zip(scored, starts, strict=True)
        ]
        breathing = {name: signals[name] for name in BREATHING}
        signals |= with_events(random, breathing, events, len(percent) * ROWS_PER_SECOND)
        signals[SAO2] = Signal(np.repeat(percent, RATE))
        name = f"imposed-{number + 1}"
        with atomic_folder(folder / name) as night:
            write_signals(night, replace(sources[0], name=name, signals=signals, sample_count=length))
            rows = [f"{start},{stop - start},Hypopnea\n" for start, stop, _ in scored]
            write_text(night / f"{name}.csv", "".join(["onset,duration,event\n", *rows]))
        nights.append(folder / name / f"{name}.hea")
    return nights


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    print(*make_nights(*map(Path, sys.argv[1:])), sep="\n")
