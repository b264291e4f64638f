"""Labs' names for stages and events, turned into the Challenge's."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from snooze.errors import UsageError
from snooze.labels.rule import APNEAS, NO_STAGE, RERA, Event
from snooze.records.recording import STAGES

IGNORE = "ignore"
_OTHER_AROUSAL = "arousal_other"
KINDS = {
    "rera": RERA,
    "arousal": _OTHER_AROUSAL,
    "hypopnea": "resp_hypopnea",
    "obstructive-apnea": "resp_obstructiveapnea",
    "central-apnea": "resp_centralapnea",
    "mixed-apnea": "resp_mixedapnea",
    **{stage.lower(): stage for stage in STAGES},
    NO_STAGE: NO_STAGE,
    IGNORE: IGNORE,
}

_STAGE = "(?:sleep)?(?:stage)?"
_APNEA = "apno?ea?"
_CAUSE = (
    "(?:eeg|cortical|micro|spontaneous|spont|asda|aasm|plm|lm|limb|snore|bruxism|noise|respiratory|resp|res)*"
)
_SPELLINGS = {
    "W": _STAGE + "(?:w|wake|awake|wakefulness|s0)|(?:sleep)?stage0",
    "N1": _STAGE + "(?:n|s|nrem|nonrem)1|(?:sleep)?stage1(?:sleep)?",
    "N2": _STAGE + "(?:n|s|nrem|nonrem)2|(?:sleep)?stage2(?:sleep)?",
    "N3": _STAGE + "(?:n|s|nrem|nonrem)[34]|(?:sleep)?stage[34](?:sleep)?|sws",
    "R": _STAGE + "(?:r|rem)(?:sleep)?",
    NO_STAGE: "(?:sleep)?stage|" + _STAGE + "(?:unstaged|unscored|undefined|unknown)|movementtime",
    RERA: "(?:arousal|resp)?(?:rera|respiratoryeffortrelatedarousal)(?:arousal|rera)?",
    "resp_hypopnea": "(?:resp)?(?:obstructive|obs|central|mixed)?hypopno?ea?(?:obstructive|central|mixed)?",
    "resp_centralapnea": f"(?:resp)?(?:central{_APNEA}|{_APNEA}central)",
    "resp_mixedapnea": f"(?:resp)?(?:mixed{_APNEA}|{_APNEA}mixed)",
    "resp_obstructiveapnea": f"(?:resp)?(?:obstructive|obs)?{_APNEA}(?:obstructive)?",
    _OTHER_AROUSAL: f"{_CAUSE}arousal{_CAUSE}"
    "|(?:resp)?(?:partialobstructive|hypoventilation|cheynestokes\\w*)",
}


@dataclass(frozen=True)
class ScoredEvent:
    """An event as a lab's file gives it."""

    onset_seconds: float
    duration_seconds: float
    text: str


def kind_named(kind: str) -> str:
    if kind.lower() not in KINDS:
        raise UsageError(f"unknown event kind {kind!r}; the kinds are {', '.join(KINDS)}")
    return KINDS[kind.lower()]


def challenge_name(text: str) -> str | None:
    plain = unicodedata.normalize("NFKD", text.strip().lower())
    compact = re.sub(r"[^a-z0-9]", "", plain.split("|")[0].split("@@")[0])
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, compact):
            return name
    # The Challenge's own vocabulary is open: any other arousal_* or resp_* is a target.
    if re.fullmatch(r"(arousal|resp)_[a-z]+", plain) and plain not in APNEAS and "pnea" not in plain:
        return _OTHER_AROUSAL
    return None


def recognise(
    scored: Sequence[ScoredEvent], sampling_frequency: float, user_names: Mapping[str, str]
) -> tuple[list[Event], Counter[str]]:
    """The events that have a meaning, in samples, and a count of the names that have none."""
    chosen = {text.strip().casefold(): kind_named(kind) for text, kind in user_names.items()}
    names = {
        text: chosen.get(text.strip().casefold()) or challenge_name(text) for text in {e.text for e in scored}
    }
    events, unknown = [], Counter[str]()
    for event in scored:
        name = names[event.text]
        if name is None:
            unknown[event.text] += 1
        elif name != IGNORE:
            start, stop = event.onset_seconds, event.onset_seconds + event.duration_seconds
            events.append(Event(round(start * sampling_frequency), round(stop * sampling_frequency), name))
    return events, unknown
