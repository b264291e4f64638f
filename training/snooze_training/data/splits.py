"""Which records train, validate and test: seeded splits by record or person, or the user's own."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np

from snooze.errors import SnoozeError, UsageError, reading
from snooze.system.files import read_text
from snooze.system.tables import folded, read_by_record
from snooze_training.data.cache import CachedRecord

Records = Sequence[CachedRecord]

_ROLES = ("train", "validation", "test")
_PERSON_HEADINGS = tuple(
    word + ending
    for word in ("person", "subject", "participant", "patient", "group")
    for ending in ("", "id", "name")
)
_SPLIT_HEADINGS = ("split", "fold", "set", "role", "partition")
Names = Sequence[str]


@dataclass(frozen=True)
class Split:
    """One network's records. `stacking` is for a second stage that must not see `train`."""

    train: Records
    validation: Records
    stacking: Records = ()

    def names(self) -> dict[str, list[str]]:
        return {role: [record.name for record in records] for role, records in vars(self).items() if records}


@dataclass(frozen=True)
class Partition:
    """A split for each network, and the records that none of them sees."""

    networks: Sequence[Split]
    test: Records = ()

    @property
    def fitted(self) -> Records:
        found = {
            record.source: record
            for split in self.networks
            for role in vars(split).values()
            for record in role
        }
        return in_order(list(found.values()))

    def names(self) -> dict[str, object]:
        return {
            "test": [record.name for record in self.test],
            "networks": [network.names() for network in self.networks],
        }


def in_order(records: Records) -> list[CachedRecord]:
    return sorted(records, key=lambda record: (record.name, record.source.path))


def _shuffled_people(records: Records, seed: int) -> list[list[list[CachedRecord]]]:
    """For each kind of data, each person's records. Nights without arousal labels are a kind apart."""
    by_person: dict[object, list[CachedRecord]] = {}
    for record in in_order(records):
        by_person.setdefault(record.source.person or record.source.samples or record.source, []).append(
            record
        )
    ordered = list(by_person.values())
    shuffled = [ordered[index] for index in np.random.default_rng(seed).permutation(len(ordered))]
    kinds = [
        (person[0].plain.kind, not any("arousal" in record.tasks for record in person)) for person in shuffled
    ]
    return [
        [person for person, own in zip(shuffled, kinds, strict=True) if own == kind]
        for kind in sorted(set(kinds))
    ]


def hold_out(records: Records, share: float, seed: int, turn: int = 0) -> tuple[Records, Records]:
    """(kept, held out). Successive turns hold out different people; one of each kind is always kept."""
    held: list[CachedRecord] = []
    for people in _shuffled_people(records, seed):
        count = min(int(np.ceil(share * len(people) - 1e-9)), len(people) - 1)
        held += [record for index in range(count) for record in people[(turn * count + index) % len(people)]]
    return without(records, held), held


def folds(records: Records, count: int, seed: int) -> list[Records]:
    dealt = [person for people in _shuffled_people(records, seed) for person in people]
    return [[record for person in dealt[fold::count] for record in person] for fold in range(count)]


def without(records: Records, others: Records) -> Records:
    sources = {record.source for record in others}
    return [record for record in records if record.source not in sources]


def people_of(names: Collection[str], group_by: str) -> dict[str, str]:
    """`group_by` is a table of record and person, or a pattern that finds the person in a record's name."""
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
        """The JSON that a run writes, or a table of record and train, validation, test or a fold's number."""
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

    def check(self, records: Records, skipped: Collection[str]) -> None:
        person = {record.name: record.source.person or record.name for record in records}
        if len(person) < len(records):
            raise SnoozeError(f"{self.path}: splits go by name, and two records share one; rename one")
        apart = [[self.test, *network.values()] for network in self.networks] or [list(self.folds)]
        named = {name for groups in apart for names in groups for name in names}
        if absent := sorted(named - set(person) - set(skipped)):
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


def named(records: Records, names: Names) -> Records:
    wanted = set(names)
    return [record for record in records if record.name in wanted]
