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
    """Files with these `suffixes` are looked for beside a recording. Without `is_one`, the suffix decides."""

    suffixes: tuple[str, ...]
    read: Callable[[ScoringFile], list[ScoredEvent]]
    is_one: Callable[[ScoringFile], bool] | None = None

    def recognises(self, file: ScoringFile) -> bool:
        return self.is_one(file) if self.is_one else file.suffix in self.suffixes


# The first that recognises a file reads it, so the more general ones come last.
FORMATS = (
    Format(EDF_SUFFIXES, resmed.read, resmed.recognises),
    Format(EDF_SUFFIXES, edf.read),
    Format((".arousal", ".st"), wfdb.read),
    Format((".xlsx", ".xlsm", ".xls"), workbook.read, workbook.recognises),
    Format((".xml",), nsrr.read, nsrr.recognises),
    Format((".rml",), alice.read, alice.recognises),
    Format((".xml",), remlogic.read, remlogic.recognises),
    Format((".annot",), luna.read),
    Format((".txt",), domino.read, domino.recognises),
    Format((".txt",), ucd.read, ucd.recognises),
    Format((".txt",), visbrain.read, visbrain.recognises),
    Format((".txt",), rdann.read, rdann.recognises),
    Format((".json",), hypnogram.read_json),
    Format((".eannot",), hypnogram.read),
    Format((*_TEXT, ".hyp"), hypnogram.read, hypnogram.recognises),
    Format(_TEXT, nsrr.read_table, nsrr.recognises_table),
    Format((*_TEXT, ".ids"), table.read, table.recognises),
)
SUFFIXES = {suffix for form in FORMATS for suffix in form.suffixes}


def read_events(file: ScoringFile) -> list[ScoredEvent]:
    refuse_pointer(file.path)
    for form in FORMATS:
        if form.recognises(file):
            return form.read(file)
    raise NotScoring(f"{file.path}: this format is not read; export the events as CSV, text or EDF+")
