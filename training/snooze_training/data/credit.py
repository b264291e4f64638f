"""Whom a card credits for its training data."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from snooze.records.provenance import CHALLENGE, CHALLENGE_CREDIT, OTHER, SIMULATED, STITCHED, kind_of

_UCD = "UCD nights"
_CREDITS = {
    CHALLENGE: CHALLENGE_CREDIT,
    STITCHED: f"{CHALLENGE_CREDIT}; clips cut by the MIT Beaver Works Medlytics course",
    SIMULATED: "made and labelled by snooze simulate, which is fitted to the Challenge 2018 and UCD data",
    _UCD: (
        "St. Vincent's University Hospital / University College Dublin Sleep Apnea Database "
        "(doi:10.13026/C26C7D; ODC-By 1.0), scored by its sleep centre's staff"
    ),
    OTHER: "supplied by whoever ran the command",
}


def describe_data(record_names: Iterable[str]) -> list[dict[str, Any]]:
    counts = Counter(_UCD if re.fullmatch(r"ucddb\d{3}", name) else kind_of(name) for name in record_names)
    return [{"name": kind, "records": count, "credit": _CREDITS[kind]} for kind, count in counts.items()]
