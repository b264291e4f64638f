"""snooze-train cross-validate."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from snooze.cli.common import number
from snooze.common.tasks import TASK_OF_KIND
from snooze.errors import SnoozeError, UsageError
from snooze.metrics.counts import Counts
from snooze.records.provenance import describe_provenance
from snooze.system.console import print_table, say
from snooze_training.cli import job_options
from snooze_training.cross_validation import (
    HELD_OUT,
    CrossValidation,
    Scores,
    key_of,
    make_folds,
    networks_are_folds,
    run_folds,
)
from snooze_training.data.splits import Records
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.runs.job import Job


def configure(parser: argparse.ArgumentParser) -> None:
    job_options.add_options(parser)
    add = parser.add_argument
    add("--folds", metavar="K", type=number(int, 2), help="the number of folds (default: 4)")
    add(
        "--fold",
        metavar="N",
        type=number(int, 1),
        action="append",
        help="train only this fold, as one job of several",
    )
    add(
        "--models",
        metavar="OUT",
        type=Path,
        help="the folder for each fold's model and scores (default: inside --work)",
    )


def run(options: argparse.Namespace) -> int:
    (job,) = job_options.make_jobs(options, [options.method], Path(job_options.WORK), {"test_share": 0.0})
    count = (job.given and len(job.given.folds or job.given.networks)) or options.folds or 4
    if options.folds not in (None, count):
        raise UsageError(f"--folds is {options.folds}, but --splits gives {count}")
    if is_paper := networks_are_folds(job):
        count = count if options.folds or job.given else job.settings.networks
        job = replace(job, settings=replace(job.settings, networks=count))
    numbers = options.fold or range(1, count + 1)
    if max(numbers) > count:
        raise UsageError(f"--fold is {max(numbers)}, but there are {count} folds")

    def lay_out(job: Job, records: Records) -> list[PlannedModel]:
        models = make_folds(job, job.usable(records), count, Path())
        folder = options.models or job.work / "cross-validation" / f"{job.name}-{key_of(models)}"
        return [
            replace(model, target=folder / model.target, is_wanted=number in numbers)
            for number, model in enumerate(models, 1)
        ]

    if options.plan:
        show_plan([job], options.data, options.group_by, lay_out)
        return 0
    with planned([job], options.data, options.group_by, lay_out) as models:
        validation = CrossValidation(models)
        if errors := run_folds([validation]):
            raise SnoozeError("; ".join(f"{path.name}: {why}" for path, why in errors.items()))
    done = {str(n): found for n in range(1, count + 1) if (found := validation.scores(f"fold{n}"))}
    is_whole = len(done) == count
    if is_paper:
        own, test = (
            {f"model {n}": found[title] for n, found in done.items()} for title in ("validation", "test")
        )
        _print_tasks("Table 1: each model on its own validation records", own, with_average=is_whole)
        ensemble = {"ensemble": validation.ensemble_scores()} if is_whole else {}
        _print_tasks("Table 2: on the test records", test | ensemble)
    else:
        rows = {n: found[HELD_OUT] for n, found in done.items()}
        _print_folds(
            rows | ({"gross": [score for scores in rows.values() for score in scores]} if is_whole else {})
        )
    if not is_whole:
        say(f"{len(done)} of {count} folds are done; the job that finishes the last one prints the totals")
    return 0


def _gross(scores: Scores, task: str) -> Counts:
    return sum((score.counts[task] for score in scores if task in score.counts), Counts.empty())


def _print_folds(rows: Mapping[str, Scores]) -> None:
    print(f"{'fold':<8}{'records':>8}{'AUROC':>10}{'AUPRC':>10}  data")
    for name, scores in rows.items():
        for kind in sorted({score.provenance for score in scores}):
            own = [score for score in scores if score.provenance == kind]
            total = _gross(own, "arousal")
            print(f"{name:<8}{len(own):>8}{total.auroc:>10.6f}{total.auprc:>10.6f}  {kind}")


def _print_tasks(title: str, columns: Mapping[str, Scores], *, with_average: bool = False) -> None:
    rows = [["gross score", *columns, *(["average"] if with_average else [])]]
    for task in (task.name for task in TASK_OF_KIND.values()):
        for metric in ("auroc", "auprc"):
            values = [getattr(_gross(scores, task), metric) for scores in columns.values()]
            cells = [*values, *([np.mean(values)] if with_average else [])]
            rows.append(
                [
                    f"{task} {metric.upper()}",
                    *(f"{cell:.3f}" if np.isfinite(cell) else "n/a" for cell in cells),
                ]
            )
    print(
        f"{title} "
        f"({describe_provenance(score.provenance for scores in columns.values() for score in scores)})"
    )
    print_table(rows)
    print()
