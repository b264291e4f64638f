"""The EVE.edf of a ResMed CPAP machine, which stamps each event at its end."""

from dataclasses import replace

from snooze.annotations.formats import edf
from snooze.annotations.scored_events import ScoredEvent, ScoringFile
from snooze.records.formats.edf import EdfFile
from snooze.tasks import APNEA_COUNT


def recognises(file: ScoringFile) -> bool:
    """By its checksum signal beside the annotations, which holds whatever the file is renamed to."""
    return edf.recognises(file) and [one.lower() for one in EdfFile(file.path).labels] == [
        "edf annotations",
        "crc16",
    ]


def read(file: ScoringFile) -> list[ScoredEvent]:
    file.warn(
        "these events are a ResMed machine's, not a scorer's; each was taken to end at its time stamp",
        APNEA_COUNT,
    )
    return [replace(one, onset_seconds=one.onset_seconds - one.duration_seconds) for one in edf.read(file)]
