"""Scores of a method on records that its model has not seen, fold by fold."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.scoring.evaluation import RecordResult
from snooze.system.files import digest, write_json
from snooze_training.data.splits import Records, folds, without
from snooze_training.fitting import Job, fit, score_folder


def cross_validate(job: Job, records: Records, fold_count: int) -> Iterator[list[RecordResult]]:
    if len(records) < fold_count:
        raise SnoozeError(
            f"{fold_count} folds need at least {fold_count} usable records, and there are {len(records)}"
        )
    parts = folds(records, fold_count, job.seed)
    names = [[record.name for record in part] for part in parts]
    write_json(job.work / "runs" / f"folds-{digest(names)}.json", {"seed": job.seed, "folds": names})
    for part in parts:
        with tempfile.TemporaryDirectory() as models:
            folder = fit(job, without(records, part), Path(models))
            yield score_folder(job, folder, [record.source for record in part])
