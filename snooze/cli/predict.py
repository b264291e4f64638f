"""snooze predict."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.errors import UsageError
from snooze.events.detection import KINDS, TARGET
from snooze.inference.model import open_model
from snooze.outputs.event_files import ENDINGS
from snooze.outputs.summary_table import check_summary_target, write_summaries
from snooze.records.paths import distinct_records, find_records
from snooze.system.console import say

SUMMARY = "write probabilities, events and reports for records or whole cohorts"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", metavar="INPUT", nargs="+", type=Path, help="records, folders or a RECORDS list"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default=Path(), help="default: the current folder"
    )
    common.add_model_options(parser)
    common.add_worker_options(parser)
    common.add_channel_option(parser)
    parser.add_argument(
        "--events", choices=ENDINGS, action="append", default=[], help="also write the events"
    )
    parser.add_argument(
        "--kind", choices=(*KINDS, "all"), action="append", help=f"of the events to write (default: {TARGET})"
    )
    parser.add_argument("--summary", metavar="FILE", type=Path, help="also write a CSV with a row a night")
    parser.add_argument(
        "--threshold",
        metavar="P",
        type=common.number(float, 0, 1),
        help="for target arousals (default: the model's own)",
    )
    parser.add_argument("--report", action="store_true", help="also write an HTML page a night")
    common.add_scoring_options(parser)
    parser.add_argument("--force", action="store_true", help="redo outputs that are up to date")


def run(options: argparse.Namespace) -> int:
    from snooze.cli.common import Batch
    from snooze.outputs.predictor import Predictor

    if options.kind and not options.events:
        raise UsageError("--kind chooses what --events writes; give both")
    if options.summary:
        check_summary_target(options.summary)
    records = distinct_records(find_records(options.inputs))
    batch = Batch(records, options)
    model = open_model(options.method, options.models)
    predictor = Predictor(
        model.source,
        options.output.absolute(),
        model.event_threshold if options.threshold is None else options.threshold,
        common.reader(options, records),
        options.events,
        sorted(set(options.kind or [TARGET])),
        options.report,
        bool(options.summary),
        options.force,
    )
    written, skipped, summaries = 0, 0, []
    for done in batch.results(predictor, f"predicting with {model.name}"):
        common.say_about(done.name, done.mapping, done.warnings)
        written, skipped = written + (not done.was_up_to_date), skipped + done.was_up_to_date
        summaries += [done.summary] if done.summary else []
    if options.summary and summaries:
        write_summaries(options.summary, summaries)
    if written or skipped:
        say(f"{written} predicted, {skipped} skipped as up to date, in {options.output}")
    return batch.exit_status()
