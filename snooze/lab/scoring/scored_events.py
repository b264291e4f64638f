"""What every reader of a scoring file is given, and what it gives back."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from snooze.common.notes import Note
from snooze.common.tasks import SLEEP_TIME
from snooze.errors import SnoozeError
from snooze.labels.options import ScoringOptions
from snooze.labels.scoring import EPOCH_SECONDS
from snooze.records.channels import RATE
from snooze.records.formats.edf import EdfFile
from snooze.records.start_time import DAY_SECONDS, Start
from snooze.system.files import read_text, size_in_words

NO_NAME = "(no name)"
_USUAL_EPOCHS = (EPOCH_SECONDS, 20, 15, 10, 5, 4, 2, 1)
_NEAR_MIDNIGHT_SECONDS = 600
_MOST_TEXT_BYTES = 100_000_000
_MOST_ROWS = 1_000_000
_CODE_PAGES = ("cp1252", "gb18030", "big5", "cp932", "cp949", "cp1251", "cp1250")


@dataclass(frozen=True)
class ScoredEvent:
    """A row as a lab's file gives it, in seconds from the recording's start. No duration is 0.

    `meaning` is what the file says elsewhere that a code stands for. `is_stage` is set where the file's
    layout shows it to be a stage, whatever its name. `fault` says why its times cannot be read.
    """

    onset_seconds: float
    duration_seconds: float
    text: str
    meaning: str = ""
    is_stage: bool = False
    line: int = field(default=0, compare=False)  # 0 where the format has no lines
    channel: str = ""
    sheet: str = ""
    scorer: str = ""
    fault: Note | None = None
    is_unrelated: bool = False  # its file lists it apart from the breathing events
    is_counted: bool = field(default=False, compare=False)  # its onset comes from counting epochs
    row_count: int = field(default=1, compare=False)  # of a run of equal epochs that is read as one
    passed_over: Mapping[str, str] = field(default_factory=dict, compare=False)  # the cells without a role
    cells: Sequence[str] = field(default=(), compare=False)  # all of them, but for those to ignore


class RowFault(SnoozeError):
    """A row, or a column of times, cannot be read. Whoever catches it names the file."""


class NotScoring(SnoozeError):
    """The file is in no layout that we know, as against a known one with a fault."""


@dataclass(frozen=True, eq=False)
class ScoringFile:
    """A file to read, with what is known of its recording. Warnings are gathered in `notes`."""

    path: Path
    start: Start
    duration_seconds: float
    sampling_frequency: float = RATE
    recording: EdfFile | None = None  # where the annotations are in the recording's file
    options: ScoringOptions = field(default_factory=ScoringOptions)
    notes: list[Note] = field(default_factory=list)
    given_text: str | None = None
    roles: dict[str, str] = field(default_factory=dict)  # by heading; it is empty for a column that has none

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @cached_property
    def edf(self) -> EdfFile:
        return self.recording or EdfFile(self.path)

    @cached_property
    def opening(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(512)

    @cached_property
    def text(self) -> str:
        """Its content, or nothing if it is a binary file."""
        if self.given_text is not None:
            return self.given_text
        if (size := self.path.stat().st_size) >= _MOST_TEXT_BYTES:
            raise NotScoring(
                f"{self.path}: is {size_in_words(size)}, and scoring of {size_in_words(_MOST_TEXT_BYTES)} or "
                "more is not read; export one night's stages and events, without signals"
            )
        text = self._decoded().replace("\0", "").strip("\x1a")
        if max(text.count("\n"), text.count("\r"), text.count(",") * (self.suffix == ".json")) > _MOST_ROWS:
            raise NotScoring(
                f"{self.path}: has over {_MOST_ROWS:,} rows, which is more than a night's scoring; export a "
                "row for each epoch or event"
            )
        unprintable = len(re.findall(r"[\x01-\x08\x0e-\x1f]", text[:1000]))
        is_binary = unprintable > len(text[:1000]) / 50 + 1 or self.opening.startswith((b"PK\3\4", b"SQLite"))
        return "" if is_binary else text

    def _decoded(self) -> str:
        data = self.path.read_bytes()
        if data.isascii() or b"\0" in data or _reads_as(data, "utf-8"):
            return read_text(self.path)
        if encoding := self.options.encoding:
            if not _reads_as(data, encoding):
                raise SnoozeError(f"{self.path}: is not text in {encoding}; check --encoding")
            return data.decode(encoding)
        # The names that the user typed show which code page holds them.
        typed = [text for text in (*self.options.event_names, *self.options.columns) if not text.isascii()]
        for encoding in _CODE_PAGES if typed else ():
            if _reads_as(data, encoding) and any(text.strip("*") in data.decode(encoding) for text in typed):
                return data.decode(encoding)
        # Western text has its accents one at a time, and Chinese has two such bytes in every character.
        if len(re.findall(rb"[\xa1-\xfe]{4}", data)) > 3 and _reads_as(data, "gb2312"):
            self.warn("it was taken for Chinese text (GBK); if it is not, name its code page with --encoding")
            return data.decode("gbk")
        return read_text(self.path)

    @cached_property
    def lines(self) -> list[str]:
        return re.split(r"\r\n|\r|\n", self.text)

    @property
    def is_xml(self) -> bool:
        return self.text[:200].lstrip().startswith("<")

    def warn(self, message: str | Note, *figures: str) -> None:
        """Add a warning about this file. `figures` are those that can no longer be called scored."""
        self.notes.append(Note.of(f"{self.path.name}: ", message).doubting(*figures))

    def doubt(self, why: str | Note, *figures: str) -> None:
        """Put figures in doubt, for a reason that is told only where they would have been called scored."""
        note = Note.of(f"{self.path.name}: ", why).doubting(*figures)
        self.notes.append(replace(note, is_warning=False))

    def epoch_length(self, count: int) -> float:
        """The seconds in each of `count` epochs without times: as given, or the usual length that fits."""
        total = self.duration_seconds
        allowed = [self.options.epoch_seconds] if self.options.epoch_seconds else _USUAL_EPOCHS
        possible = [length for length in allowed if count * length <= 1.02 * total + 2 * length]
        fitting = [length for length in possible if count * length >= 0.9 * total - length]
        if possible[:1] == [allowed[0]]:
            if not fitting:
                self.warn(
                    f"its {count} epochs of {allowed[0]:g} s end at {count * allowed[0]:g} s of the "
                    f"recording's {total:g} s; if they are longer, give their length with --epoch-seconds",
                    *([] if self.options.epoch_seconds else [SLEEP_TIME]),
                )
            return allowed[0]
        if len(fitting) != 1:
            raise SnoozeError(
                f"{self.path}: {count} epochs of {allowed[0]:g} s cannot fit in the recording's {total:g} s; "
                "check that it is this night's scoring, or give their length with --epoch-seconds"
            )
        self.warn(f"its {count} epochs were taken to last {fitting[0]:g} s, the only usual length that fits")
        return fitting[0]

    def head_start(self, began: Start) -> float:
        """Seconds from the recording's start to the moment from which this file's onsets count."""
        shift = _difference(began, self.start)
        if shift is None and began.may_be_unset != self.start.may_be_unset:
            self.warn("it or the recording has no start time, so the two were taken to start together")
        elif shift and abs(shift) >= 1:
            self.warn(f"it starts {shift:+g} s from the recording; its events were moved to match")
        return shift or 0


def _reads_as(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _difference(scoring: Start, recording: Start) -> float | None:
    """By time of day alone, since dates are often anonymised."""
    if scoring.second is None or recording.second is None:
        return None
    half = DAY_SECONDS // 2
    shift = (scoring.second - recording.second + half) % DAY_SECONDS - half
    if not (scoring.may_be_unset or recording.may_be_unset) or abs(shift) <= _NEAR_MIDNIGHT_SECONDS:
        return shift
    if scoring.date and recording.date and scoring.has_real_date and recording.has_real_date:
        by_date = (scoring.date - recording.date).days * DAY_SECONDS + scoring.second - recording.second
        return shift if abs(by_date - shift) < 1 else None
    return None
