"""Which column of a scoring table is which."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

# Without spaces or accents, the likeliest first.
_HEADINGS = {
    "onset": (
        "recordingonset onset onsettime elapsed elapsedtime start starttime startelapsed eventstart begin "
        "begintime heurededebut heuredebut debut anfangszeit anfang startzeit beginn oradiinizio orainizio "
        "inizio time clocktime clock timeofday timestamp datetime startdatetime heure temps uhrzeit zeit "
        "ora orario tempo second seconds"
    ),
    "duration": "duration dur length eventduration duree dauer lange durata",
    "end": "end endtime stop stoptime eventend heuredefin heurefin fin endzeit ende oradifine orafine fine",
    "event": (
        "event eventname events annotation annotations eventtype trialtype description label name type class "
        "scoredevent evenement evenements ereignis ereignistyp bezeichnung typ evento eventi tipo"
    ),
    "stage": (
        "stage sleepstage staging stages sleepstages sleepstaging hypnogram stagehum stade stadedesommeil "
        "schlafstadium stadium stadio stadiodelsonno fase sleep"
    ),
    "date": "date startdate datum data",
    "epoch": "epoch epochnumber epochno epoque epoche epoca",
}
_UNIT_SECONDS = {
    **dict.fromkeys(
        ["", "s", "sec", "secs", "second", "seconds", "secondes", "sek", "sekunden", "secondi", "hms"], 1.0
    ),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 1e-3),
    **dict.fromkeys(["min", "minutes"], 60.0),
}
_SURELY_CLOCKS = ("clock", "timeofday", "heure", "uhrzeit", "ora")


@dataclass(frozen=True)
class Column:
    position: int
    unit_seconds: float = 1.0
    spelling: str = ""

    @property
    def is_elapsed(self) -> bool:
        return "elapsed" in self.spelling or self.spelling == "recordingonset"

    @property
    def is_surely_clock(self) -> bool:
        return self.spelling.startswith(_SURELY_CLOCKS)


Columns = dict[str, list[Column]]  # by role, the likeliest first


def _plain(heading: str) -> str:
    letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", heading[:80]).lower())
    return re.sub("hhmm.*", "", letters)  # a clock's format is no unit


def unit_seconds(text: str) -> float | None:
    return _UNIT_SECONDS.get(_plain(text))


def columns_of(row: Sequence[str], coded: Sequence[str] = ()) -> Columns | None:
    """None unless the row heads a table of times and names. `coded` are headings that a sidecar explains."""
    plain = [_plain(heading) for heading in row]
    columns: Columns = {}
    for role, spellings in _HEADINGS.items():
        for spelling in spellings.split():
            for position, word in enumerate(plain):
                unit = word.removeprefix(spelling).removeprefix("in")
                if word.startswith(spelling) and unit in _UNIT_SECONDS:
                    columns.setdefault(role, []).append(Column(position, _UNIT_SECONDS[unit], spelling))
    taken = {column.position for found in columns.values() for column in found}
    for position, heading in enumerate(row):
        if heading in coded and position not in taken:
            columns.setdefault("stage" if "stag" in plain[position] else "event", []).append(Column(position))
    has_times = "onset" in columns or {"epoch", "stage"} <= set(columns)
    return columns if has_times and {"event", "stage"} & set(columns) else None
