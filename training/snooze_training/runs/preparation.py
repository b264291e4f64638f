"""From folders of records to cached inputs. A bad record is named and skipped; any other fault stops."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from snooze.cohort.splits import people_of
from snooze.common.notes import Note
from snooze.errors import ModelError, SnoozeError, WriteError, note_of, users_frames
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.system.console import say, tracked
from snooze.system.files import check_space
from snooze_training.data.cache import CachedRecord, Preparer, placeholders
from snooze_training.data.cache_upkeep import MEMOS
from snooze_training.data.clips import read_clips
from snooze_training.data.records import Read, RecordIdentifier, TrainingRecord
from snooze_training.data.splits import Records
from snooze_training.runs.job import BaseJob

Item = TypeVar("Item", Path, TrainingRecord)
Result = TypeVar("Result")
Skipped = dict[str, Note]  # why, by record

_SPARE_BYTES = 50_000_000  # for checkpoints


def _over_records(
    job: BaseJob, function: Callable[[Item], Result], items: Sequence[Item], title: str, skipped: Skipped
) -> list[Result]:
    results = []
    for outcome in tracked(job.workers.run(function, items), title, len(items)):
        path = outcome.item.path if isinstance(outcome.item, TrainingRecord) else outcome.item
        if outcome.result is not None:
            results.append(outcome.result)
        elif outcome.error and outcome.is_bad_input:
            say(f"warning: skipped {path.stem}: {outcome.error.in_full}")
            skipped[path.stem] = outcome.error.without_folder()
        elif outcome.error:
            raise SnoozeError(Note.of(f"stopped at {path.stem}, which is not at fault: ", outcome.error))
    return results


def _prepare_all(
    preparers: Sequence[Preparer], source: TrainingRecord, read: Read | None = None
) -> tuple[TrainingRecord, list[CachedRecord | Note]]:
    """Read a record at most once, and give each preparer's cached record or else why it has none."""
    read = read or cache(preparers[0].reader.labelled)
    results: list[CachedRecord | Note] = []
    for preparer in preparers:
        try:
            results.append(preparer(source, read))
        except SnoozeError as error:
            if isinstance(error, WriteError | ModelError) or users_frames(error):
                raise
            results.append(note_of(error).without_folder())
    return source, results


def _identify(identifier: RecordIdentifier, preparers: Sequence[Preparer], record: Path) -> TrainingRecord:
    read = cache(identifier.reader.labelled)
    source = identifier(record, read)
    _prepare_all(preparers, source, read)
    return source


def survey(
    job: BaseJob,
    data: Sequence[Path],
    skipped: Skipped,
    group_by: str | None = None,
    preparers: Sequence[Preparer] = (),
) -> list[TrainingRecord]:
    """Identify the records. With `preparers`, the same reading of each one fills their caches."""
    if absent := [path for path in data if not path.exists() and not find_records([path])[0].exists()]:
        raise SnoozeError(f"{absent[0]}: not found; check the path")
    identifier = partial(_identify, RecordIdentifier(job.cache / MEMOS, job.reader), preparers)
    paths = [path.absolute() for path in find_records(data)]
    sources = _over_records(job, identifier, paths, "reading records", skipped)
    if not sources:
        raise SnoozeError(f"{', '.join(map(str, data))}: no record could be prepared for training")
    for source in sorted(sources, key=lambda source: source.name):
        for note in source.notes:
            say(f"warning: {source.name}: {note.in_full}")
    people = people_of([source.name for source in sources], group_by) if group_by else {}
    return _with_copies_joined([replace(source, person=people.get(source.name, "")) for source in sources])


def _with_copies_joined(sources: Sequence[TrainingRecord]) -> list[TrainingRecord]:
    """Records with the same samples are one person's, or a copy could be held out beside its original."""
    ordered = sorted(sources, key=lambda source: (source.name, source.path))
    first: dict[str, int] = {}
    for index, source in enumerate(ordered):
        if (earlier := first.setdefault(source.samples, index)) != index:
            original = ordered[earlier]
            person = ordered[earlier].person or ordered[earlier].name
            say(f"warning: {source.name} is a copy of {original.name}, so the two stay in one split")
            for number, one in enumerate(ordered):
                if one.samples == source.samples or (one.person and one.person == source.person):
                    ordered[number] = replace(one, person=person)
    return ordered


def cache_sizes(jobs: Sequence[BaseJob], sources: Sequence[TrainingRecord]) -> tuple[int, int]:
    """Bytes in all, and those still to be written."""
    # By key, since the jobs of several seeds may share their inputs.
    by_key = {
        part.preparer.keys(source)[0]: (part.preparer.cache_bytes(source), part.preparer.is_cached(source))
        for job in jobs
        for part in job.parts
        for source in sources
    }
    sizes = by_key.values()
    return sum(size for size, _ in sizes), sum(size for size, is_cached in sizes if not is_cached)


def check_room(jobs: Sequence[BaseJob], sources: Sequence[TrainingRecord]) -> None:
    check_space(jobs[0].work, cache_sizes(jobs, sources)[1] + _SPARE_BYTES, "the training cache (see --work)")


def check_room_before_reading(jobs: Sequence[BaseJob], records: Sequence[Path]) -> None:
    """From the headers alone. What the cache already holds for these methods may be these very records."""
    sources = []
    for path in records:
        with suppress(SnoozeError, OSError):  # it is named when it is read
            stored = open_record(path)
            seconds = stored.duration_seconds
            clips = tuple(read_clips(stored.path))
            sources.append(TrainingRecord(path, str(path), seconds, clips))
    folders = {job.cache / part.recipe.method.name for job in jobs for part in job.parts}
    held = sum(file.stat().st_size for folder in folders for file in folder.glob("*.f16"))
    check_space(jobs[0].work, cache_sizes(jobs, sources)[0] - held, "the training cache (see --work)")


def cache_keys(jobs: Sequence[BaseJob], sources: Sequence[TrainingRecord]) -> list[str]:
    return [
        key for job in jobs for part in job.parts for source in sources for key in part.preparer.keys(source)
    ]


def prepare(
    jobs: Sequence[BaseJob], sources: Sequence[TrainingRecord], skipped: Skipped
) -> list[tuple[Records, Skipped]]:
    """Fill the cache. Return each job's records, and those that it must skip. Every job skips `skipped`."""
    parts = [part for job in jobs for part in job.parts]
    function = partial(_prepare_all, [part.preparer for part in parts])
    results = _over_records(jobs[0], function, sources, "preparing inputs", skipped) if parts else []
    prepared: list[tuple[Records, Skipped]] = []
    for job in jobs:
        if not job.parts:
            prepared.append((placeholders(sources), skipped))
            continue
        index = next(number for number, part in enumerate(parts) if part is job)
        records = []
        refused = {}
        for source, outcomes in results:
            outcome = outcomes[index]
            if isinstance(outcome, Note):
                say(f"warning: skipped {source.name} for {job.name}: {outcome.in_full}")
                refused[source.name] = outcome
            else:
                records.append(outcome)
        prepared.append((records, skipped | refused))
    return prepared
