"""The XML event export of Embla RemLogic. Its text export is an ordinary table."""

from dataclasses import replace

from snooze.lab.scoring.formats.fields import with_roles
from snooze.lab.scoring.formats.table import read_rows
from snooze.lab.scoring.formats.xml_tree import Fields, descendants, has_root, parse_xml
from snooze.lab.scoring.scored_events import NO_NAME, ScoredEvent, ScoringFile


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "eventexport")


def read(file: ScoringFile) -> list[ScoredEvent]:
    listed = list(map(Fields, descendants(parse_xml(file), "event")))
    rows = [
        (number, [fields.take("starttime"), "", fields.take("stoptime"), fields.take("type") or NO_NAME, ""])
        for number, fields in enumerate(listed, 1)
    ]
    return with_roles(
        file, [replace(row, passed_over=listed[row.line - 1].left) for row in read_rows(file, rows)]
    )
