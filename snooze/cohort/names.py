"""What each night of a cohort is called, in its outputs and in the summary.

A night goes by its file's name. Labs often keep a folder for each patient with the same name in each, and
then a/psg.edf and b/psg.edf are a_psg and b_psg.
"""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, count
from pathlib import Path

from snooze.cohort.receipts import Receipt
from snooze.errors import SnoozeError
from snooze.records import identity
from snooze.records.claims import RECEIPTS, claim_file, holder_of, place_of, possible_names
from snooze.records.formats import open_record
from snooze.system.files import atomic_file, locked


def _numbered_names(record: Path) -> Iterator[str]:
    name = f"{record.stem}_{record.suffix[1:]}"
    yield name
    yield from (f"{name}_{number}" for number in count(2))


def names_of(
    records: Sequence[Path],
    kept: Mapping[Path, str] | None = None,
    is_free: Callable[[str, Path], bool] | None = None,
) -> dict[Path, str]:
    """Give each record the shortest name that is its alone, unless it has one that is `kept`."""
    records = [record.absolute() for record in records]
    names = dict(kept or {})
    # Some file systems do not tell letter case apart.
    claims = Counter(name.casefold() for record in records for name in possible_names(record))
    taken = {name.casefold() for name in names.values()}
    stems = Counter(record.stem.casefold() for record in records)
    # Those whose own names are unique come first, so that they keep them.
    for record in sorted(records, key=lambda record: stems[record.stem.casefold()] > 1):
        if record in names:
            continue
        shortest, *longer = possible_names(record)
        unique = [shortest] if stems[shortest.casefold()] == 1 else []
        unique += [name for name in longer if claims[name.casefold()] == 1]
        names[record] = next(
            name
            for name in chain(unique, _numbered_names(record))
            if name.casefold() not in taken and (is_free is None or is_free(name, record))
        )
        taken.add(names[record].casefold())
    return names


def claim_names(records: Sequence[Path], folder: Path) -> dict[Path, str]:
    """Name the records so that none takes the outputs of another night, from this run or an earlier one."""
    records = [record.absolute() for record in records if record.is_file()]
    if not records:
        return {}
    # Of two runs at once, only one may get a name.
    with locked(folder / RECEIPTS / "names"):
        kept = {record: name for record in records if (name := _name_held(folder, record))}
        return names_of(records, kept, partial(_claim, folder))


def _name_held(folder: Path, record: Path) -> str | None:
    """Return the name that an earlier run gave the record in this folder, if it is to keep it."""
    shortest = claim_file(folder, record.stem)
    # On a full disk 0.5.0 left this empty, and from then on gave the night a longer name.
    if shortest.is_file() and not shortest.stat().st_size:
        return None
    names = [*possible_names(record), next(_numbered_names(record))]
    return next((name for name in names if holder_of(folder, name) == place_of(record)), None)


def _claim(folder: Path, name: str, record: Path) -> bool:
    """Take the name for the record, unless it is another night's."""
    holder = holder_of(folder, name)
    if holder == place_of(record):
        return True
    if holder and not _is_same_night(record, holder, Receipt(folder, name)):
        return False
    write_claim(folder, name, record)
    return True


def write_claim(folder: Path, name: str, record: Path) -> None:
    with atomic_file(claim_file(folder, name)) as temporary:
        temporary.write_bytes(os.fsencode(place_of(record)))


def _is_same_night(record: Path, earlier: Path, receipt: Receipt) -> bool:
    """Say whether this is the night that had a name before, moved or copied."""
    with suppress(SnoozeError, OSError):
        before = receipt.samples_digest or identity.of_samples(open_record(earlier))
        return identity.of_samples(open_record(record)) == before
    # What was never read left no outputs to protect.
    return receipt.samples_digest is None and not earlier.exists()
