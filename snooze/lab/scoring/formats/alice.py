"""The RML of Philips Alice and Sleepware. It holds the scorer's staging beside the machine's."""

import datetime as dt
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from snooze.lab.scoring.formats.fields import with_roles
from snooze.lab.scoring.formats.xml_tree import Fields, descendants, has_root, parse_xml, tag_of, timed
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.records.start_time import Start

_MEASUREMENTS = ("o2before", "o2min", "hrbefore", "hrextreme", "edfsignal")
_OTHER_FAMILIES = ("cardiac", "spo2", "limb", "neuro", "user")


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "patientstudy")


def read(file: ScoringFile) -> list[ScoredEvent]:
    root = parse_xml(file)
    shift = 0.0
    with suppress(StopIteration, ValueError):
        began = dt.datetime.fromisoformat((next(descendants(root, "recordingstart")).text or "").strip())
        shift = file.head_start(Start.at(began))
    elements = [
        element for scoring in descendants(root, "scoringdata") for element in descendants(scoring, "event")
    ]
    events = with_roles(file, [_row(element, shift) for element in elements])
    return events + [replace(_row(element, shift), is_stage=True) for element in _stages(file, root)]


def _row(element: Element, shift: float) -> ScoredEvent:
    fields = Fields(element)
    fields.take(*_MEASUREMENTS)
    is_unrelated = fields.take("family").lower() in _OTHER_FAMILIES
    return replace(timed(fields, fields.take("type"), shift), is_unrelated=is_unrelated)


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
