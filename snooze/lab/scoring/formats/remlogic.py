"""The XML event export of Embla RemLogic. Its text export is an ordinary table."""

from snooze.lab.scoring.formats.fields import with_fields
from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.formats.xml_tree import descendants, fields_of, further_fields, has_root, parse_xml
from snooze.lab.scoring.scored_events import NO_NAME, ScoredEvent, ScoringFile

_FIELDS = ("starttime", "stoptime", "type")


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "eventexport")


def read(file: ScoringFile) -> list[ScoredEvent]:
    elements = list(descendants(parse_xml(file), "event"))
    rows = []
    for number, fields in enumerate(map(fields_of, elements), 1):
        name = fields.get("type") or NO_NAME
        rows.append((number, [fields.get("starttime", ""), "", fields.get("stoptime", ""), name, ""]))
    events = read_rows(file, rows)
    further = further_fields(elements, _FIELDS)
    return with_fields(file, events, [further[event.line - 1] for event in events])
