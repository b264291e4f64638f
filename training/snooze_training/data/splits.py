"""Which records train, validate and test: seeded splits by record or person, or the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from snooze_training.data.cache import CachedRecord

Records = Sequence[CachedRecord]


@dataclass(frozen=True)
class Split:
    """One network's records. `stacking` is for a second stage, which is fitted on its outputs."""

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


def by_person(records: Records) -> list[list[CachedRecord]]:
    """Each person's records, in the order of their names."""
    people: dict[object, list[CachedRecord]] = {}
    for record in in_order(records):
        person = record.source.person or record.source.samples or record.source
        people.setdefault(person, []).append(record)
    return list(people.values())


def held_out_count(people: int, share: float) -> int:
    """A share of so many people, rounded up, which leaves at least one."""
    return min(int(np.ceil(share * people - 1e-9)), people - 1)


def _shuffled_people(records: Records, seed: int) -> list[list[list[CachedRecord]]]:
    """For each kind of data, each person's records. Nights without arousal labels are a kind apart."""
    ordered = by_person(records)
    shuffled = [ordered[index] for index in np.random.default_rng(seed).permutation(len(ordered))]
    kinds = [
        (person[0].plain.kind, not any("arousal" in record.tasks for record in person)) for person in shuffled
    ]
    return [
        [person for person, their_kind in zip(shuffled, kinds, strict=True) if their_kind == kind]
        for kind in sorted(set(kinds))
    ]


def hold_out(records: Records, share: float, seed: int, turn: int = 0) -> tuple[Records, Records]:
    """(kept, held out). Successive turns hold out different people; one of each kind is always kept."""
    held: list[CachedRecord] = []
    for people in _shuffled_people(records, seed):
        count = held_out_count(len(people), share)
        held += [record for index in range(count) for record in people[(turn * count + index) % len(people)]]
    return without(records, held), held


def folds(records: Records, count: int, seed: int) -> list[Records]:
    dealt = [person for people in _shuffled_people(records, seed) for person in people]
    return [[record for person in dealt[fold::count] for record in person] for fold in range(count)]


def without(records: Records, others: Records) -> Records:
    sources = {record.source for record in others}
    return [record for record in records if record.source not in sources]


def named(records: Records, names: Sequence[str]) -> Records:
    wanted = set(names)
    return [record for record in records if record.name in wanted]
