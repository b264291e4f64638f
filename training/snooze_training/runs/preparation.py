"""From folders of records to cached inputs. A bad record is named and skipped; any other fault stops."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from snooze.errors import SnoozeError, WriteError
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.system.console import say, tracked
from snooze.system.files import check_space
from snooze_training.data.cache import CachedRecord, Preparer
from snooze_training.data.cache_upkeep import MEMOS
from snooze_training.data.clips import read_clips
from snooze_training.data.records import Read, RecordIdentifier, TrainingRecord
from snooze_training.data.splits import Records, in_order, people_of
from snooze_training.runs.job import Job

Item = TypeVar("Item", Path, TrainingRecord)
Result = TypeVar("Result")
Skipped = dict[str, str]  # why, by record

_SPARE_BYTES = 50_000_000  # for checkpoints


def _over_records(
    job: Job, function: Callable[[Item], Result], items: Sequence[Item], title: str, skipped: Skipped
) -> list[Result]:
    results = []
    for outcome in tracked(job.workers.run(function, items), title, len(items)):
        path = outcome.item.path if isinstance(outcome.item, TrainingRecord) else outcome.item
        if outcome.result is not None:
            results.append(outcome.result)
        elif outcome.is_bad_input:
            say(f"warning: skipped {path.stem}: {outcome.error}")
            skipped[path.stem] = outcome.error.replace(f"{path.parent}/", "")
        else:
            raise SnoozeError(f"stopped at {path.stem}, which is not at fault: {outcome.error}")
    return results


@dataclass(frozen=True)
class _Preparers:
    """Called with a record, here or on a worker. It reads the record at most once for all the preparers."""

    preparers: Sequence[Preparer]

    def __call__(self, source: TrainingRecord, read: Read | None = None) -> list[CachedRecord | str]:
        """For each preparer, the cached record, or else why that one cannot use it."""
        read, results = read or cache(self.preparers[0].reader.labelled), list[CachedRecord | str]()
        for preparer in self.preparers:
            try:
                results.append(preparer(source, read))
            except WriteError:
                raise
            except SnoozeError as error:
                results.append(str(error).replace(f"{source.path.parent}/", ""))
        return results


@dataclass(frozen=True)
class _Surveyor:
    identifier: RecordIdentifier
    preparers: Sequence[Preparer]

    def __call__(self, record: Path) -> TrainingRecord:
        read = cache(self.identifier.reader.labelled)
        source = self.identifier(record, read)
        _Preparers(self.preparers)(source, read)
        return source


def survey(
    job: Job,
    data: Sequence[Path],
    skipped: Skipped,
    group_by: str | None = None,
    preparers: Sequence[Preparer] = (),
) -> list[TrainingRecord]:
    """Identify the records. With `preparers`, the same reading of each one fills their caches."""
    if absent := [path for path in data if not path.exists() and not find_records([path])[0].exists()]:
        raise SnoozeError(f"{absent[0]}: not found; check the path")
    identifier = _Surveyor(RecordIdentifier(job.cache / MEMOS, job.reader), preparers)
    paths = [path.absolute() for path in find_records(data)]
    sources = _over_records(job, identifier, paths, "reading records", skipped)
    if not sources:
        raise SnoozeError(f"{', '.join(map(str, data))}: no record could be prepared for training")
    for source in sorted(sources, key=lambda one: one.name):
        for note in source.warnings:
            say(f"warning: {source.name}: {note}")
    people = people_of([source.name for source in sources], group_by) if group_by else {}
    return _with_copies_joined([replace(source, person=people.get(source.name, "")) for source in sources])


def _with_copies_joined(sources: Sequence[TrainingRecord]) -> list[TrainingRecord]:
    """Records with the same samples are one person's, or a copy could be held out beside its original."""
    ordered, first = sorted(sources, key=lambda source: (source.name, source.path)), dict[str, int]()
    for index, source in enumerate(ordered):
        if (earlier := first.setdefault(source.samples, index)) != index:
            original, person = ordered[earlier], ordered[earlier].person or ordered[earlier].name
            say(f"warning: {source.name} is a copy of {original.name}, so the two stay in one split")
            for number, one in enumerate(ordered):
                if one.samples == source.samples or (one.person and one.person == source.person):
                    ordered[number] = replace(one, person=person)
    return ordered


def cache_sizes(jobs: Sequence[Job], sources: Sequence[TrainingRecord]) -> tuple[int, int]:
    """Bytes in all, and those still to be written."""
    sizes = [
        (part.preparer.cache_bytes(source), part.preparer.is_cached(source))
        for job in jobs
        for part in job.parts
        for source in sources
    ]
    return sum(size for size, _ in sizes), sum(size for size, is_cached in sizes if not is_cached)


def check_room(jobs: Sequence[Job], sources: Sequence[TrainingRecord]) -> None:
    check_space(jobs[0].work, cache_sizes(jobs, sources)[1] + _SPARE_BYTES, "the training cache (see --work)")


def check_room_before_reading(jobs: Sequence[Job], records: Sequence[Path]) -> None:
    """From the headers alone. What the cache already holds for these methods may be these very records."""
    sources = []
    for path in records:
        with suppress(SnoozeError, OSError):  # it is named when it is read
            stored = open_record(path)
            seconds, clips = stored.sample_count / stored.sampling_frequency, tuple(read_clips(stored.path))
            sources.append(TrainingRecord(path, "", seconds, clips))
    folders = {job.cache / part.recipe.method.name for job in jobs for part in job.parts}
    held = sum(file.stat().st_size for folder in folders for file in folder.glob("*.f16"))
    check_space(jobs[0].work, cache_sizes(jobs, sources)[0] - held, "the training cache (see --work)")


def cache_keys(jobs: Sequence[Job], sources: Sequence[TrainingRecord]) -> list[str]:
    return [
        key for job in jobs for part in job.parts for source in sources for key in part.preparer.keys(source)
    ]


def prepare(
    jobs: Sequence[Job], sources: Sequence[TrainingRecord], skipped: Skipped
) -> list[tuple[Records, Skipped]]:
    """For each job, its records and those that it must skip. `skipped` are those that every job skips."""
    parts = [*jobs, *(part for job in jobs for part in job.parts[1:])]
    preparers = _Preparers([part.preparer for part in parts])
    results = _over_records(jobs[0], partial(_with_name, preparers), sources, "preparing inputs", skipped)
    prepared: list[tuple[Records, Skipped]] = []
    for index, job in enumerate(jobs):
        found = [(name, own[index]) for name, own in results]
        refused = {name: one for name, one in found if isinstance(one, str)}
        for name, why in refused.items():
            say(f"warning: skipped {name} for {job.recipe.method.name}: {why}")
        prepared.append(
            (in_order([one for _, one in found if isinstance(one, CachedRecord)]), skipped | refused)
        )
    return prepared


def _with_name(preparers: _Preparers, source: TrainingRecord) -> tuple[str, list[CachedRecord | str]]:
    return source.name, preparers(source)
