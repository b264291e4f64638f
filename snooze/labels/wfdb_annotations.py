"""WFDB's annotation files, such as the Challenge's REC.arousal.

Parsed here because wfdb.rdann never returns from a file that opens with a comment.
"""

import re
import struct
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from snooze.common.notes import Note, quoted
from snooze.common.spans import Annotation
from snooze.errors import SnoozeError
from snooze.system.files import decode
from snooze.system.pointers import refuse_pointer

_NOTE = 22
_ONSET = 39
# The codes between the first and the last only change a field.
_SKIP = 59
_CHANNEL = 62
_AUX = 63
# An event that is still open this near the recording's end was cut off by it.
_LONGEST_CUT_EVENT_SECONDS = 360

Mark = tuple[float, str]  # its second and its text


@dataclass(frozen=True)
class MarkedEvent:
    """A stage or an event in seconds, and the places of its one or two marks among all the marks."""

    annotation: Annotation[float]
    marks: tuple[int, ...]


@dataclass(frozen=True)
class LostEvent:
    """An event that lacks one of its two marks."""

    name: str
    fault: Note


@dataclass(frozen=True)
class Pairing:
    events: list[MarkedEvent]
    lost: list[LostEvent]
    guesses: list[Note]


def _texts(path: Path) -> Iterator[tuple[int, str]]:
    """Each 16-bit word holds a code in its top six bits, and below them mostly a step in samples."""
    refuse_pointer(path)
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


def read_marks(path: Path, sampling_frequency: float) -> list[Mark]:
    """Read every mark but the comments. The file may state a rate of its own."""
    marks = []
    for sample, text in list(_texts(path)):
        if stated := re.fullmatch(r"## time resolution: *([1-9][0-9]{0,8}(\.[0-9]*)?)", text):
            sampling_frequency = float(stated[1])
        elif text and not text.startswith("#"):
            marks.append((sample / sampling_frequency, text))
    return marks


def pair_marks(marks: Sequence[Mark], duration_seconds: float) -> Pairing:
    """Join each "(name" with the "name)" that closes it. Those that overlap close in the order they began."""
    unclosed = _unclosed(marks)
    pairing = Pairing([], [], [])
    opened: dict[str, deque[int]] = {}
    for place, (second, text) in enumerate(marks):
        if (
            place in unclosed
            and duration_seconds - second <= _LONGEST_CUT_EVENT_SECONDS
            and _is_last(marks, place)
        ):
            to_the_end = Annotation(second, max(duration_seconds, second), text[1:])
            pairing.events.append(MarkedEvent(to_the_end, (place,)))
            guess = f" that begins at {second:g} s has no closing mark, so it was taken to last until the end"
            pairing.guesses.append(Note.of("the event ", quoted(text[1:]), guess))
        elif place in unclosed:
            pairing.lost.append(_lost(text[1:], f"begins at {second:g} s has no closing mark"))
        elif _opens(text):
            opened.setdefault(text[1:], deque()).append(place)
        elif not _closes(text):
            pairing.events.append(MarkedEvent(Annotation(second, second, text), (place,)))
        elif opened.get(text[:-1]):
            first = opened[text[:-1]].popleft()
            start = marks[first][0]
            pairing.events.append(
                MarkedEvent(Annotation(start, max(second, start), text[:-1]), (first, place))
            )
        else:
            pairing.lost.append(_lost(text[:-1], f"ends at {second:g} s never began"))
    return pairing


def _unclosed(marks: Sequence[Mark]) -> set[int]:
    """Find the opening marks for which no closing mark is left, once the later events have theirs."""
    spare_ends = Counter[str]()
    unclosed = set()
    for place in reversed(range(len(marks))):
        text = marks[place][1]
        if _closes(text):
            spare_ends[text[:-1]] += 1
        elif _opens(text) and spare_ends[text[1:]]:
            spare_ends[text[1:]] -= 1
        elif _opens(text):
            unclosed.add(place)
    return unclosed


def _is_last(marks: Sequence[Mark], place: int) -> bool:
    return marks[place][1] not in (text for _, text in marks[place + 1 :])


def _opens(text: str) -> bool:
    return text.startswith("(") and text.count("(") > text.count(")")


def _closes(text: str) -> bool:
    return text.endswith(")") and text.count(")") > text.count("(")


def _lost(name: str, fault: str) -> LostEvent:
    return LostEvent(name, Note.of("the event ", quoted(name), f" that {fault}, so it was left out"))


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
