"""snooze-train reproduce."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from snooze.errors import UsageError
from snooze.records.paths import find_records
from snooze.system.console import print_table, say
from snooze.system.files import check_space, write_json
from snooze.system.writer import Writer
from snooze_training.cli import job_options
from snooze_training.data.splits import Records
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.registry import RECIPES
from snooze_training.reproduction import (
    PAPERS,
    Row,
    held_out_model,
    held_out_records,
    protocol_folds,
    reproduce,
)
from snooze_training.runs.job import Job

_MODEL_BYTES = 50_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    job_options.add_data_options(parser, "paper")
    job_options.add_training_options(parser)
    parser.set_defaults(preset="paper")
    add = parser.add_argument
    add(
        "--models",
        metavar="OUT",
        type=Path,
        help="the folder of models to save them in; it is required unless you give --plan",
    )
    add(
        "--method",
        metavar="M",
        choices=RECIPES,
        action="append",
        help=f"train only this method, one of {', '.join(RECIPES)} (default: all but compact)",
    )
    add(
        "--paper-protocols",
        action="store_true",
        help="also train and score each method by its paper's own protocol, where that differs and its "
        "nights are public",
    )
    add(
        "--report",
        metavar="FILE",
        type=Path,
        help="also write the table as a web page, or as JSON if FILE ends in .json",
    )


def run(options: argparse.Namespace) -> int:
    if not (options.models or options.plan):
        raise UsageError("give the folder for the models with --models OUT")
    methods = list(dict.fromkeys(options.method or PAPERS))
    folder = options.models or Path("models")
    if not options.plan:
        # Found out now, not after days of training.
        for place in (folder, *([options.report.parent] if options.report else [])):
            place.mkdir(parents=True, exist_ok=True)
        check_space(folder, _MODEL_BYTES, "the models")
        if options.report and options.report.is_dir():
            raise UsageError(f"--report {options.report} is a folder; give a file's name")
    jobs = job_options.make_jobs(options, methods, folder.absolute().parent / job_options.WORK, {})

    def lay_out(job: Job, records: Records) -> list[PlannedModel]:
        usable = job.usable(records)
        shared = held_out_model(job, usable, held_out_records(records, job.seed), folder / job.name)
        return [shared, *(protocol_folds(job, usable, folder) if options.paper_protocols else [])]

    if options.plan:
        show_plan(jobs, options.data, options.group_by, lay_out)
        return 0
    writer = Writer(jobs[0].reader.inputs(find_records(options.data)))
    if options.report:
        writer.check(options.report)
    with planned(jobs, options.data, options.group_by, lay_out) as models:
        rows = reproduce(models, folder)
    print_table(
        [["method", "AUPRC", "95 % interval", "measured on", "published", "measured on"], *map(_cells, rows)]
    )
    skipped = {name: why.text for model in models for name, why in model.skipped.items()}
    notes = _notes(rows, options)
    for note in notes:
        say(note)
    if skipped:
        say(f"warning: {len(skipped)} record(s) were skipped: {', '.join(sorted(skipped))}")
    for row in rows:
        if row.error:
            say(f"error: {row.method}: {row.error}")
    if options.report:
        held_out = sorted(record.name for record in models[0].partition.test)
        content = {"command": options.command_line, "notes": notes, "skipped": skipped, "held_out": held_out}
        with writer.file(options.report) as temporary:
            if options.report.suffix.lower() == ".json":
                write_json(temporary, content | {"rows": list(map(asdict, rows))})
            else:
                from snooze.outputs.page import write_page

                write_page(temporary, "reproduction.html", rows=rows, **content)
    return int(any(row.error for row in rows))


def _cells(row: Row) -> list[str]:
    def fixed(value: float) -> str:
        return f"{value:.3f}" if math.isfinite(value) else "n/a"

    interval = " to ".join(map(fixed, row.interval)) if math.isfinite(row.interval[0]) else "n/a"
    published = [row.published.auprc, row.published.data] if row.published else ["none", ""]
    return [row.method, "failed" if row.error else fixed(row.auprc), interval, row.data, *published]


def _notes(rows: Sequence[Row], options: argparse.Namespace) -> list[str]:
    notes = []
    if not all(row.is_comparable for row in rows if not row.error):
        notes.append(
            "These nights are not known to be the Challenge's, so the scores are not Challenge scores and "
            "cannot be compared with the published ones."
        )
    if options.preset != "paper" or options.set:
        notes.append("The methods were not trained with their papers' settings.")
    if options.paper_protocols:
        notes.append(
            "drcnn's own protocol is the shared one. resnet-lstm and lstm-qda were scored only on the hidden "
            "test set, whose labels are not public."
        )
    return notes
