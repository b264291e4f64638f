"""A recording as the Challenge's four files: .hea, .mat, .arousal and -arousal.mat."""

import io
import struct
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from snooze.common.spans import Annotation
from snooze.common.tasks import UNSTAGED, Labels
from snooze.errors import SnoozeError
from snooze.labels.label_file import STAGE_FIELDS
from snooze.labels.scoring import is_stage
from snooze.labels.wfdb_annotations import wfdb_annotations
from snooze.records.channels import ECG, RATE, SAO2
from snooze.records.provenance import SIMULATED, SIMULATED_BANNER, SIMULATED_COMMENT, provenance_of
from snooze.records.recording import Recording
from snooze.system.files import atomic_folder, remove_partials, writing

_CALIBRATIONS = {SAO2: (655.35, -32768, "655.35(-32768)/%"), ECG: (1000.0, 0, "1000/mV")}
_MICROVOLTS = (1.0, 0, "1/uV")
_MATLAB_4_INT16 = 30


def write_record(parent: Path, recording: Recording, events: Sequence[Annotation]) -> Path:
    """Write parent/NAME/, replacing an earlier record of that name but nobody's other files."""
    name = recording.name
    target = parent / recording.name
    our_files = {f"{name}{ending}" for ending in (".hea", ".mat", ".arousal", "-arousal.mat")}
    others = [path for path in target.iterdir() if path.name not in our_files] if target.exists() else []
    if others:
        raise SnoozeError(
            f"{target}: also holds {others[0].name}; move that away or choose another folder or seed"
        )
    header = target / f"{name}.hea"
    if header.is_file() and provenance_of(header) != SIMULATED:
        raise SnoozeError(f"{header}: exists and was not simulated; choose another folder or seed")
    remove_partials(target)
    with writing(target), atomic_folder(target) as folder:
        write_signals(folder, recording)
        if recording.labels:
            write_label_file(folder / f"{name}-arousal.mat", recording.labels)
        if events:
            _write_annotations(folder, name, events)
    return target


def write_signals(folder: Path, recording: Recording) -> None:
    name = recording.name
    length = recording.signal_length
    lines = [f"{name} {len(recording.signals)} {RATE} {length}"]
    frames = np.empty((length, len(recording.signals)), "<i2")
    for column, (channel, signal) in enumerate(recording.signals.items()):
        gain, baseline, calibration = _CALIBRATIONS.get(channel, _MICROVOLTS)
        frames[:, column] = digital = (
            np.rint(signal.values() * gain + baseline).clip(-32767, 32767).astype(np.int16)
        )
        lines.append(
            f"{name}.mat 16+24 {calibration} 16 0 {digital[0]} {digital.sum(dtype=np.int16)} 0 {channel}"
        )
    if recording.provenance == SIMULATED:
        lines.append(SIMULATED_COMMENT)
    (folder / f"{name}.hea").write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    with (folder / f"{name}.mat").open("wb") as file:
        file.write(struct.pack("<5i4s", _MATLAB_4_INT16, len(recording.signals), length, 0, 4, b"val"))
        file.write(frames.data)


def write_label_file(path: Path, labels: Labels, banner: bytes = SIMULATED_BANNER) -> None:
    """MATLAB 7.3: HDF5 behind a 512-byte banner."""
    content = io.BytesIO()  # HDF5 may only log a failed write
    with h5py.File(content, "w", userblock_size=512) as file:

        def add(
            group: h5py.Group, name: str, values: np.ndarray, matlab_class: str, chunk: int
        ) -> h5py.Dataset:
            chunks = tuple(min(size, chunk) for size in values.shape)
            dataset = group.create_dataset(name, data=values, chunks=chunks, compression=3, track_times=False)
            dataset.attrs["MATLAB_class"] = np.bytes_(matlab_class)
            return dataset

        data = file.create_group("data")
        data.attrs["MATLAB_class"] = np.bytes_("struct")
        add(data, "arousals", labels.arousals.astype(np.float64)[:, None], "double", 8182)
        if labels.stages is not None:
            stages = data.create_group("sleep_stages")
            stages.attrs["MATLAB_class"] = np.bytes_("struct")
            for code, field in [*enumerate(STAGE_FIELDS), (UNSTAGED, "undefined")]:
                mask = (labels.stages == code).view(np.uint8)[None]
                add(stages, field, mask, "logical", 65151).attrs["MATLAB_int_decode"] = np.int32(1)
    header = (banner + b", HDF5 schema 1.00 .").ljust(116) + bytes(8) + b"\0\x02IM"
    path.write_bytes(header + content.getvalue()[len(header) :])


def _write_annotations(folder: Path, name: str, events: Sequence[Annotation]) -> None:
    marks = [(event.start, 0, event.name) for event in events if is_stage(event)]
    for event in events:
        if not is_stage(event):
            marks += [(event.start, 1, f"({event.name}"), (event.stop, 1, f"{event.name})")]
    (folder / f"{name}.arousal").write_bytes(wfdb_annotations(marks, RATE))
