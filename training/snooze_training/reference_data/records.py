"""Each kind of item, made from its source files, and the digest by which it is checked."""

import csv
import gzip
import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import edfio
import numpy as np
import wfdb
from scipy.io import loadmat

from snooze.common.arrays import Array
from snooze.common.tasks import Labels
from snooze.labels.label_file import read_label_file
from snooze.records.channels import RATE
from snooze.simulation.challenge_files import write_label_file
from snooze_training.reference_data.catalogue import Item, Row, table
from snooze_training.reference_data.clip_files import read_clip

Locate = Callable[[str], Path]  # where a source file is on this machine
_CLIP_CHANNELS = ["O2-M1", "E1-M2", "Chin1-Chin2", "ABD", "CHEST", "AIRFLOW", "ECG"]
_UCD_STAGES = {0: "W", 1: "R", 2: "N1", 3: "N2", 4: "N3", 5: "N3"}
_UCD_GROUPS = {"wake": (0,), "mix": (1, 2, 3), "deep": (4, 5)}
_UCD_RATE = 128
_UCD_GAIN = 4095 / 8
_SLP60_SECONDS = 17_000


def stitch(pieces: Sequence[Row], locate: Locate) -> tuple[Array, Array]:
    """The samples and the labels of a record."""
    gains = {row["group"]: [float(row[name]) for name in _CLIP_CHANNELS] for row in table("gains.tsv")}
    length = max(int(piece["start_sample"]) + int(piece["samples"]) for piece in pieces)
    signals = np.zeros((length, len(_CLIP_CHANNELS)))
    labels = np.full(length, -1, np.int8)
    for piece in pieces:
        start, first, count, fade = (
            int(piece[name]) for name in ("start_sample", "first_sample", "samples", "fade_samples")
        )
        values = read_clip(locate(piece["source"]))[first : first + count] * np.array(gains[piece["group"]])
        if fade:
            ramp = np.sin(np.linspace(0, np.pi / 2, fade))[:, None]
            values[:fade] *= ramp
            values[-fade:] *= ramp[::-1]
        signals[start : start + count] += values
        labels[start + int(piece["unscored_first"]) : start + count - int(piece["unscored_last"])] = (
            piece["class"] == "arousal"
        )
    return np.rint(signals).clip(-32767, 32767).astype(np.int16), labels


def clip_list(pieces: Iterable[Row]) -> str:
    rows = [("record", "start_sample", "samples", "class", "group")]
    for piece in pieces:
        start, count, fade = (int(piece[name]) for name in ("start_sample", "samples", "fade_samples"))
        rows.append(
            (piece["record"], str(start + fade // 2), str(count - fade), piece["class"], piece["group"])
        )
    return _lines(rows, "\t")


def _lines(rows: Iterable[Sequence[object]], separator: str) -> str:
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def _write_wfdb(
    folder: Path, name: str, samples: Array, rate: int, channels: Sequence[tuple[str, float, str]]
) -> None:
    names, gains, units = map(list, zip(*channels, strict=True))
    wfdb.wrsamp(
        name, rate, units, names, d_signal=samples, fmt=["516"] * len(names), adc_gain=gains,
        baseline=[0] * len(names), write_dir=str(folder),
    )  # fmt: skip


def _write_stitched(item: Item, locate: Locate, target: Path) -> None:
    samples, labels = stitch(item.pieces, locate)
    channels = [(name, 1000.0, "mV") if name == "ECG" else (name, 1.0, "uV") for name in _CLIP_CHANNELS]
    _write_wfdb(target, target.name, samples, RATE, channels)
    write_label_file(target / f"{target.name}-arousal.mat", Labels(labels), b"MATLAB 7.3 MAT-file")


def _matrix(path: Path) -> Array:
    (matrix,) = (value for name, value in loadmat(path).items() if not name.startswith("__"))
    return np.asarray(matrix)


def _write_wake_eeg(item: Item, locate: Locate, target: Path) -> None:
    def listed(*endings: str) -> Path | None:
        return next((locate(source) for source in item.sources if source.endswith(endings)), None)

    codes = np.loadtxt(locate(item.sources[0]), ndmin=1).astype(int)
    samples = np.full((len(codes), 30 * _UCD_RATE), -32768, np.int16)
    is_present = np.zeros(len(codes), bool)
    for group, members in _UCD_GROUPS.items():
        epochs = np.flatnonzero(np.isin(codes, members))
        if bad := listed(f"{group}bad.mat"):
            epochs = epochs[~np.isin(np.arange(1, len(epochs) + 1), _matrix(bad))]
        if (path := listed(f"{group}.mat", f"{group}_g.mat")) and len(rows := _matrix(path)) == len(epochs):
            samples[epochs] = np.rint(rows * _UCD_GAIN)
            is_present[epochs] = True
    _write_wfdb(target, target.name, samples.reshape(-1, 1), _UCD_RATE, [("C3-A2", _UCD_GAIN, "NU")])
    stages = [(30 * epoch, 30, _UCD_STAGES[codes[epoch]]) for epoch in np.flatnonzero(is_present)]
    (target / f"{target.name}.csv").write_bytes(
        _lines([("onset", "duration", "event"), *stages], ",").encode()
    )


def _oximetry(source: Path) -> str:
    rows = [("second", "spo2", "pulse", "event", "stage")]
    first = None
    stages = {text: stage for code, stage in _UCD_STAGES.items() for text in (f"{code}", f"{code}.0")}
    with source.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            hours, minutes, seconds = map(int, row["Time"].split(":"))
            clock = 3600 * hours + 60 * minutes + seconds
            first = clock if first is None else first
            spo2, pulse = (f"{float(row[name]):.1f}" for name in ("SpO2", "Pulse"))
            rows.append(
                (
                    str((clock - first) % 86_400),
                    spo2,
                    pulse,
                    row["Apnea"],
                    stages.get(row["Sleep Stage"], "?"),
                )
            )
    return _lines(rows, ",")


def _slp60_epochs(source: Path) -> str:
    rows = [("second", "stage", "codes")]
    for line in source.read_text(encoding="utf-8").splitlines()[1:]:
        second = round(int(line.split()[1]) / 250)
        (stage, *codes) = line.rpartition("\t")[2].split()
        if second + 30 <= _SLP60_SECONDS:
            rows.append((str(second), stage, " ".join(codes)))
    return _lines(rows, "\t")


def write_item(item: Item, locate: Locate, target: Path) -> None:
    source = locate(item.sources[0])
    if target.suffix == ".gz":
        target.write_bytes(gzip.compress(_oximetry(source).encode(), mtime=0))
    elif target.suffix == ".tsv":
        target.write_bytes(_slp60_epochs(source).encode())
    elif target.suffix == ".edf":
        chest = np.loadtxt(source, comments="%", usecols=1, encoding="utf-8")
        edfio.Edf([edfio.EdfSignal(chest, 2, label="Chest")]).write(target)
    else:
        target.mkdir()
        (_write_stitched if item.pieces else _write_wake_eeg)(item, locate, target)


def content_digest(path: Path) -> str:
    """Of the samples, the labels and the text, whichever library has compressed them."""
    parts = []
    if path.suffix == ".edf":
        parts.append(edfio.read_edf(path).signals[0].digital.astype("<i2").tobytes())
    elif path.suffix:
        parts.append(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
    else:
        samples = wfdb.rdrecord(path / path.name, physical=False, return_res=16).d_signal
        parts.append(samples.astype("<i2").tobytes())
        if (stages := path / f"{path.name}.csv").exists():
            parts.append(stages.read_bytes())
        else:
            parts.append(
                read_label_file(path / f"{path.name}-arousal.mat").arousals.astype(np.int8).tobytes()
            )
    return hashlib.sha256(b"".join(parts)).hexdigest()
