"""What kind of data a record is, so that no score is shown without its source."""

import re
from collections.abc import Iterable

CHALLENGE, STITCHED, SIMULATED = "Challenge nights", "stitched real clips", "simulated nights"
OTHER = "other recordings"
CHALLENGE_NAMES = "tr[0-9][0-9]-[0-9][0-9][0-9][0-9]"
CHALLENGE_CREDIT = (
    "PhysioNet/CinC Challenge 2018 (Ghassemi et al., 2018; ODC-By 1.0), recorded at Massachusetts General "
    "Hospital and scored by its sleep technologists"
)
_NAMES = {CHALLENGE: r"t[re]\d\d-\d{4}", STITCHED: r"s[a-z]-\d{4}", SIMULATED: r"sim\d+-\d{4,}"}


def kind_of(record_name: str) -> str:
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, record_name)), OTHER)


def describe_kinds(record_names: Iterable[str]) -> str:
    return " and ".join(sorted(set(map(kind_of, record_names))))
