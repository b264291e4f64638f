"""Which nights are whose, and which part of a split each is in, as a user's table or a published one says."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from snooze.errors import SnoozeError, UsageError, reading
from snooze.system.console import say
from snooze.system.files import read_text
from snooze.system.tables import folded, read_by_record

DEEPSLEEP2 = "deepsleep2"
# DeepSleep 2.0's split (Fonod, 2022, doi:10.3390/ai3010010), from rfonod/deepsleep2 (MIT licence).
_DEEPSLEEP2_TABLE = Path(__file__).with_name("deepsleep2-split.csv")
DEEPSLEEP2_SCORES = {
    "method": "DeepSleep 2.0",
    "auprc": 0.450,
    "auroc": 0.901,
    "data": "its 249 test nights of the Challenge, as published",
    "source": "Fonod, 2022, doi:10.3390/ai3010010",
}
_ROLES = ("train", "validation", "test")
_PERSON_HEADINGS = tuple(
    word + ending
    for word in ("person", "subject", "participant", "patient", "group")
    for ending in ("", "id", "name")
)
_SPLIT_HEADINGS = ("split", "fold", "set", "role", "partition")
Names = Sequence[str]


def people_of(names: Collection[str], group_by: str) -> dict[str, str]:
    """Say whose each record is.

    `group_by` is a table of record and person, or a pattern that finds the person in a record's name.
    """
    if Path(group_by).suffix.lower() in (".csv", ".tsv", ".txt"):
        listed = read_by_record(Path(group_by), _PERSON_HEADINGS, names)
        people = {name: listed[name][1] if name in listed else "" for name in names}
    else:
        try:
            matches = {name: re.search(group_by, name) for name in names}
        except re.error as error:
            raise UsageError(f"--group-by {group_by!r} is no regular expression ({error})") from None
        people = {name: found[found.lastindex or 0] if found else "" for name, found in matches.items()}
    if unplaced := [name for name, person in people.items() if not person]:
        raise SnoozeError(
            f"--group-by {group_by} names no person for {len(unplaced)} records, such as {unplaced[0]}"
        )
    # "Anna" and "anna" are one person, who goes by the first spelling.
    spellings: dict[str, str] = {}
    return {name: spellings.setdefault(folded(person), person) for name, person in people.items()}


@dataclass(frozen=True)
class GivenSplits:
    """Either `folds`, or `test` and each network's records by role. A single network stands for all."""

    path: Path
    test: Names = ()
    networks: Sequence[Mapping[str, Names]] = field(default_factory=list)
    folds: Sequence[Names] = ()

    @classmethod
    def read(cls, path: Path, names: Collection[str]) -> "GivenSplits":
        """Read "deepsleep2", the JSON that a run writes, or a table of each record and its part or fold."""
        if str(path) == DEEPSLEEP2 and not path.is_file():
            return cls.published()
        if path.suffix.lower() == ".json":
            text = read_text(path)
            with reading(path, "splits"):
                content = json.loads(text)
                listed = content.get("networks", [content] if "train" in content else [])
                networks = [
                    {role: _names(network.get(role, [])) for role in ("train", "validation", "stacking")}
                    for network in listed
                ]
                return cls(
                    path,
                    _names(content.get("test", [])),
                    networks,
                    list(map(_names, content.get("folds", []))),
                )
        pairs = read_by_record(path, _SPLIT_HEADINGS, names)
        members: dict[str, list[str]] = {}
        are_folds = 2 * sum(value.isdecimal() for _, value in pairs.values()) > len(pairs)
        for name, (line, value) in pairs.items():
            if not (value.isdecimal() if are_folds else value.lower() in _ROLES):
                expected = "a fold's number, as the others are" if are_folds else "train, validation or test"
                raise SnoozeError(f"{path}: line {line} has {value!r}, which is not {expected}")
            members.setdefault(str(int(value)) if are_folds else value.lower(), []).append(name)
        if are_folds:
            return cls(path, folds=[members[fold] for fold in sorted(members, key=int)])
        return cls(path, members.get("test", []), [{role: members.get(role, []) for role in _ROLES[:2]}])

    @classmethod
    def published(cls) -> "GivenSplits":
        """Read the split of DeepSleep 2.0."""
        return cls.read(_DEEPSLEEP2_TABLE, ["tr03-0005"])

    @property
    def is_published(self) -> bool:
        return self.path == _DEEPSLEEP2_TABLE

    def part(self, name: str) -> Names:
        """List the records of "train", "validation", "test", or the fold of that number."""
        parts = {str(number): fold for number, fold in enumerate(self.folds, 1)}
        for role in _ROLES[:2]:
            parts[role] = list(dict.fromkeys(record for network in self.networks for record in network[role]))
        parts["test"] = self.test
        if not parts.get(name):
            present = ", ".join(part for part, records in parts.items() if records)
            raise UsageError(f"{self.path}: has no {name!r} records; choose a part with --part: {present}")
        return parts[name]

    def select(self, records: Mapping[str, Path], part: str) -> tuple[list[Path], list[str]]:
        """Return the records, given by name, that are in a part, and the names in it that they lack."""
        names = self.part(part)
        if not set(names) & set(records):
            raise SnoozeError(
                f"none of the {len(names)} {part} records of {self.path.name} is here, such as {names[0]}"
            )
        return [records[name] for name in names if name in records], [
            name for name in names if name not in records
        ]

    def check(self, people: Sequence[tuple[str, str]], skipped: Collection[str]) -> None:
        """Refuse a split that does not fit these pairs of a record and its person."""
        person = {name: whose or name for name, whose in people}
        if len(person) < len(people):
            raise SnoozeError(f"{self.path}: splits go by name, and two records share one; rename one")
        apart = [[self.test, *network.values()] for network in self.networks] or [list(self.folds)]
        named = {name for groups in apart for names in groups for name in names}
        absent = sorted(named - set(person) - set(skipped))
        if absent and self.is_published:
            say(
                f"warning: --data lacks {len(absent)} of the {len(named)} records of {DEEPSLEEP2}, "
                f"such as {absent[0]}"
            )
        elif absent:
            raise SnoozeError(
                f"{self.path}: names {len(absent)} records that --data lacks, such as {absent[0]}"
            )
        if unlisted := sorted(set(person) - named):
            raise SnoozeError(
                f"{self.path}: leaves out {len(unlisted)} records of --data, such as {unlisted[0]}"
            )
        for one, other in (pair for groups in apart for pair in combinations(groups, 2)):
            if both := {person.get(name, name) for name in one} & {person.get(name, name) for name in other}:
                raise SnoozeError(f"{self.path}: {min(both)} is on both sides of a split")


def _names(listed: object) -> list[str]:
    if not isinstance(listed, list):
        raise TypeError("expected a list of records' names")
    return list(map(str, listed))


def published_on(names: Collection[str]) -> list[Mapping[str, Any]]:
    """List the published scores that were measured on exactly these nights."""
    return [DEEPSLEEP2_SCORES] if set(names) == set(GivenSplits.published().test) else []
