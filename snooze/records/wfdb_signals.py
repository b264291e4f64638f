"""WFDB signal files: plain format 16 directly, everything else through wfdb."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.records.stored import StoredRecord, StoredSignal, check_duration
from snooze.records.wfdb_header import BYTES_PER_SAMPLE, FLAC_FORMATS, Header, SignalLine, read_header
from snooze.system.threads import spans, thread_map

_FRAMES_PER_READ = 1 << 14  # stays in cache while it is transposed
_FRAMES_PER_TASK = 1 << 20


def open_wfdb(path: Path) -> StoredRecord:
    """Check a header against its signal files without reading any samples."""
    header = read_header(path)
    if not header.signals:
        raise SnoozeError(f"{path}: the header lists no signals")
    if header.sample_count:
        check_duration(path, header.sample_count / header.sampling_frequency)
    files = {line.file_name: _find_signal_file(path, line.file_name) for line in header.signals}
    held = {
        file: _frames_held(file, [line for line in header.signals if line.file_name == name])
        for name, file in files.items()
    }
    sample_count = header.sample_count or min(held.values())
    for file, frames in held.items():
        if frames < sample_count:
            raise SnoozeError(
                f"{file}: holds {frames} samples a signal, but {path.name} says {sample_count}; "
                "download or copy it again"
            )
    check_duration(path, sample_count / header.sampling_frequency)
    signals = [
        StoredSignal(
            line.label,
            header.sampling_frequency * line.samples_per_frame,
            line.unit or "mV",
            scale=1 / line.gain,
            offset=-line.baseline / line.gain,
            invalid_value=line.invalid_value,
        )
        for line in header.signals
    ]
    is_plain = len(files) == 1 and all(
        (line.format, line.samples_per_frame, line.skew) == (16, 1, 0) for line in header.signals
    )
    load = partial(_load_plain if is_plain else _load_with_wfdb, header, files, sample_count)
    return StoredRecord(
        path,
        signals,
        sample_count,
        header.sampling_frequency,
        load,
        [path, *files.values()],
        start=header.start,
    )


def _find_signal_file(header: Path, name: str) -> Path:
    for folder in (header.parent, header.resolve().parent):
        if (folder / name).is_file():
            return folder / name
    raise SnoozeError(f"{header.parent / name}: not found; {header.name} needs this signal file beside it")


def _frames_held(file: Path, lines: Sequence[SignalLine]) -> int:
    first = lines[0]
    if first.format in FLAC_FORMATS:
        import soundfile

        with reading(file, "FLAC"):
            return int(soundfile.info(file).frames - first.byte_offset) // first.samples_per_frame
    samples = int(max(file.stat().st_size - first.byte_offset, 0) / BYTES_PER_SAMPLE[first.format] + 1e-6)
    return samples // sum(line.samples_per_frame for line in lines)


def _load_plain(header: Header, files: dict[str, Path], length: int, wanted: Sequence[int]) -> list[Array]:
    (path,) = files.values()
    width = len(header.signals)
    signals = [np.empty(length, np.int16) for _ in wanted]

    def read_part(part: slice) -> None:
        buffer = np.empty((_FRAMES_PER_READ, width), "<i2")
        with path.open("rb") as file:
            file.seek(header.signals[0].byte_offset + 2 * width * part.start)
            for start in range(part.start, part.stop, _FRAMES_PER_READ):
                frames = buffer[: part.stop - start]
                if file.readinto(frames.data) != frames.nbytes:
                    raise SnoozeError(f"{path}: shrank while it was being read")
                for signal, column in zip(signals, wanted, strict=True):
                    signal[start : start + len(frames)] = frames[:, column]

    thread_map(read_part, spans(length, _FRAMES_PER_TASK))
    return signals


def _load_with_wfdb(
    header: Header, files: dict[str, Path], length: int, wanted: Sequence[int]
) -> list[Array]:
    import wfdb

    # wfdb is given a plain copy of the layout, so encodings, odd names and links are settled once.
    aliases = {name: f"part{index}.dat" for index, name in enumerate(files)}
    lines = [f"record {len(header.signals)} 200 {length}"] + [
        f"{aliases[line.file_name]} {line.format}x{line.samples_per_frame}:{line.skew}+{line.byte_offset}"
        f" 1 0 0 {line.first_value} 0 0 signal{index}"
        for index, line in enumerate(header.signals)
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        reading(", ".join(map(str, files.values())), "WFDB signals"),
    ):
        Path(folder, "record.hea").write_text("\n".join(lines) + "\n")
        for name, file in files.items():
            Path(folder, aliases[name]).symlink_to(file.resolve())
        record = wfdb.rdrecord(
            str(Path(folder, "record")),
            channels=list(wanted),
            physical=False,
            smooth_frames=False,
            return_res=32,
        )
    return [np.ascontiguousarray(signal) for signal in record.e_d_signal]
