"""The formats of scoring files. A format is one module here, and one line of FORMATS."""

from collections.abc import Callable
from dataclasses import dataclass

from snooze.lab.scoring.formats import (
    alice,
    domino,
    edf,
    hypnogram,
    luna,
    nsrr,
    rdann,
    remlogic,
    resmed,
    table,
    ucd,
    visbrain,
    wfdb,
    workbook,
)
from snooze.lab.scoring.scored_events import NotScoring, ScoredEvent, ScoringFile
from snooze.records.paths import EDF_SUFFIXES
from snooze.system.pointers import refuse_pointer

_TEXT = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Format:
    """Files with these `suffixes` are looked for beside a recording, and `recognises` judges each."""

    suffixes: tuple[str, ...]
    recognises: Callable[[ScoringFile], bool]
    read: Callable[[ScoringFile], list[ScoredEvent]]


# The first that recognises a file reads it, so the more general ones come last.
FORMATS = (
    Format(EDF_SUFFIXES, resmed.recognises, resmed.read),
    Format(EDF_SUFFIXES, edf.recognises, edf.read),
    Format((".arousal", ".st"), wfdb.recognises, wfdb.read),
    Format((".xlsx", ".xlsm", ".xls"), workbook.recognises, workbook.read),
    Format((".xml",), nsrr.recognises, nsrr.read),
    Format((".rml",), alice.recognises, alice.read),
    Format((".xml",), remlogic.recognises, remlogic.read),
    Format((".annot",), luna.recognises, luna.read),
    Format((".txt",), domino.recognises, domino.read),
    Format((".txt",), ucd.recognises, ucd.read),
    Format((".txt",), visbrain.recognises, visbrain.read),
    Format((".txt",), rdann.recognises, rdann.read),
    Format((".json",), hypnogram.recognises_json, hypnogram.read_json),
    Format((*_TEXT, ".eannot", ".hyp"), hypnogram.recognises, hypnogram.read),
    Format(_TEXT, nsrr.recognises_table, nsrr.read_table),
    Format((*_TEXT, ".ids"), table.recognises, table.read),
)
SUFFIXES = {suffix for form in FORMATS for suffix in form.suffixes}


def read_events(file: ScoringFile) -> list[ScoredEvent]:
    refuse_pointer(file.path)
    found = next((form for form in FORMATS if form.recognises(file)), None)
    if found is None:
        raise NotScoring(f"{file.path}: this format is not read; export the events as CSV, text or EDF+")
    return found.read(file)
