"""snooze evaluate."""

import argparse
import math
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze.cohort.batch import Batch
from snooze.cohort.names import names_of
from snooze.inference.model import FrozenModel, open_model
from snooze.metrics.evaluation import Evaluator, RecordResult, gross_counts, summarise
from snooze.notes import Note, some_of
from snooze.records.paths import find_records
from snooze.records.provenance import STITCHED
from snooze.system.console import print_table, printable, say
from snooze.system.files import write_json
from snooze.system.writer import Writer
from snooze.tasks import SIDE_TASKS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA_DIR",
        type=Path,
        help="a folder of scored records, or a RECORDS file that lists them",
    )
    parser.add_argument(
        "--method",
        metavar="M",
        action="append",
        help="a model's name or folder; repeat it to compare models, or write a+b to average them",
    )
    common.add_models_option(parser)
    parser.add_argument("--json", metavar="FILE", type=Path, help="also write every number to this JSON file")
    parser.add_argument("--report", metavar="FILE", type=Path, help="also write an HTML report to this file")
    common.add_worker_options(parser)
    common.add_channel_option(parser)
    common.add_scoring_options(parser)


def run(options: argparse.Namespace) -> int:
    opened = {request: open_model(request, options.models) for request in options.method or [None]}
    # Under the names that were typed, since two folders may share a name.
    models = {request or model.name: model for request, model in opened.items()}
    batch = Batch(find_records([options.data]), common.workers(options))
    reader = common.reader(options, batch.records).with_names(names_of(batch.records))
    writer = Writer(chain([options.data], reader.inputs(batch.records)))
    for target in filter(None, (options.json, options.report)):
        writer.check(target)
    results = list(
        batch.results(Evaluator([model.source for model in models.values()], reader), "evaluating")
    )
    if not results:
        return common.report_failures(batch.failures, len(batch.records))

    names_by_note: dict[Note, list[str]] = {}
    for result in results:
        for note in result.warnings:
            names_by_note.setdefault(note, []).append(result.name)
    notes = list(map(Note, _cautions(models, results)))
    notes += [Note.of(f"{some_of(sorted(names))}: ", note) for note, names in names_by_note.items()]
    for note in notes:
        say(f"warning: {note.in_full}")
    summary = summarise(list(models), results)
    _print_summary(summary, options.data)
    warnings = [note.text for note in notes]
    if options.json:
        failures = {str(record): note.text for record, note in batch.failures.items()}
        with writer.file(options.json) as temporary:
            write_json(temporary, summary | {"warnings": warnings, "failures": failures})
    if options.report:
        from snooze.outputs.evaluation_report import write_evaluation_report

        left_out = [f"{record.stem} could not be scored and is left out" for record in batch.failures]
        title = options.data.resolve().name
        with writer.file(options.report) as temporary:
            write_evaluation_report(temporary, title, summary, gross_counts(results), left_out + warnings)
    return common.report_failures(batch.failures, len(batch.records))


def _cautions(models: Mapping[str, FrozenModel], results: Sequence[RecordResult]) -> list[str]:
    cautions = []
    for title, model in models.items():
        if seen := sorted(
            result.name for result in results if model.was_trained_on(result.name, result.digest)
        ):
            cautions.append(
                f"{len(seen)} records are in {title}'s own training list ({some_of(seen)}), "
                "so its score is too high"
            )
    kinds = {result.provenance for result in results}
    if len(kinds) > 1:
        cautions.append(f"these scores mix {' and '.join(sorted(kinds))}; evaluate each kind apart")
    if STITCHED in kinds:
        cautions.append(
            "stitched clips are not nights: their scores rank models and are not Challenge scores"
        )
    return cautions


def _print_summary(summary: Mapping[str, Any], data: Path) -> None:
    def scores(row: Mapping[str, Any], sign: str = "") -> list[str]:
        cells = []
        for metric in ("auprc", "auroc"):
            low, high = row[f"{metric}_interval"]
            cells += [
                f"{row[metric]:{sign}.6f}",
                f"{low:{sign}.3f} to {high:{sign}.3f}" if low <= high else "n/a",
            ]
        return cells

    share = f"{100 * summary['target_share']:.1f} % of scored samples are targets"
    scored = summary["records_with_arousals_scored"]
    count = summary["record_count"]
    about = (
        share
        if scored == count
        else f"arousals are scored in {scored}" + (f", where {share}" if scored else "")
    )
    print(printable(f"{data}: {count} records of {summary['data']}; {about}\n"))
    _print_side_scores(summary)
    _print_event_scores(summary)
    if not scored:
        return
    print_table(
        [
            ["model", "AUPRC", "95 % interval", "AUROC", "95 % interval", "s/record"],
            *(
                [row["method"], *scores(row), f"{row['seconds_per_record']:.2f}"]
                for row in summary["methods"]
            ),
            *(
                [f"{row['method']} minus {row['minus']}", *scores(row, "+"), ""]
                for row in summary["differences"]
            ),
        ]
    )


def _print_side_scores(summary: Mapping[str, Any]) -> None:
    keys = ("auroc", "auprc", "share", "mean_output")
    rows = [
        [task, row["method"], str(row[task]["records"]), *(_fixed(row[task][key]) for key in keys)]
        for task in SIDE_TASKS
        for row in summary["methods"]
        if task in row
    ]
    if rows:
        print_table([["output", "model", "records", "AUROC", "AUPRC", "true share", "mean output"], *rows])
        print()


def _print_event_scores(summary: Mapping[str, Any]) -> None:
    rows = [
        [
            kind,
            row["method"],
            *(str(found[key]) for key in ("found", "reference")),
            *(_fixed(found[key]) for key in ("precision", "recall", "f1")),
            _fixed(found["per_hour"]["mean_difference"], "+.1f"),
            _fixed(found["per_hour"]["correlation"], ".2f"),
        ]
        for row in summary["methods"]
        for kind, found in row["events"].items()
    ]
    if rows:
        headings = [
            "events",
            "method",
            "found",
            "reference",
            "precision",
            "recall",
            "F1",
            "bias an hour",
            "r",
        ]
        print_table([headings, *sorted(rows, key=lambda row: row[0], reverse=True)])
        print()


def _fixed(value: float, form: str = ".3f") -> str:
    return format(value, form) if math.isfinite(value) else "n/a"
