"""The XML event export of Embla RemLogic. Its text export is an ordinary table."""

from snooze.annotations.formats.table import read_rows
from snooze.annotations.formats.xml_tree import descendants, fields_of, has_root, parse_xml
from snooze.annotations.scored_events import ScoredEvent, ScoringFile


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "eventexport")


def read(file: ScoringFile) -> list[ScoredEvent]:
    listed = map(fields_of, descendants(parse_xml(file), "event"))
    rows = [
        (
            number,
            [
                fields.get("starttime", ""),
                "",
                fields.get("stoptime", ""),
                fields.get("type") or "(no name)",
                "",
            ],
        )
        for number, fields in enumerate(listed, 1)
    ]
    return read_rows(file, rows)
