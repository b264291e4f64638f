"""From folders of records to cached inputs. A bad record is named and skipped; any other fault stops."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from snooze.errors import SnoozeError
from snooze.records.paths import find_records
from snooze.system.console import say, tracked
from snooze.system.files import check_space
from snooze_training.data.records import RecordIdentifier, TrainingRecord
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


def survey(
    job: Job, data: Sequence[Path], skipped: Skipped, group_by: str | None = None
) -> list[TrainingRecord]:
    if absent := [path for path in data if not path.exists() and not find_records([path])[0].exists()]:
        raise SnoozeError(f"{absent[0]}: not found; check the path")
    identifier = RecordIdentifier(job.work.absolute() / "cache" / "checksums", job.reader)
    paths = [path.absolute() for path in find_records(data)]
    sources = _over_records(job, identifier, paths, "identifying records", skipped)
    if not sources:
        raise SnoozeError(f"{', '.join(map(str, data))}: no record could be prepared for training")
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


def cache_sizes(job: Job, sources: Sequence[TrainingRecord]) -> tuple[int, int]:
    """Bytes in all, and those still to be written."""
    sizes = [
        (one.preparer.cache_bytes(source), one.preparer.is_cached(source))
        for one in (job, *job.auxiliaries.values())
        for source in sources
        if one.settings.steps
    ]
    return sum(size for size, _ in sizes), sum(size for size, is_cached in sizes if not is_cached)


def check_room(job: Job, sources: Sequence[TrainingRecord]) -> None:
    check_space(job.work, cache_sizes(job, sources)[1] + _SPARE_BYTES, "the training cache (see --work)")


def prepare(job: Job, sources: Sequence[TrainingRecord], skipped: Skipped) -> Records:
    records = in_order(_over_records(job, job.preparer, sources, "preparing inputs", skipped))
    for record in records if job.recipe.task == "arousal" else ():
        for note in record.warnings:
            say(f"warning: {record.name}: {note}")
    return records
