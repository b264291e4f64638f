"""What the XML formats share: recognising a root element, and parsing safely."""

import math
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any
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
        root: Element = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text))
    except DefusedXmlException:
        raise SnoozeError(
            f"{file.path}: declares XML entities, which are refused; export it without a DTD"
        ) from None
    except (ParseError, ValueError) as error:
        raise SnoozeError(f"{file.path}: is not well-formed XML ({error}); copy or export it again") from None
    return root


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


def tag_of(element: Element) -> str:
    return _without_namespace(element.tag).lower()


def descendants(root: Element, tag: str) -> Iterator[Element]:
    return (element for element in root.iter() if tag_of(element) == tag)


def _fields_as_named(element: Element) -> Iterator[tuple[str, str]]:
    for name, value in [*element.attrib.items(), *((child.tag, child.text) for child in element)]:
        yield _without_namespace(name), (value or "").strip()


def fields_of(element: Element) -> dict[str, str]:
    """An element's attributes and its children's texts, by their names in lower case."""
    return {name.lower(): value for name, value in _fields_as_named(element)}


def further_fields(elements: Iterable[Element], known: Collection[str]) -> list[dict[str, str]]:
    """Give each element's fields besides the `known` ones, under the file's own names."""
    return [
        {name: value for name, value in _fields_as_named(element) if name.lower() not in known}
        for element in elements
    ]


def seconds_in(text: str) -> float:
    return parse_number(text, "," if "," in text and "." not in text else ".")


def timed(onset: str, duration: str, text: str, **more: Any) -> ScoredEvent:
    """An element's row. Where its times cannot be read, it says why."""
    try:
        start = seconds_in(onset)
        length = seconds_in(duration or "0")
    except ValueError as error:
        return ScoredEvent(
            math.nan, 0, text or NO_NAME, fault=note_of(error) if onset else Note("it has no start"), **more
        )
    fault = Note("the event ends before it starts") if length < 0 and length != -1 else None
    return ScoredEvent(start, max(length, 0), text or NO_NAME, fault=fault, **more)
