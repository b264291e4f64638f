"""Whom a card credits for its training data."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from snooze.records.provenance import CHALLENGE, OTHER, SIMULATED, STITCHED, kind_of

CHALLENGE_NAMES = "tr[0-9][0-9]-[0-9][0-9][0-9][0-9]"
CHALLENGE_CREDIT = (
    "PhysioNet/CinC Challenge 2018 (Ghassemi et al., 2018; ODC-By 1.0), recorded at Massachusetts General "
    "Hospital and scored by its sleep technologists"
)
_CREDITS = {
    CHALLENGE: CHALLENGE_CREDIT,
    STITCHED: f"{CHALLENGE_CREDIT}; clips cut by the MIT Beaver Works Medlytics course",
    SIMULATED: "made and labelled by snooze simulate, which is fitted to the Challenge 2018 data",
    OTHER: "supplied by whoever ran the command",
}


def describe_data(record_names: Iterable[str]) -> list[dict[str, Any]]:
    counts = Counter(map(kind_of, record_names))
    return [{"name": kind, "records": count, "credit": _CREDITS[kind]} for kind, count in counts.items()]
