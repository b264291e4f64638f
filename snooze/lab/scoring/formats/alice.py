"""The RML of Philips Alice and Sleepware. It holds the scorer's staging beside the machine's."""

import datetime as dt
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from snooze.lab.scoring.formats.fields import with_fields
from snooze.lab.scoring.formats.xml_tree import (
    descendants,
    fields_of,
    further_fields,
    has_root,
    parse_xml,
    tag_of,
    timed,
)
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.records.start_time import Start

# The last four are measurements.
_FIELDS = ("family", "type", "start", "duration", "o2before", "o2min", "hrbefore", "hrextreme")


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "patientstudy")


def read(file: ScoringFile) -> list[ScoredEvent]:
    root = parse_xml(file)
    shift = 0.0
    with suppress(StopIteration, ValueError):
        began = dt.datetime.fromisoformat((next(descendants(root, "recordingstart")).text or "").strip())
        shift = file.head_start(Start.at(began))

    def event(element: Element) -> ScoredEvent:
        fields = fields_of(element)
        row = timed(
            fields.get("start", ""),
            fields.get("duration", ""),
            fields.get("type", ""),
            is_stage=tag_of(element) == "stage",
        )
        return replace(row, onset_seconds=row.onset_seconds + shift)

    elements = [
        element for scoring in descendants(root, "scoringdata") for element in descendants(scoring, "event")
    ]
    events = with_fields(file, list(map(event, elements)), further_fields(elements, _FIELDS))
    return [*events, *map(event, _stages(file, root))]


def _stages(file: ScoringFile, root: Element) -> list[Element]:
    """The scorer's, under the AASM's rules where the file has several sets."""
    rule_sets = [rules for staging in descendants(root, "userstaging") for rules in staging]
    for rules in sorted(rule_sets, key=lambda rules: "aasm" not in tag_of(rules)):
        stages = list(descendants(rules, "stage"))
        if any(stage.get("Type") != "NotScored" for stage in stages):
            return stages
    if any(list(descendants(staging, "stage")) for staging in descendants(root, "machinestaging")):
        file.warn("only the machine has staged this night, so its stages were not used")
    return []
