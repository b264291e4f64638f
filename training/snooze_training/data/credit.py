"""Whom a card credits for its training data."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from snooze.records.provenance import CHALLENGE, CHALLENGE_CREDIT, OTHER, SIMULATED, STITCHED, kind_of

_CREDITS = {
    CHALLENGE: CHALLENGE_CREDIT,
    STITCHED: f"{CHALLENGE_CREDIT}; clips cut by the MIT Beaver Works Medlytics course",
    SIMULATED: "made and labelled by snooze simulate, which is fitted to the Challenge 2018 data",
    OTHER: "supplied by whoever ran the command",
}


def describe_data(record_names: Iterable[str]) -> list[dict[str, Any]]:
    counts = Counter(map(kind_of, record_names))
    return [{"name": kind, "records": count, "credit": _CREDITS[kind]} for kind, count in counts.items()]
