"""snooze evaluate."""

import argparse
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from snooze.annotations.scored_events import without_quotes
from snooze.cli import common
from snooze.inference.model import FrozenModel, open_model
from snooze.metrics.evaluation import Evaluator, RecordResult, gross_counts, summarise
from snooze.records.paths import find_records
from snooze.records.provenance import STITCHED
from snooze.system.console import print_table, printable, say
from snooze.system.files import write_json
from snooze.tasks import SIDE_TASKS

SUMMARY = "score and compare models on records that have been scored"
_NAMES_SHOWN = 5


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
    from snooze.cli.common import Batch

    opened = {request: open_model(request, options.models) for request in options.method or [None]}
    # Under the names that were typed, since two folders may share a name.
    models = {request or model.name: model for request, model in opened.items()}
    records = find_records([options.data])
    evaluator = Evaluator([model.source for model in models.values()], common.reader(options, records))
    batch = Batch(records, options)
    results = list(batch.results(evaluator, "evaluating"))
    if not results:
        return batch.exit_status()

    by_note: dict[str, list[str]] = {}
    for result in results:
        for note in result.warnings:
            by_note.setdefault(note, []).append(result.name)
    warnings = _cautions(models, results) + [
        f"{_some(sorted(records))}: {note}" for note, records in by_note.items()
    ]
    for warning in warnings:
        say(f"warning: {warning}")
    summary = summarise(list(models), results)
    _print_summary(summary, options.data)
    warnings = list(map(without_quotes, warnings))
    if options.json:
        failed = {record: without_quotes(error) for record, error in batch.failures.items()}
        write_json(options.json, summary | {"warnings": warnings, "failures": failed})
    if options.report:
        from snooze.outputs.evaluation_report import write_evaluation_report

        failures = [f"{Path(record).stem} could not be scored and is left out" for record in batch.failures]
        write_evaluation_report(
            options.report, options.data.resolve().name, summary, gross_counts(results), failures + warnings
        )
    return batch.exit_status()


def _some(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _cautions(models: Mapping[str, FrozenModel], results: Sequence[RecordResult]) -> list[str]:
    cautions = []
    for title, model in models.items():
        if seen := sorted(one.name for one in results if model.was_trained_on(one.name, one.digest)):
            cautions.append(
                f"{len(seen)} records are in {title}'s own training list ({_some(seen)}), "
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
    scored, count = summary["records_with_arousals_scored"], summary["record_count"]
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
