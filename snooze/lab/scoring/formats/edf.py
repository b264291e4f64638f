"""EDF+ annotations, in a recording or in a separate scoring file.

Parsed here because edfio drops a list that holds a line feed, and takes any first list for the clock's.
"""

import math
import re

from snooze.common.notes import Note
from snooze.lab.scoring.scored_events import NotScoring, ScoredEvent, ScoringFile
from snooze.system.files import decode

_NUMBER = rb"(?:\d{1,9}(?:[.,]\d*)?|[.,]\d+)(?:[eE]-\d+)?"
_TIMES = re.compile(rb"\s*([+-]%s)(?:\x15(?:-1(?:\.0*)?|\+?(%s))?)?" % (_NUMBER, _NUMBER))
_CLOCK_ALONE = re.compile(rb"[+-][\d.]+\x14\x14\0")
# The MASS cohort writes each event as an XML tag.
_TAGGED_NAME = re.compile(r"""<Event\b[^>]*?\bgroupName=["']([^"']+)""")


def read(file: ScoringFile) -> list[ScoredEvent]:
    edf = file.edf
    if not edf.annotation_signals and not file.recording:
        raise NotScoring(
            f"{file.path}: holds signals and no annotations, and scoring kept as signals is not read; "
            "export the events as a table or as EDF+ annotations"
        )
    if not edf.annotation_signals or not edf.record_count:
        return []
    shift = -edf.first_stamp() if file.recording else file.head_start(edf.header_start)
    events = []
    for rows in edf.read_bytes(edf.annotation_signals):
        # NULs end each list and pad each data record, and some exporters pad each text with them too.
        content = _CLOCK_ALONE.sub(b"", re.sub(rb"\0+", b"\0", rows.tobytes())).replace(b"\0\x14", b"\x14")
        for listed in filter(bytes.strip, content.split(b"\0")):
            events += _parse_list(listed, shift)
    return events


def _parse_list(listed: bytes, shift: float) -> list[ScoredEvent]:
    events = []
    times = None
    parts = listed.split(b"\x14")
    for before, part in zip([b"", *parts], parts, strict=False):
        # A list that fills its data record runs straight into the next.
        if (found := _TIMES.fullmatch(part)) and (not before or b"\x15" in part or part[:1] == b"+"):
            times = [float((number or b"0").replace(b",", b".")) for number in found.groups()]
        elif times is None:
            texts = [" ".join(decode(part).split()) for part in parts[1:] if part.strip()] or [decode(part)]
            return [ScoredEvent(math.nan, 0, text, fault=Note("it has no readable onset")) for text in texts]
        elif text := " ".join(decode(part).split()):
            name = tagged[1] if (tagged := _TAGGED_NAME.match(text)) else text
            events.append(ScoredEvent(times[0] + shift, times[1], name, channel=text.partition("@@")[2]))
    return events
