"""Choosing the labelled nights to score or to train on, and what each is called."""

from collections.abc import Sequence
from pathlib import Path

from snooze.cohort.names import names_of
from snooze.cohort.splits import GivenSplits
from snooze.common.notes import Note, some_of
from snooze.errors import SnoozeError
from snooze.records.formats import open_record
from snooze.records.paths import LABELS_ENDING, find_records, header_of
from snooze.system.files import StrPath


def choose_nights(
    data: Path | Sequence[StrPath], *, splits: Path | None, part: str | None, needs_signals: bool
) -> tuple[dict[str, Path], list[Note]]:
    """Find the nights by name, and warn of any that their part of `splits` has and the data lack.

    Unless it `needs_signals`, a record of which only the labels are here is given by its label file.
    """
    found = find_records([data] if isinstance(data, Path) else data)
    label_files = {} if needs_signals else {path: _label_file_alone(path) for path in found}
    headers = {path: header_of(label_files.get(path) or path).absolute() for path in found}
    names = names_of([headers[path] for path in found if path.is_file() or label_files.get(path)])
    records = {}
    for path in found:
        # What cannot be found keeps its place in a split, so that it fails in its turn.
        absent_name = str(path) if path.name in names.values() or path.name in records else path.name
        records[names.get(headers[path], absent_name)] = label_files.get(path) or path
    if not splits:
        return records, []
    part = part or "test"
    chosen, absent = GivenSplits.read(splits, records).select(records, part)
    notes = []
    if absent:
        notes.append(
            Note(f"{len(absent)} of the records in the split's part {part} are not here: {some_of(absent)}")
        )
    name_of = {path: name for name, path in records.items()}
    return {name_of[path]: path for path in chosen}, notes


def _label_file_alone(record: Path) -> Path | None:
    """Return a record's label file, if it has one and cannot be opened itself."""
    if record.name.endswith(LABELS_ENDING):
        return record if record.is_file() else None
    stem = record.with_suffix("") if record.suffix.lower() == ".hea" else record
    label_file = Path(f"{stem}{LABELS_ENDING}")
    if not label_file.is_file():
        return None
    try:
        open_record(record)
    except SnoozeError:
        return label_file
    return None
