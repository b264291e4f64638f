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
        help="the probability from which a RERA is listed (default: the model's own)",
    )
    parser.add_argument("--report", action="store_true", help="also write an HTML page a night")
    parser.add_argument(
        "--use-scoring",
        action="store_true",
        help="use the lab's scored stages and apneas in place of the model's",
    )
    parser.add_argument(
        "--probabilities", choices=("vec", "npz", "none"), default="vec",
        help="write a line a sample (vec, the default), all three outputs compactly (npz), or none",
    )  # fmt: skip
    common.add_scoring_options(parser)
    parser.add_argument("--force", action="store_true", help="redo outputs that are up to date")


def run(options: argparse.Namespace) -> int:
    from snooze.cli.common import Batch
    from snooze.outputs.predictor import Predictor

    if options.kind and not options.events:
        raise UsageError("--kind chooses what --events writes; give both")
    if options.probabilities == "none" and not (options.events or options.summary or options.report):
        raise UsageError("--probabilities none leaves nothing to write; add --events, --summary or --report")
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
        options.use_scoring,
        options.probabilities,
    )
    written, skipped, summaries = 0, 0, []
    has_unused_scoring = False
    for done in batch.results(predictor, f"predicting with {model.name}"):
        common.say_about(done.name, done.mapping, done.warnings)
        written, skipped = written + (not done.was_up_to_date), skipped + done.was_up_to_date
        has_unused_scoring |= done.has_unused_scoring
        summaries += [done.summary] if done.summary else []
    if options.summary and summaries:
        write_summaries(options.summary, summaries)
    if has_unused_scoring:
        say(
            "scored stages or apneas were found; add --use-scoring to use them in place of the model's "
            "estimates"
        )
    if written or skipped:
        say(f"{written} predicted, {skipped} skipped as up to date, in {options.output}")
    return batch.exit_status()
