"""Detected regions, and the files that viewers and spreadsheets open."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from snooze.arrays import Array, runs
from snooze.system.files import atomic_file, write_text
from snooze.vec import to_levels

ENDINGS = {"csv": ".events.csv", "wfdb": ".events", "edf": ".events.edf"}
SHORTEST_SECONDS = 3  # of a region, and of the pause between two
_NAME = "target_arousal"


@dataclass(frozen=True)
class Region:
    onset_seconds: float
    duration_seconds: float
    peak_probability: float


def find_regions(probabilities: Array, sampling_frequency: float, threshold: float) -> list[Region]:
    """Where the .vec is at or above `threshold`; brief dips are bridged and brief regions dropped."""
    levels, shortest = to_levels(probabilities), SHORTEST_SECONDS * sampling_frequency
    joined: list[list[int]] = []
    for start, stop in runs(levels >= round(1000 * threshold, 6)).tolist():
        if joined and start - joined[-1][1] < shortest:
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
    return [
        Region(
            start / sampling_frequency,
            (stop - start) / sampling_frequency,
            int(levels[start:stop].max()) / 1000,
        )
        for start, stop in joined
        if stop - start >= shortest
    ]


def write_events(path: Path, kind: str, regions: Sequence[Region], sampling_frequency: float) -> None:
    if kind == "csv":
        rows = [
            f"{one.onset_seconds:.3f},{one.duration_seconds:.3f},{one.peak_probability:.3f}\n"
            for one in regions
        ]
        write_text(path, "".join(["onset,duration,peak_probability\n", *rows]))
        return
    with atomic_file(path) as temporary:
        if kind == "wfdb":
            _write_wfdb(temporary, regions, sampling_frequency)
        else:
            _write_edf(temporary, regions)


def _text(region: Region) -> str:
    return f"{_NAME} p={region.peak_probability:.3f}"


def _write_wfdb(path: Path, regions: Sequence[Region], sampling_frequency: float) -> None:
    """A note opens each region and another closes it, as in the Challenge's .arousal files."""
    import wfdb

    if not regions:
        path.write_bytes(b"\0\0")  # the end mark alone; wfdb reads this but will not write it
        return
    seconds = [(one.onset_seconds, one.onset_seconds + one.duration_seconds) for one in regions]
    samples = np.rint(np.ravel(seconds) * sampling_frequency).astype(int)
    notes = [note for one in regions for note in (f"({_text(one)}", f"{_NAME})")]
    # A note at sample 0 would be read as a comment on the file.
    symbols = ['"' if sample else "(" for sample in samples]
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann(
            "record", "events", samples, symbols, aux_note=notes, fs=sampling_frequency, write_dir=folder
        )
        shutil.copyfile(Path(folder, "record.events"), path)


def _write_edf(path: Path, regions: Sequence[Region]) -> None:
    import edfio

    annotations = [
        edfio.EdfAnnotation(round(one.onset_seconds, 6), round(one.duration_seconds, 6), _text(one))
        for one in regions
    ]
    # edfio will not make a file of nothing, but it will empty one.
    edf = edfio.Edf([], annotations=annotations or [edfio.EdfAnnotation(0, None, _NAME)])
    if not regions:
        edf.drop_annotations(_NAME)
    edf.write(path)
