"""A night's RERAs, and the lab's own stages and events, in the files that labs' software imports."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from snooze.common.spans import Annotation
from snooze.lab.night.night import Night
from snooze.lab.outputs.event_files import delimited, edf_annotations
from snooze.lab.review.decisions import ACCEPTED, LAB
from snooze.labels.scoring import (
    AROUSAL,
    DESATURATION,
    EPOCH_SECONDS,
    HYPOPNEA,
    LEG_MOVEMENT,
    NO_STAGE,
    RERA,
    SNORE,
    is_stage,
)
from snooze.records.start_time import time_of_day
from snooze.system.our_files import EXPORT_EQUIPMENT
from snooze.version import __version__

RERA_NAME = "RERA"
CANDIDATE_NAME = "RERA candidate"
PLAIN_NAMES = {
    HYPOPNEA: "Hypopnea",
    "resp_obstructiveapnea": "Obstructive Apnea",
    "resp_centralapnea": "Central Apnea",
    "resp_mixedapnea": "Mixed Apnea",
    AROUSAL: "Arousal",
    **{name: name for name in (LEG_MOVEMENT, SNORE, DESATURATION)},
}
_NSRR_NAMES = {
    RERA_NAME: "Respiratory effort related arousal|RERA",
    HYPOPNEA: "Hypopnea|Hypopnea",
    "resp_obstructiveapnea": "Obstructive apnea|Obstructive Apnea",
    "resp_centralapnea": "Central apnea|Central Apnea",
    "resp_mixedapnea": "Mixed apnea|Mixed Apnea",
    AROUSAL: "Arousal|Arousal ()",
    DESATURATION: "SpO2 desaturation|SpO2 desaturation",
    LEG_MOVEMENT: "Limb movement|Limb Movement",
    "W": "Wake|0",
    "N1": "Stage 1 sleep|1",
    "N2": "Stage 2 sleep|2",
    "N3": "Stage 3 sleep|3",
    "R": "REM sleep|5",
    NO_STAGE: "Unscored|9",
}
Events = Sequence[Annotation[float]]


def exported_events(night: Night, *, with_scoring: bool, undecided: bool) -> list[Annotation[float]]:
    """List what an export holds. RERAs come without the model's margins."""
    events = []
    for rera in night.reras:
        if rera.state == ACCEPTED and not rera.is_on_apnea and (with_scoring or rera.source != LAB):
            events.append(Annotation(*rera.without_margins, RERA_NAME))
        elif not rera.is_decided and undecided:
            events.append(Annotation(*rera.without_margins, CANDIDATE_NAME))
    if with_scoring:
        events += [event for event in night.labs_events if event.name != RERA and event.start >= 0]
        events += _epochs(night.stages)
    return sorted(events)


def _epochs(stages: Events) -> Iterator[Annotation[float]]:
    for stage in stages:
        for start in np.arange(stage.start, stage.stop - 1e-6, EPOCH_SECONDS).tolist():
            yield Annotation(start, min(start + EPOCH_SECONDS, stage.stop), stage.name)


def _short_name(event: Annotation[float]) -> str:
    return "?" if event.name == NO_STAGE else PLAIN_NAMES.get(event.name, event.name)


def _name(event: Annotation[float]) -> str:
    return f"Sleep stage {_short_name(event)}" if is_stage(event) else _short_name(event)


def _edf(events: Events, night: Night) -> bytes:
    return edf_annotations(
        [replace(event, name=_name(event)) for event in events], night.start, EXPORT_EQUIPMENT
    )


def _csv(events: Events, night: Night) -> bytes:
    rows = [(f"{event.start:.3f}", f"{event.stop - event.start:.3f}", _name(event)) for event in events]
    return delimited([("onset", "duration", "event"), *rows])


def _annot(events: Events, night: Night) -> bytes:
    rows = [["class", "instance", "channel", "start", "stop", "meta"]]
    for event in events:
        # Luna's classes hold no spaces.
        name = _short_name(event).replace(" ", "_")
        rows.append([name, ".", ".", f"{event.start:.3f}", f"{event.stop:.3f}", "."])
    return delimited(rows, "\t")


def _nsrr_family(event: Annotation[float]) -> str:
    if is_stage(event):
        return "Stages"
    if re.search("rera|pnea|desaturation", event.name, re.IGNORECASE):
        return "Respiratory"
    return {AROUSAL: "Arousals", LEG_MOVEMENT: "Limb Movement"}.get(event.name, "Other")


def _xml(events: Events, night: Night) -> bytes:
    def add(parent: ElementTree.Element, **children: str) -> None:
        for tag, text in children.items():
            ElementTree.SubElement(parent, tag).text = text

    root = ElementTree.Element("PSGAnnotation")
    add(root, SoftwareVersion=f"Snooze {__version__}", EpochLength="30")
    listed = ElementTree.SubElement(root, "ScoredEvents")
    add(
        ElementTree.SubElement(listed, "ScoredEvent"),
        EventType="",
        EventConcept="Recording Start Time",
        Start="0",
        Duration=f"{night.duration_seconds:.3f}",
        ClockTime=f"00.00.00 {time_of_day(night.start.second or 0).replace(':', '.')}",
    )
    for event in events:
        family = _nsrr_family(event)
        add(
            ElementTree.SubElement(listed, "ScoredEvent"),
            EventType=f"{family}|{family}",
            EventConcept=_NSRR_NAMES.get(event.name) or _name(event),
            Start=f"{event.start:.3f}",
            Duration=f"{event.stop - event.start:.3f}",
        )
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


ENCODERS: dict[str, Callable[[Events, Night], bytes]] = {
    "edf": _edf,
    "annot": _annot,
    "xml": _xml,
    "csv": _csv,
}
