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
from snooze.system.tables import cell_at, folded, read_by_record, read_rows_of_file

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
_SPELLINGS = {
    "train": {"train", "training"},
    "validation": {"validation", "validate", "valid", "val", "dev", "development"},
    "test": {"test", "testing"},
}
_WORDS_BESIDE_A_ROLE = {"record", "records", "set", "split", "id", "ids", "file", "files", "night", "nights"}
_PERSON_HEADINGS = tuple(
    word + ending
    for word in ("person", "subject", "participant", "patient", "group")
    for ending in ("", "id", "name")
)
_SPLIT_HEADINGS = ("split", "fold", "kfold", "subset", "set", "role", "partition")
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
    stated_numbers: Sequence[int] = field(default=(), repr=False)

    @classmethod
    def read(cls, path: Path, names: Collection[str]) -> "GivenSplits":
        """Read "deepsleep2", the JSON that a run writes, or a table of the records in each part or fold."""
        if str(path) == DEEPSLEEP2 and not path.is_file():
            return cls.published()
        if path.suffix.lower() == ".json":
            return cls._from_json(path, names)
        members = _read_columns(path, names) or _read_rows(path, names)
        if all(part.isdecimal() for part in members):
            numbers = sorted(map(int, members))
            return cls(path, folds=[members[str(number)] for number in numbers], stated_numbers=numbers)
        return cls(path, members.get("test", []), [{role: members.get(role, []) for role in _ROLES[:2]}])

    @classmethod
    def _from_json(cls, path: Path, names: Collection[str]) -> "GivenSplits":
        def records(listed: object) -> list[str]:
            if not isinstance(listed, list):
                raise TypeError("expected a list of records' names")
            return [_record_named(str(entry), names) for entry in listed]

        def by_role(content: Mapping[str, Any]) -> dict[str, Any]:
            return {_role_in(key) or key: value for key, value in content.items()}

        text = read_text(path)
        with reading(path, "splits"):
            content = by_role(json.loads(text))
            listed = map(by_role, content.get("networks", [content] if "train" in content else []))
            networks = [
                {role: records(network.get(role, [])) for role in ("train", "validation", "stacking")}
                for network in listed
            ]
            folds = list(map(records, content.get("folds", [])))
            return cls(path, records(content.get("test", [])), networks, folds)

    @classmethod
    def published(cls) -> "GivenSplits":
        """Read the split of DeepSleep 2.0."""
        return cls.read(_DEEPSLEEP2_TABLE, ["tr03-0005"])

    @property
    def is_published(self) -> bool:
        return self.path == _DEEPSLEEP2_TABLE

    @property
    def fold_numbers(self) -> Sequence[int]:
        """What the folds are called: as their table numbers them, or else from 1."""
        return self.stated_numbers or range(1, len(self.folds) + 1)

    def part(self, name: str) -> Names:
        """List the records of "train", "validation", "test", or the fold of that number."""
        parts = {str(number): fold for number, fold in zip(self.fold_numbers, self.folds, strict=True)}
        name = _part_named(name) or name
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
            raise SnoozeError(f"no record of part {part} of {self.path.name} is here, such as {names[0]}")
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


def _role_in(text: str) -> str | None:
    """Find the one part that a word or a heading names, as "val" and "test_records" do."""
    words = set(re.findall("[a-z]+", text.lower())) - _WORDS_BESIDE_A_ROLE
    return next((role for role, spellings in _SPELLINGS.items() if words and words <= spellings), None)


def _part_named(text: str) -> str | None:
    """Return a role, or a fold's number."""
    number = re.fullmatch(r"(?:fold[-_ ]?)?([0-9]{1,6})", text.strip().lower())
    return str(int(number[1])) if number else _role_in(text)


def _record_named(text: str, names: Collection[str]) -> str:
    """Find the record that a table means, which may give its path as a RECORDS file does."""
    if text in names:
        return text
    bare = re.sub(r"(-arousal)?\.(hea|mat|dat|edf|bdf|rec)$", "", text, flags=re.IGNORECASE)
    parts = [part for part in re.split(r"[/\\]", bare) if part] or [text]
    # Nights that share a file's name are called after their folders.
    spellings = ("_".join(parts[first:]) for first in range(len(parts)))
    return next((name for name in spellings if name in names), parts[-1])


def _read_columns(path: Path, names: Collection[str]) -> dict[str, list[str]]:
    """Read a table that has a column of records for each part. Any other table gives nothing."""
    rows = [cells for _, cells in read_rows_of_file(path)]
    parts = {column: _part_named(heading) for column, heading in enumerate(rows[0] if rows else ())}
    if sum(map(bool, parts.values())) < 2:
        return {}
    members: dict[str, list[str]] = {}
    for column, part in parts.items():
        listed = [_record_named(cell, names) for cells in rows[1:] if (cell := cell_at(cells, column))]
        if part:
            members.setdefault(part, []).extend(dict.fromkeys(listed))
        elif set(listed) & set(names):
            raise SnoozeError(
                f"{path}: the column {rows[0][column]!r} holds records, but is not headed train, validation "
                "or test"
            )
    for one, other in combinations(members.values(), 2):
        if both := set(one) & set(other):
            raise SnoozeError(f"{path}: {min(both)} is on both sides of a split")
    return members


def _read_rows(path: Path, names: Collection[str]) -> dict[str, list[str]]:
    """Read a table that has a row for each record, with its part or its fold."""
    cells = {cell for _, row in read_rows_of_file(path) for cell in row}
    spellings = {*names, *(cell for cell in cells if _record_named(cell, names) in names)}
    pairs = read_by_record(path, _SPLIT_HEADINGS, spellings)
    parts = {spelling: _part_named(value) or "" for spelling, (_, value) in pairs.items()}
    are_folds = 2 * sum(part.isdecimal() for part in parts.values()) > len(parts)
    members: dict[str, list[str]] = {}
    seen = set()
    for spelling, (line, value) in pairs.items():
        name = _record_named(spelling, names)
        if not parts[spelling] or parts[spelling].isdecimal() != are_folds:
            expected = "a fold's number, as the others are" if are_folds else "train, validation or test"
            raise SnoozeError(f"{path}: line {line} has {value!r}, which is not {expected}")
        if name in seen:
            raise SnoozeError(f"{path}: line {line} names {name} a second time; list it once")
        seen.add(name)
        members.setdefault(parts[spelling], []).append(name)
    return members


def published_on(names: Collection[str]) -> list[Mapping[str, Any]]:
    """List the published scores that were measured on exactly these nights."""
    return [DEEPSLEEP2_SCORES] if set(names) == set(GivenSplits.published().test) else []
