"""What every reader of a scoring file gives."""

import re
from dataclasses import dataclass

from snooze.errors import SnoozeError

EPOCH_SECONDS = 30
_LONGEST_QUOTE = 60
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


@dataclass(frozen=True)
class ScoredEvent:
    """An event as a lab's file gives it, in seconds from the recording's start.

    `meaning` is what the file says elsewhere that a code stands for. `is_stage` is set where the file's
    layout shows it to be a stage, whatever its name.
    """

    onset_seconds: float
    duration_seconds: float
    text: str
    meaning: str = ""
    is_stage: bool = False


class NotScoring(SnoozeError):
    """The file is in no layout that we know, as against a known one with a fault."""


def quoted(text: str) -> str:
    """A scoring file's own words. Messages must use this for them, so that they can be taken out again."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def without_quotes(message: str) -> str:
    """For reports and JSON, which get passed around: a technician's note may name the patient."""
    return _QUOTED.sub("[...]", message)
