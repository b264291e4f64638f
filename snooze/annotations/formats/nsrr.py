"""The XML of the National Sleep Research Resource (NSRR) and of Compumedics Profusion."""

import re
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from snooze.annotations.formats import table
from snooze.annotations.formats.xml_tree import (
    descendants,
    duration_in,
    fields_of,
    has_root,
    parse_xml,
    seconds_in,
)
from snooze.annotations.scored_events import ScoredEvent, ScoringFile

_OWN_NAMES = re.compile(r"Arousal \(ARO |Unsure\|Unsure|Stage \d sleep\|\d")
_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}
_PROFUSION_STAGES |= dict.fromkeys(["6", "9"], "unstaged")
# NSRR's older files name events from an ontology, as in SDO:HypopneaFinding.
_ONTOLOGY_TERM = re.compile(r"S[DR]O:(.+?)(?:Finding)?")
_ONTOLOGY_STAGES = {"WakeState": "W", "RapidEyeMovementSleep": "R"}
_ONTOLOGY_STAGES |= {f"NonRapidEyeMovementSleep-N{depth}": f"N{depth}" for depth in "1234"}


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "psgannotation", "cmpstudyconfig")


def read(file: ScoringFile) -> list[ScoredEvent]:
    root = parse_xml(file)
    listed = list(map(fields_of, descendants(root, "scoredevent")))
    if undated := sum(not fields.get("start") for fields in listed):
        file.warn(f"{undated} events have no start, and were left out")
    is_nsrr = has_root(file, "psgannotation") or file.path.stem.lower().endswith("-profusion")
    return [*(_event(file, one, is_nsrr) for one in listed if one.get("start")), *_epochs(file, root)]


def recognises_table(file: ScoringFile) -> bool:
    """A table that was made from NSRR's XML is known by the names that only NSRR gives."""
    return table.recognises(file) and bool(_OWN_NAMES.search(file.text))


def read_table(file: ScoringFile) -> list[ScoredEvent]:
    return [replace(one, meaning="Hypopnea") if _is_unsure(one.text) else one for one in table.read(file)]


def _is_unsure(name: str) -> bool:
    """In NSRR's cohorts, and only there, this tag was used for a kind of hypopnea."""
    return name.partition("|")[0].lower() == "unsure"


def _event(file: ScoringFile, fields: dict[str, str], is_nsrr: bool) -> ScoredEvent:
    name, meaning = fields.get("eventconcept") or fields.get("name") or "(no name)", ""
    if term := _ONTOLOGY_TERM.fullmatch(name):
        meaning = _ONTOLOGY_STAGES.get(term[1], term[1])
    if is_nsrr and _is_unsure(meaning or name):
        meaning = "Hypopnea"
    onset, duration = seconds_in(file, fields["start"]), duration_in(file, fields.get("duration", ""))
    return ScoredEvent(
        onset, duration, name, meaning, fields.get("eventtype", "").lower().startswith("stage")
    )


def _epochs(file: ScoringFile, root: Element) -> Iterator[ScoredEvent]:
    if codes := [(stage.text or "").strip() or "?" for stage in descendants(root, "sleepstage")]:
        stated = next(((one.text or "").strip() for one in descendants(root, "epochlength")), "")
        seconds = duration_in(file, stated) or file.epoch_length(len(codes))
        for number, code in enumerate(codes):
            yield ScoredEvent(number * seconds, seconds, code, _PROFUSION_STAGES.get(code, ""), is_stage=True)
