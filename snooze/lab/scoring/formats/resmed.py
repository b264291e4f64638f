"""The EVE.edf of a ResMed CPAP machine, which stamps each event at its end."""

from dataclasses import replace

from snooze.common.tasks import APNEA_COUNT, RERA_COUNT
from snooze.lab.scoring.formats import edf
from snooze.lab.scoring.scored_events import ScoredEvent, ScoringFile
from snooze.records.paths import EDF_SUFFIXES

_LABELS = ["edf annotations", "crc16"]


def recognises(file: ScoringFile) -> bool:
    """By its checksum signal beside the annotations, which holds whatever the file is renamed to."""
    return file.suffix in EDF_SUFFIXES and list(map(str.lower, file.edf.labels)) == _LABELS


def read(file: ScoringFile) -> list[ScoredEvent]:
    why = "these events are a ResMed machine's, not a scorer's; each was taken to end at its time stamp"
    file.warn(why, APNEA_COUNT, RERA_COUNT)
    rows = [replace(row, onset_seconds=row.onset_seconds - row.duration_seconds) for row in edf.read(file)]
    # The machine has no EEG. What it calls an arousal is its guess at a RERA.
    return [replace(row, meaning="RERA") if row.text.lower() == "arousal" else row for row in rows]
