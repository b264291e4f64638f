"""snooze-train cross-validate."""

import argparse
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from snooze.cli import common
from snooze.cli.common import number
from snooze.common.tasks import TASK_OF_KIND
from snooze.errors import SnoozeError, UsageError
from snooze.records.paths import find_records
from snooze.records.provenance import describe_provenance
from snooze.system.console import print_table, say
from snooze.system.files import write_text
from snooze_training.cli import job_options
from snooze_training.cli.jobs import check_targets, make_jobs
from snooze_training.cross_validation import (
    ANSWERS_ENDING,
    HELD_OUT,
    CrossValidation,
    Scores,
    answers_folder,
    fold_numbers,
    gross,
    key_of,
    make_folds,
    run_folds,
)
from snooze_training.data.splits import Records
from snooze_training.evaluation.out_of_fold import RECORDS_LIST, check_answers_replaceable
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.runs.job import BaseJob, Job


def configure(parser: argparse.ArgumentParser) -> None:
    job_options.add_options(parser)
    add = parser.add_argument
    add("--folds", metavar="K", type=number(int, 2), help="the number of folds (default: 4)")
    add(
        "--fold",
        metavar="N",
        type=number(int, 0),
        action="append",
        help="train only this fold, as one job of several",
    )
    add(
        "--models",
        metavar="OUT",
        type=Path,
        help="the folder for the folds' models, scores and out-of-fold answers (default: inside --work)",
    )


def run(options: argparse.Namespace) -> int:
    (job,) = make_jobs(options, [options.method], Path(job_options.WORK), {"test_share": 0.0})
    count = _fold_count(job, options.folds)
    if job.networks_are_folds and count > 1 and not isinstance(job, Job):
        raise UsageError(
            f"--splits has a split for each of {count} networks; {job.name} needs a table of folds"
        )
    if isinstance(job, Job) and job.networks_are_folds:
        job = replace(job, settings=replace(job.settings, networks=count))
    numbers = fold_numbers(job, count)
    if unknown := set(options.fold or ()) - set(numbers):
        raise UsageError(
            f"--fold is {max(unknown)}, but there are {count} folds: {', '.join(map(str, numbers))}"
        )

    def lay_out(job: BaseJob, records: Records) -> list[PlannedModel]:
        models = make_folds(job, job.usable(records), count, Path())
        folder = options.models or job.work / "cross-validation" / f"{job.name}-{key_of(models)}"
        if not options.plan:
            check_targets(options, job, [folder / model.target for model in models])
            check_answers_replaceable(answers_folder(job, folder))
            _warn_of_other_methods(job, folder)
        return [
            replace(model, target=folder / model.target, is_wanted=number in (options.fold or numbers))
            for number, model in zip(numbers, models, strict=True)
        ]

    if options.plan:
        show_plan([job], options.data, options.group_by, lay_out)
        return 0
    with planned([job], options.data, options.group_by, lay_out) as models:
        validation = CrossValidation(models, keeps_answers=True)
        if errors := run_folds([validation]):
            raise SnoozeError("\n".join(f"{path.name}: {why}" for path, why in errors.items()))
    if _print_scores(job, validation, numbers):
        _leave_answers(options, job, validation)
    return 0


def _warn_of_other_methods(job: BaseJob, folder: Path) -> None:
    """Say so before the training, while there is time to stop it."""
    ours = answers_folder(job, folder)
    if others := sorted(path.name for path in folder.glob(f"*{ANSWERS_ENDING}") if path != ours):
        say(
            f"warning: {folder} holds another method's cross-validation ({', '.join(others)}). Its answers "
            "stay, but its folds' models will be replaced; to keep them, stop now and name another --models"
        )


def _fold_count(job: BaseJob, stated: int | None) -> int:
    if not job.given:
        return stated or (job.network_count if job.networks_are_folds else 4)
    count = len(job.given.folds or job.given.networks)
    if stated not in (None, count):
        raise UsageError(f"--folds is {stated}, but --splits gives {count}")
    return count


def _print_scores(job: BaseJob, validation: CrossValidation, numbers: Sequence[int]) -> bool:
    """Print the folds that are done, and say whether all are."""
    done = {str(number): found for number in numbers if (found := validation.scores(f"fold{number}"))}
    is_whole = len(done) == len(numbers)
    if job.networks_are_folds:
        _print_papers_tables(done, validation.ensemble_scores() if is_whole else None)
    else:
        rows = {number: found[HELD_OUT] for number, found in done.items()}
        if is_whole:
            rows["gross"] = [score for scores in rows.values() for score in scores]
        _print_folds(rows)
    if not is_whole:
        say(
            f"{len(done)} of {len(numbers)} folds are done; the job that finishes the last one prints "
            "the totals"
        )
    return is_whole


def _print_papers_tables(done: Mapping[str, Mapping[str, Scores]], ensemble: Scores | None) -> None:
    validation = {f"model {number}": found["validation"] for number, found in done.items()}
    _print_tasks("Table 1: each model on its own validation records", validation, with_average=bool(ensemble))
    test = {f"model {number}": found["test"] for number, found in done.items()}
    _print_tasks("Table 2: on the test records", test | ({"ensemble": ensemble} if ensemble else {}))


def _leave_answers(options: argparse.Namespace, job: BaseJob, validation: CrossValidation) -> None:
    folder = answers_folder(job, validation.folder)
    answered = validation.gather_answers(folder)
    data = options.data[0]
    if {record.absolute() for record in find_records([data])} != set(answered):
        data = folder / RECORDS_LIST
        write_text(data, "".join(f"{record}\n" for record in answered))
    command = ["snooze", "evaluate", str(data), "--method", f"vec:{folder}", "--method", "compact"]
    say(f"each held-out night's answers are in {folder}. To compare them with another model's, run:")
    say(shlex.join([*command, *_reading_arguments(options)]))


def _reading_arguments(options: argparse.Namespace) -> list[str]:
    """Pick from the command the flags that decide how nights are read and grouped, as they were typed."""
    parser = argparse.ArgumentParser(add_help=False)
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    parser.add_argument("--group-by")
    words = shlex.split(options.command_line)
    others = iter(parser.parse_known_args(words)[1])
    other = next(others, None)
    picked = []
    for word in words:
        if word == other:
            other = next(others, None)
        else:
            picked.append(word)
    return picked


def _print_folds(rows: Mapping[str, Scores]) -> None:
    print(f"{'fold':<8}{'records':>8}{'AUROC':>10}{'AUPRC':>10}  data")
    for name, scores in rows.items():
        for kind in sorted({score.provenance for score in scores}):
            of_kind = [score for score in scores if score.provenance == kind]
            total = gross(of_kind, "arousal")
            print(f"{name:<8}{len(of_kind):>8}{total.auroc:>10.6f}{total.auprc:>10.6f}  {kind}")


def _print_tasks(title: str, columns: Mapping[str, Scores], *, with_average: bool = False) -> None:
    rows = [["gross score", *columns, *(["average"] if with_average else [])]]
    for task in (task.name for task in TASK_OF_KIND.values()):
        for metric in ("auroc", "auprc"):
            values = [getattr(gross(scores, task), metric) for scores in columns.values()]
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
