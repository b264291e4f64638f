"""snooze-train reproduce."""

import argparse
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze.errors import UsageError
from snooze.evaluation import tables
from snooze.metrics.uncertainty import caution_about, describe_spread
from snooze.records.paths import find_records
from snooze.records.provenance import CHALLENGE
from snooze.system.console import print_table, printable, say
from snooze.system.files import check_space, write_json
from snooze.system.writer import Writer
from snooze_training.cli import job_options
from snooze_training.cli.jobs import check_targets, make_jobs
from snooze_training.data.splits import Records
from snooze_training.plan.models import PlannedModel
from snooze_training.plan.planning import planned, show_plan
from snooze_training.reproduction import (
    PAPERS,
    Reproduction,
    Row,
    held_out_model,
    held_out_records,
    protocol_folds,
    reproduce,
)
from snooze_training.runs.job import BaseJob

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
        action="append",
        help=f"train only this method: {job_options.METHOD_HELP} (default: all of those but compact)",
    )
    add(
        "--paper-protocols",
        action="store_true",
        help="also train and score each method by its paper's own protocol, where that differs and its "
        "nights are public",
    )
    job_options.add_seeds_option(parser)
    add(
        "--table",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="also write the comparison as LaTeX, Markdown or CSV, to a file that ends in .tex, .md or .csv",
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
    for path in options.table:
        tables.check_table_ending(path)
    jobs = make_jobs(options, methods, folder.absolute().parent / job_options.WORK, {})

    def lay_out(job: BaseJob, records: Records) -> list[PlannedModel]:
        usable = job.usable(records)
        test = held_out_records(records, job.split_seed, job.given)
        shared = held_out_model(job, usable, test, folder / (job.name + job.suffix))
        models = [shared, *(protocol_folds(job, usable, folder) if options.paper_protocols else [])]
        if not options.plan:
            check_targets(options, job, [model.target for model in models])
        return models

    if options.plan:
        show_plan(jobs, options.data, options.group_by, lay_out)
        return 0
    writer = common.writer(options, jobs[0].reader, find_records(options.data))
    # Found out now, not after days of training.
    folder.mkdir(parents=True, exist_ok=True)
    check_space(folder, _MODEL_BYTES, "the models")
    for target in filter(None, (options.report, *options.table)):
        target.parent.mkdir(parents=True, exist_ok=True)
    with planned(jobs, options.data, options.group_by, lay_out) as models:
        reproduction = reproduce(models, folder)
    skipped = {name: why.text for model in models for name, why in model.skipped.items()}
    content = {
        "command": options.command_line,
        "notes": _notes(reproduction, options),
        "skipped": skipped,
        "held_out": sorted(record.name for record in models[0].partition.test),
        "seeds": _spreads(reproduction.rows),
        "differences": reproduction.comparison["differences"] if reproduction.comparison else [],
    }
    _print(reproduction, content)
    _write_files(options, writer, reproduction, content)
    return int(any(row.error for row in reproduction.rows))


def _spreads(rows: Sequence[Row]) -> list[str]:
    """Give each method's mean and spread over its seeds."""
    by_method: dict[str, list[float]] = {}
    for row in rows:
        if row.method != row.family and not row.error and math.isfinite(row.auprc):
            title = f"{row.family}, by its paper's protocol" if row.is_own_protocol else row.family
            by_method.setdefault(title, []).append(row.auprc)
    return [f"{title}: AUPRC {describe_spread(scores)}" for title, scores in by_method.items()]


def _differences(reproduction: Reproduction) -> tables.Table | None:
    comparison = reproduction.comparison
    return (
        tables.score_table({**comparison, "methods": []})
        if comparison and comparison["differences"]
        else None
    )


def _print(reproduction: Reproduction, content: Mapping[str, Any]) -> None:
    headings = ["method", "AUPRC", "95 % interval", "measured on", "published", "measured on"]
    print_table([headings, *map(_cells, reproduction.rows)])
    if content["seeds"]:
        print("", *map(printable, content["seeds"]), sep="\n")
    if differences := _differences(reproduction):
        print()
        print_table(differences.rows)
    for note in content["notes"]:
        say(note)
    if skipped := content["skipped"]:
        say(f"warning: {len(skipped)} record(s) were skipped: {', '.join(sorted(skipped))}")
    for row in reproduction.rows:
        if row.error:
            say(f"error: {row.method}: {row.error}")


def _write_files(
    options: argparse.Namespace, writer: Writer, reproduction: Reproduction, content: dict[str, Any]
) -> None:
    for path in options.table if reproduction.comparison else ():
        with writer.file(path) as temporary:
            summary = reproduction.comparison or {}
            tables.write_tables(
                temporary, path.suffix.lower(), summary, "held out from every method", content["notes"]
            )
    if not options.report:
        return
    with writer.file(options.report) as temporary:
        if options.report.suffix.lower() == ".json":
            write_json(temporary, content | {"rows": list(map(asdict, reproduction.rows))})
        else:
            from snooze.evaluation.report import TEMPLATES
            from snooze.system.page import write_page

            write_page(
                temporary,
                TEMPLATES / "reproduction.html",
                rows=reproduction.rows,
                paired=_differences(reproduction),
                **content,
            )


def _cells(row: Row) -> list[str]:
    def fixed(value: float) -> str:
        return f"{value:.3f}" if math.isfinite(value) else "n/a"

    interval = " to ".join(map(fixed, row.interval)) if math.isfinite(row.interval[0]) else "n/a"
    published = [row.published.auprc, row.published.data] if row.published else ["none", ""]
    return [row.method, "failed" if row.error else fixed(row.auprc), interval, row.data, *published]


def _notes(reproduction: Reproduction, options: argparse.Namespace) -> list[str]:
    notes = []
    comparison = reproduction.comparison
    if comparison and (caution := caution_about(comparison["resampled_count"], comparison["resampled"])):
        notes.append(f"{caution[0].upper()}{caution[1:]}.")
    for row in comparison["published"] if comparison else ():
        notes.append(
            f"{row['method']} scored an AUPRC of {row['auprc']:.3f} on {row['data']} ({row['source']})."
        )
    if any(row.provenance != CHALLENGE for row in reproduction.rows if not row.error):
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
