"""The XML of the National Sleep Research Resource and of Compumedics Profusion."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from snooze.annotations.scored_events import NotScoring, ScoredEvent
from snooze.annotations.times import parse_number
from snooze.errors import SnoozeError
from snooze.system.files import read_text

_ROOTS = ("psgannotation", "cmpstudyconfig")
_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}

_PROFUSION_STAGES |= dict.fromkeys(["6", "9"], "unstaged")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _all(root: Element, name: str) -> Iterator[Element]:
    return (element for element in root.iter() if _name(element) == name)


def _seconds(text: str) -> float:
    return parse_number(text, "," if "," in text and "." not in text else ".")


def read_xml(path: Path) -> list[ScoredEvent]:
    # Decoded first, since exporters often declare an encoding that they do not use.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path))
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise SnoozeError(
            f"{path}: declares XML entities, which are refused; export it without a DTD"
        ) from None
    except (ParseError, ValueError) as error:
        kind = SnoozeError if any(name in text.lower() for name in _ROOTS) else NotScoring
        raise kind(f"{path}: is not well-formed XML ({error}); copy or export it again") from None
    if _name(root) not in _ROOTS:
        raise NotScoring(f"{path}: is neither NSRR nor Profusion XML; export the events as a table")
    try:
        return [*map(_event, _all(root, "scoredevent")), *_epochs(root)]
    except ValueError as error:
        raise SnoozeError(f"{path}: {error}; export it again") from None


def _event(element: Element) -> ScoredEvent:
    fields = {_name(child): (child.text or "").strip() for child in element}
    name = fields.get("eventconcept") or fields.get("name") or "(no name)"
    if not fields.get("start"):
        raise ValueError("a ScoredEvent has no Start")
    if (duration := _seconds(fields.get("duration") or "0")) < 0:
        raise ValueError("a ScoredEvent ends before it starts")
    is_stage = fields.get("eventtype", "").lower().startswith("stage")
    return ScoredEvent(_seconds(fields["start"]), duration, name, is_stage=is_stage)


def _epochs(root: Element) -> Iterator[ScoredEvent]:
    stated = next(_all(root, "epochlength"), None)
    if (seconds := 30 if stated is None else _seconds(stated.text or "")) <= 0:
        raise ValueError("EpochLength is not above 0")
    for number, stage in enumerate(_all(root, "sleepstage")):
        code = (stage.text or "").strip() or "?"
        yield ScoredEvent(number * seconds, seconds, code, _PROFUSION_STAGES.get(code, ""), is_stage=True)
