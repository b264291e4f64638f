"""What the XML formats share: recognising a root element, and parsing safely."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from snooze.common.notes import Note
from snooze.errors import SnoozeError, note_of
from snooze.lab.scoring.scored_events import NO_NAME, ScoredEvent, ScoringFile
from snooze.lab.scoring.times import parse_number


def has_root(file: ScoringFile, *names: str) -> bool:
    first = re.search(r"<(?:\w+:)?(\w+)", file.text[:5000]) if file.is_xml else None
    return bool(first and first[1].lower() in names)


def parse_xml(file: ScoringFile) -> Element:
    # Decoded first, since exporters often declare an encoding that they do not use.
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text))
    except DefusedXmlException:
        raise SnoozeError(
            f"{file.path}: declares XML entities, which are refused; export it without a DTD"
        ) from None
    except (ParseError, ValueError) as error:
        raise SnoozeError(f"{file.path}: is not well-formed XML ({error}); copy or export it again") from None


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


def tag_of(element: Element) -> str:
    return _without_namespace(element.tag).lower()


def descendants(root: Element, tag: str) -> Iterator[Element]:
    return (element for element in root.iter() if tag_of(element) == tag)


class Fields:
    """An element's attributes and its children's texts. Those that nobody has taken are `left`."""

    def __init__(self, element: Element) -> None:
        pairs = [*element.attrib.items(), *((child.tag, child.text) for child in element)]
        self.left = {_without_namespace(name): (value or "").strip() for name, value in pairs}

    def take(self, *names: str) -> str:
        """Remove these fields, which are named in lower case, and return the first that is filled."""
        found = {name.lower(): self.left.pop(name) for name in list(self.left) if name.lower() in names}
        return next(filter(None, map(found.get, names)), "")


def seconds_in(text: str) -> float:
    return parse_number(text, "," if "," in text and "." not in text else ".")


def timed(fields: Fields, text: str, shift: float = 0) -> ScoredEvent:
    """Make the row of an element that has a start and a duration. Where they cannot be read, it says why."""
    onset = fields.take("start")
    duration = fields.take("duration")
    try:
        start = seconds_in(onset)
        length = seconds_in(duration or "0")
        fault = Note("the event ends before it starts") if length < 0 and length != -1 else None
    except ValueError as error:
        start, length = math.nan, 0
        fault = note_of(error) if onset else Note("it has no start")
    return ScoredEvent(start + shift, max(length, 0), text or NO_NAME, fault=fault, passed_over=fields.left)
