"""The XML of the National Sleep Research Resource (NSRR) and of Compumedics Profusion."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from snooze.lab.scoring.formats import table
from snooze.lab.scoring.formats.fields import with_roles
from snooze.lab.scoring.formats.xml_tree import Fields, descendants, has_root, parse_xml, seconds_in, timed
from snooze.lab.scoring.scored_events import NO_NAME, ScoredEvent, ScoringFile

_NSRRS_NAMES = re.compile(r"Arousal \(ARO |Unsure\|Unsure|Stage \d sleep\|\d")
_PROFUSION_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}
_PROFUSION_STAGES |= dict.fromkeys(["6", "9"], "unstaged")
# NSRR's older files name events from an ontology, as in SDO:HypopneaFinding.
_ONTOLOGY_TERM = re.compile(r"S[DR]O:(.+?)(?:Finding)?")
_ONTOLOGY_STAGES = {"WakeState": "W", "RapidEyeMovementSleep": "R", "RapidEyeMovement": "R"}
_ONTOLOGY_STAGES |= {f"NonRapidEyeMovement-N{depth}": f"N{depth}" for depth in "1234"}
_ONTOLOGY_STAGES |= {f"NonRapidEyeMovementSleep-N{depth}": f"N{depth}" for depth in "1234"}


def recognises(file: ScoringFile) -> bool:
    return has_root(file, "psgannotation", "cmpstudyconfig")


def read(file: ScoringFile) -> list[ScoredEvent]:
    root = parse_xml(file)
    is_nsrr = is_nsrrs(file)
    events = [_event(Fields(element), is_nsrr) for element in descendants(root, "scoredevent")]
    return [*with_roles(file, events), *_epochs(file, root)]


def is_nsrrs(file: ScoringFile) -> bool:
    """Our export has NSRR's layout, but holds a lab's scoring."""
    if file.suffix != ".xml":
        return file.suffix in (".csv", ".tsv", ".txt") and bool(_NSRRS_NAMES.search(file.text))
    is_ours = "<SoftwareVersion>Snooze" in file.text[:500]
    return (has_root(file, "psgannotation") and not is_ours) or file.path.stem.lower().endswith("-profusion")


def recognises_table(file: ScoringFile) -> bool:
    """A table that was made from NSRR's XML is known by the names that only NSRR gives."""
    return table.recognises(file) and bool(_NSRRS_NAMES.search(file.text))


def read_table(file: ScoringFile) -> list[ScoredEvent]:
    return [replace(row, meaning="Hypopnea") if _is_unsure(row.text) else row for row in table.read(file)]


def _is_unsure(name: str) -> bool:
    """In NSRR's cohorts, and only there, this tag was used for a kind of hypopnea."""
    return name.partition("|")[0].lower() == "unsure"


def _event(fields: Fields, is_nsrr: bool) -> ScoredEvent:
    name = fields.take("eventconcept", "name") or NO_NAME
    meaning = ""
    if term := _ONTOLOGY_TERM.fullmatch(name):
        meaning = _ONTOLOGY_STAGES.get(term[1], term[1])
    if is_nsrr and _is_unsure(meaning or name):
        meaning = "Hypopnea"
    is_stage = fields.take("eventtype").lower().startswith("stage")
    channel = fields.take("signallocation", "input")
    return replace(timed(fields, name), meaning=meaning, is_stage=is_stage, channel=channel)


def _epochs(file: ScoringFile, root: Element) -> Iterator[ScoredEvent]:
    if codes := [(stage.text or "").strip() or "?" for stage in descendants(root, "sleepstage")]:
        stated = 0.0
        with suppress(StopIteration, ValueError):
            stated = seconds_in(next(descendants(root, "epochlength")).text or "")
        seconds = stated if stated > 0 else file.epoch_length(len(codes))
        for number, code in enumerate(codes):
            meaning = _PROFUSION_STAGES.get(code, "")
            yield ScoredEvent(number * seconds, seconds, code, meaning, is_stage=True, is_counted=True)
