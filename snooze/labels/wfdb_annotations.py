"""WFDB's annotation files, such as the Challenge's REC.arousal.

Parsed here because wfdb.rdann never returns from a file that opens with a comment.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.system.files import decode

_NOTE = 22
_ONSET = 39
# The codes between the first and the last only change a field.
_SKIP = 59
_CHANNEL = 62
_AUX = 63


def read_marks(path: Path) -> Iterator[tuple[int, str]]:
    """Each 16-bit word holds a code in its top six bits, and below them mostly a step in samples."""
    data = path.read_bytes()
    position = 0
    sample = 0
    while len(pair := data[position : position + 2]) == 2:
        code, value = divmod(int.from_bytes(pair, "little"), 1024)
        position += 2
        if code == value == 0:
            return
        if code == _SKIP:
            high = data[position : position + 2]
            low = data[position + 2 : position + 4]
            sample = sample + int.from_bytes(low + high, "little", signed=True)
            position = position + 4
        elif code == _AUX:
            yield sample, decode(data[position : position + value]).strip("\0 ")
            position += value + value % 2
        elif code < _SKIP:
            sample += value
    raise SnoozeError(f"{path}: the annotation file is cut short; download or copy it again")


def wfdb_annotations(marks: Sequence[tuple[int, int, str]], sampling_frequency: float) -> bytes:
    """A file of notes, from each one's sample, channel and text.

    Written here because wfdb.wrann leaves a cut file on a full disk, and reports nothing.
    """

    def word(code: int, value: int = 0) -> bytes:
        return (1024 * code + value).to_bytes(2, "little")

    def note(code: int, step: int, text: str, channel: bytes = b"") -> bytes:
        skip = word(_SKIP) + struct.pack("<2H", step >> 16, step & 0xFFFF) if step > 1023 else b""
        content = text.encode()
        return (
            skip
            + word(code, 0 if skip else step)
            + channel
            + word(_AUX, len(content))
            + content
            + b"\0" * (len(content) % 2)
        )

    parts, before = (
        [note(_NOTE, 0, f"## time resolution: {sampling_frequency:.12g}")] if marks else [],
        (0, 0),
    )
    for sample, channel, text in sorted(marks, key=lambda mark: mark[:2]):
        # A note at sample 0 would be read as a comment on the file.
        parts.append(
            note(
                _NOTE if sample else _ONSET,
                sample - before[0],
                text,
                b"" if channel == before[1] else word(_CHANNEL, channel),
            )
        )
        before = sample, channel
    return b"".join([*parts, word(0)])
