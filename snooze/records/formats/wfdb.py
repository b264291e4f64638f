"""WFDB records. Headers and 16-bit samples are read here, since importing wfdb takes longer than that."""

import math
import re
import shutil
import struct
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.common.notes import Note, quoted
from snooze.common.words import counted
from snooze.errors import SnoozeError, reading
from snooze.records.formats.stored_record import StoredRecord, StoredSignal, check_duration, check_rate
from snooze.records.start_time import Start, parse_start
from snooze.system.files import read_text
from snooze.system.pointers import refuse_pointer
from snooze.system.threads import thread_map

BYTES_PER_SAMPLE = {8: 1, 80: 1, 16: 2, 61: 2, 160: 2, 24: 3, 32: 4, 212: 1.5, 310: 4 / 3, 311: 4 / 3}
FLAC_FORMATS = (508, 516, 524)
_FLAC_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
NULL_FORMAT = 0
_BITS = {80: 8, 508: 8, 310: 10, 311: 10, 212: 12, 16: 16, 61: 16, 160: 16, 516: 16, 24: 24, 524: 24, 32: 32}

_FORMAT = re.compile(r"(\d+)(?:x(\d{1,18}))?(?::(\d{1,18}))?(?:\+(\d{1,18}))?")
_GAIN = re.compile(r"([^(/]+)(?:\((-?\d+)\))?(?:/(.*))?")
_DEFAULT_GAIN = 200.0
_DEFAULT_FREQUENCY = 250.0

_SAMPLES_PER_READ = 1 << 17  # stay in cache while they are transposed
_FRAMES_PER_TASK = 1 << 20
_PLAIN_TYPES = {16: "<i2", 61: ">i2"}
_MATLAB_4_INT16 = 30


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
    refuse_pointer(path)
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
        message = Note.of(f"{path}: line {number} (", quoted(line), f") is no WFDB header line: {error}")
        raise SnoozeError(message) from error
    if len(signals) != signal_count:
        raise SnoozeError(
            f"{path}: the header announces {signal_count} signals and describes {len(signals)}; copy it again"
        )
    time, date = [*lines[0][1].split()[4:], "", ""][:2]
    spare = len(lines) - 1 - signal_count
    left_out = f"the header counts {signal_count} signals, so {counted(spare, 'further line')} went unread"
    notes = (left_out,) if spare else ()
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
    layout = _FORMAT.fullmatch(fields[1])
    calibration = _GAIN.fullmatch(fields[2] or "0")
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


Lines = Mapping[int, SignalLine]  # one file's, by their position in the header


def open_wfdb(path: Path) -> StoredRecord:
    """Check a header against its signal files without reading any samples."""
    header = read_header(path)
    check_rate(path, header.sampling_frequency)
    if header.sample_count:
        check_duration(path, min(header.sample_count, 10**18) / header.sampling_frequency)
    files: dict[Path, dict[int, SignalLine]] = {}
    for index, line in enumerate(header.signals):
        if line.format != NULL_FORMAT:
            check_rate(path, header.sampling_frequency * line.samples_per_frame)
            files.setdefault(_find_signal_file(path, line.file_name), {})[index] = line
    if not files:
        raise SnoozeError(f"{path}: the header lists no signals")
    held = {file: _frames_held(path, file, list(lines.values())) for file, lines in files.items()}
    sample_count = header.sample_count or min(held.values())
    for file, frames in held.items():
        if frames < sample_count:
            raise SnoozeError(
                f"{file}: holds {frames} samples a signal, but {path.name} says {sample_count}; "
                "download or copy it again"
            )
    check_duration(path, sample_count / header.sampling_frequency)
    if (skew := max(line.skew for line in header.signals)) >= sample_count:
        raise SnoozeError(f"{path}: a skew of {skew} is longer than the record; correct the header")
    signals = [_describe(line, header) for line in header.signals]
    load = partial(_load, files, sample_count)
    return StoredRecord(
        path,
        signals,
        sample_count,
        header.sampling_frequency,
        load,
        [path, *files],
        header.warnings,
        header.start,
    )


def _describe(line: SignalLine, header: Header) -> StoredSignal:
    # A checksum covers the samples as stored, and programs that compute none write 0.
    is_checked = line.checksum and header.sample_count and not line.skew
    return StoredSignal(
        line.label,
        header.sampling_frequency * line.samples_per_frame,
        line.unit or "mV",
        scale=1 / line.gain,
        offset=-line.baseline / line.gain,
        invalid_value=line.invalid_value,
        defect=("it has no samples" if line.format == NULL_FORMAT else ""),
        checksum=line.checksum if is_checked else None,
    )


def _find_signal_file(header: Path, name: str) -> Path:
    for folder in (header.parent, header.resolve().parent):
        refuse_pointer(folder / name)
        if (folder / name).is_file():
            return folder / name
    raise SnoozeError(f"{header.parent / name}: not found; {header.name} needs this signal file beside it")


def _frames_held(header: Path, file: Path, lines: Sequence[SignalLine]) -> int:
    first = lines[0]
    if any(line.format != first.format for line in lines):
        raise SnoozeError(f"{header}: gives {file.name} two formats; correct the header")
    if first.format in FLAC_FORMATS:
        import soundfile

        with reading(file, "FLAC"):
            return int(soundfile.info(file).frames - first.byte_offset) // first.samples_per_frame
    if file.suffix.lower() == ".mat" and first.format == 16 and _was_saved_again(file, lines):
        raise SnoozeError(
            f"{file}: was saved again by MATLAB or SciPy, in a layout that {header.name} does not describe; "
            "use the original file, or save val as int16, a row a signal, in MATLAB's format 4"
        )
    samples = int(max(file.stat().st_size - first.byte_offset, 0) / BYTES_PER_SAMPLE[first.format] + 1e-6)
    return samples // sum(line.samples_per_frame for line in lines)


def _was_saved_again(file: Path, lines: Sequence[SignalLine]) -> bool:
    """WFDB skips a fixed number of bytes, so any other MATLAB layout would shuffle the channels."""
    with file.open("rb") as opened:
        opening = opened.read(20).ljust(20, b"\0")
        offset = lines[0].byte_offset
    if opening.startswith(b"MATLAB "):
        return offset < 128
    kind, rows, _, is_complex, name_length = struct.unpack("<5i", opening)
    is_matlab_4 = 0 <= kind < 60 and not is_complex and 0 < name_length < 64 and offset > 0
    width = sum(line.samples_per_frame for line in lines)
    return is_matlab_4 and (kind, rows, 20 + name_length) != (_MATLAB_4_INT16, width, offset)


def _load(files: Mapping[Path, Lines], length: int, wanted: Sequence[int]) -> list[Array]:
    loaded: dict[int, Array] = {}
    for file, lines in files.items():
        if chosen := [index for index in wanted if index in lines]:
            load = _loader_of(lines[chosen[0]].format)
            loaded |= zip(chosen, load(file, lines, length, chosen), strict=True)
    return [loaded[index] for index in wanted]


def _loader_of(signal_format: int) -> Callable[[Path, Lines, int, Sequence[int]], list[Array]]:
    if signal_format in _PLAIN_TYPES:
        return _load_plain
    return _load_flac if signal_format in FLAC_FORMATS else _load_with_wfdb


def _load_plain(path: Path, lines: Lines, length: int, wanted: Sequence[int]) -> list[Array]:
    first = next(iter(lines.values()))
    ends = list(accumulate(line.samples_per_frame for line in lines.values()))
    columns = {
        index: slice(end - line.samples_per_frame, end)
        for (index, line), end in zip(lines.items(), ends, strict=True)
    }
    signals = {index: np.empty((length, lines[index].samples_per_frame), np.int16) for index in wanted}
    step = max(1, _SAMPLES_PER_READ // ends[-1])

    def read_part(part: slice) -> None:
        buffer = np.empty((step, ends[-1]), _PLAIN_TYPES[first.format])
        with path.open("rb", buffering=0) as file:
            file.seek(first.byte_offset + 2 * ends[-1] * part.start)
            for start in range(part.start, part.stop, step):
                frames = buffer[: part.stop - start]
                if file.readinto(frames.view(np.uint8).data) != frames.nbytes:
                    raise SnoozeError(f"{path}: shrank while it was being read")
                for index, signal in signals.items():
                    signal[start : start + len(frames)] = frames[:, columns[index]]

    thread_map(read_part, slices(length, _FRAMES_PER_TASK))
    return [_without_skew(signal, lines[index]) for index, signal in signals.items()]


def _without_skew(frames: Array, line: SignalLine) -> Array:
    if line.skew:
        frames[: -line.skew] = frames[line.skew :].copy()
        frames[-line.skew :] = line.invalid_value
    return frames.ravel()


def _load_flac(path: Path, lines: Lines, length: int, wanted: Sequence[int]) -> list[Array]:
    """Read by path. wfdb reads through Python callbacks, which swallow Ctrl-C and SIGTERM."""
    import soundfile

    first = next(iter(lines.values()))
    count = length * first.samples_per_frame
    if any(line.samples_per_frame != first.samples_per_frame for line in lines.values()):
        raise SnoozeError(f"{path}: the signals of one FLAC file must share one rate; correct the header")
    with reading(path, "FLAC"), soundfile.SoundFile(path) as file:
        bits = _FLAC_BITS[file.subtype]
        file.seek(first.byte_offset)
        samples = file.read(count, "int32", always_2d=True)
    if samples.shape != (count, len(lines)) or bits > _BITS[first.format]:
        raise SnoozeError(f"{path}: does not hold the signals that its header describes; copy both again")
    signals = []
    for index in wanted:
        # soundfile scales every depth to 32 bits.
        values = samples[:, list(lines).index(index)] >> (32 - bits)
        signals.append(_without_skew(values.reshape(length, -1), lines[index]))
    return signals


def _load_with_wfdb(path: Path, lines: Lines, length: int, wanted: Sequence[int]) -> list[Array]:
    import wfdb

    # wfdb is given a plain copy of the layout, so encodings, odd names and links are settled once.
    layout = [f"record {len(lines)} 200 {length}"] + [
        f"signals.dat {line.format}x{line.samples_per_frame}:{line.skew}+{line.byte_offset}"
        f" 1 0 0 {line.first_value} 0 0 signal{index}"
        for index, line in lines.items()
    ]
    with tempfile.TemporaryDirectory() as folder, reading(path, "WFDB signals"):
        Path(folder, "record.hea").write_text("\n".join(layout) + "\n")
        try:
            Path(folder, "signals.dat").symlink_to(path.resolve())
        except (OSError, NotImplementedError):
            shutil.copyfile(path, Path(folder, "signals.dat"))
        channels = [list(lines).index(index) for index in wanted]
        record = wfdb.rdrecord(
            str(Path(folder, "record")), channels=channels, physical=False, smooth_frames=False, return_res=32
        )
    return [np.ascontiguousarray(signal) for signal in record.e_d_signal]
