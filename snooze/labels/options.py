"""What the user says about a night's scoring."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.common.tasks import STAGES, TARGETS
from snooze.errors import SnoozeError, UsageError
from snooze.labels.scoring import (
    AROUSAL,
    EVENT_TASKS,
    HYPOPNEA_RULES,
    NO_STAGE,
    RERA,
)
from snooze.system.pointers import refuse_pointer

IGNORE = "ignore"
KINDS = {
    "rera": RERA,
    "arousal": AROUSAL,
    "hypopnea": "resp_hypopnea",
    "obstructive-apnea": "resp_obstructiveapnea",
    "central-apnea": "resp_centralapnea",
    "mixed-apnea": "resp_mixedapnea",
    **{stage.lower(): stage for stage in STAGES},
    NO_STAGE: NO_STAGE,
    IGNORE: IGNORE,
}
# What the digits of a hypnogram mean differs between systems, so the user names the table.
STAGE_CODES = {
    name: dict(pair.split("=") for pair in pairs.split())
    for name, pairs in {
        "aasm": "0=w 1=n1 2=n2 3=n3 4=r -1=unstaged -2=unstaged",
        "rk": "0=w 1=n1 2=n2 3=n3 4=n3 5=r 6=unstaged 7=unstaged 9=unstaged",
        "dreams": "5=w 4=r 3=n1 2=n2 1=n3 0=n3 -1=unstaged -2=unstaged -3=unstaged",
        "ucd": "0=w 1=r 2=n1 3=n2 4=n3 5=n3 6=unstaged 7=unstaged 8=unstaged",
        "alice": "11=w 12=r 13=n1 14=n2 15=n3",
    }.items()
}
# "ignore" is for a column that only describes its events.
ROLES = ("onset", "duration", "end", "event", "stage", "scorer", "channel", "date", "epoch", "ignore")


def kind_named(kind: str) -> str:
    if kind.lower() not in KINDS:
        raise UsageError(f"unknown event kind {kind!r}; the kinds are {', '.join(KINDS)}")
    return KINDS[kind.lower()]


@dataclass(frozen=True)
class ScoringOptions:
    """What the user said about scoring. `paths` replace the search beside a record."""

    paths: tuple[Path, ...] = ()
    event_names: Mapping[str, str] = field(default_factory=dict)
    truly_none: tuple[str, ...] = ()
    is_only_record: bool = True
    target: str | None = None  # without one, the Challenge's rule holds
    stage_codes: str | None = None
    epoch_seconds: float | None = None
    namesakes: tuple[Path, ...] = ()  # records whose name another record in the run shares
    scorer: str | None = None  # the sheet, column or name to use where a file holds several scorings
    columns: Mapping[str, str] = field(default_factory=dict)  # the role of each heading
    only: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the values to keep, by heading
    encoding: str | None = None
    prefer_lab: bool = False  # where its imported RERAs differ from the review
    hypopnea_rule: str | None = field(default=None, repr=False)
    review_folders: tuple[Path, ...] = field(default=(), repr=False)
    # Within one run each folder is listed only once, however many records it serves.
    run: str = field(default="", repr=False, compare=False)

    def __post_init__(self) -> None:
        for kind in self.event_names.values():
            kind_named(kind)
        if unknown := set(self.truly_none) - set(EVENT_TASKS):
            raise UsageError(f"truly_none holds {unknown.pop()!r}; it may hold {' and '.join(EVENT_TASKS)}")
        for name, value, choices in (
            ("target", self.target, TARGETS),
            ("stage_codes", self.stage_codes, STAGE_CODES),
            ("hypopnea_rule", self.hypopnea_rule, HYPOPNEA_RULES),
            *(("a column's role", role, ROLES) for role in self.columns.values()),
        ):
            if value is not None and value not in choices:
                raise UsageError(f"{name} is {value!r}; it must be {' or '.join(choices)}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise UsageError(f"the encoding {self.encoding!r} is unknown; try gbk, big5 or cp1251") from None
        if self.epoch_seconds is not None and not 0.1 <= self.epoch_seconds <= 3600:
            raise UsageError(f"epoch_seconds is {self.epoch_seconds!r}; it must be from 0.1 to 3600")

    def for_records(self, records: Sequence[Path]) -> "ScoringOptions":
        """Check the paths against a run's records, and note which of those share a name."""
        count = len(records)
        names = Counter(record.stem.lower() for record in records)
        for path in self.paths:
            refuse_pointer(path)
            if not path.exists():
                raise SnoozeError(f"{path}: not found; check --scoring")
            if count > 1 and not path.is_dir():
                raise UsageError(
                    f"{path} is one night's scoring, but there are {count} records; give its folder"
                )
        return replace(
            self,
            is_only_record=count == 1,
            run=uuid.uuid4().hex,
            namesakes=tuple(record.absolute() for record in records if names[record.stem.lower()] > 1),
        )
