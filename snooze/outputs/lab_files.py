"""Stages and events in the files that labs' own software imports."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from snooze.outputs.event_files import edf_annotations
from snooze.outputs.summary_table import as_cell
from snooze.records.start_time import Start, time_of_day
from snooze.version import __version__

RERA_NAME, CANDIDATE_NAME = "RERA", "RERA candidate"
_NSRR_STAGES = {
    "W": "Wake|0",
    "N1": "Stage 1 sleep|1",
    "N2": "Stage 2 sleep|2",
    "N3": "Stage 3 sleep|3",
    "R": "REM sleep|5",
    "?": "Unscored|9",
}


@dataclass(frozen=True, order=True)
class LabEvent:
    """In seconds. A stage's name is W, N1, N2, N3, R or ?."""

    onset: float
    duration: float
    name: str
    is_stage: bool = False

    @property
    def text(self) -> str:
        return (
            f"Sleep stage {self.name}"
            if self.is_stage
            else " ".join(re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", self.name).split())
        )


def _edf(events: Sequence[LabEvent], start: Start, seconds: float) -> bytes:
    return edf_annotations([(one.onset, one.duration, one.text) for one in events], start)


def _csv(events: Sequence[LabEvent], start: Start, seconds: float) -> bytes:
    text = io.StringIO()
    rows = [(f"{one.onset:.3f}", f"{one.duration:.3f}", as_cell(one.text)) for one in events]
    csv.writer(text, lineterminator="\n").writerows([("onset", "duration", "event"), *rows])
    return text.getvalue().encode()


def _annot(events: Sequence[LabEvent], start: Start, seconds: float) -> bytes:
    """Luna's classes hold no spaces or punctuation."""
    rows = [["class", "instance", "channel", "start", "stop", "meta"]]
    for one in events:
        name = one.name if one.is_stage else re.sub(r"\W+", "_", one.text).strip("_") or "event"
        rows.append([name, ".", ".", f"{one.onset:.3f}", f"{one.onset + one.duration:.3f}", "."])
    return "".join("\t".join(row) + "\n" for row in rows).encode()


def _xml(events: Sequence[LabEvent], start: Start, seconds: float) -> bytes:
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
        Duration=f"{seconds:.3f}",
        ClockTime=f"00.00.00 {time_of_day(start.second or 0).replace(':', '.')}",
    )
    for one in events:
        is_respiratory = re.search("rera|pnea", one.text, re.IGNORECASE)
        family = (
            "Stages"
            if one.is_stage
            else "Respiratory"
            if is_respiratory
            else "Arousals"
            if one.text == "Arousal"
            else "Other"
        )
        concept = _NSRR_STAGES[one.name] if one.is_stage else one.text
        add(
            ElementTree.SubElement(listed, "ScoredEvent"),
            EventType=f"{family}|{family}",
            EventConcept=concept,
            Start=f"{one.onset:.3f}",
            Duration=f"{one.duration:.3f}",
        )
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


ENCODERS: dict[str, Callable[[Sequence[LabEvent], Start, float], bytes]] = {
    "edf": _edf,
    "annot": _annot,
    "xml": _xml,
    "csv": _csv,
}
