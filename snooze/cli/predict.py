"""snooze predict."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.errors import UsageError
from snooze.events.detection import KINDS, TARGET
from snooze.events.hypopneas import AS_SCORED, HYPOPNEA_RULES
from snooze.inference.model import open_model
from snooze.outputs.event_files import ENDINGS
from snooze.outputs.summary_table import check_summary_target, write_summaries
from snooze.records.paths import distinct_records, find_records
from snooze.system.console import say

SUMMARY = "write probabilities, events and reports for records or whole cohorts"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        nargs="+",
        type=Path,
        help="WFDB, EDF or BDF records, folders that hold them, or a RECORDS file that lists them",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        default=Path(),
        help="the folder to write to (default: the current folder)",
    )
    common.add_model_options(parser)
    common.add_worker_options(parser)
    common.add_channel_option(parser)
    parser.add_argument(
        "--events",
        choices=ENDINGS,
        action="append",
        default=[],
        help="also write the events in this format; repeat it for several formats",
    )
    parser.add_argument(
        "--kind",
        choices=(*KINDS, "all"),
        action="append",
        help=f"the kind of events to write (default: {TARGET}, which are the RERAs)",
    )
    parser.add_argument(
        "--summary",
        metavar="FILE",
        type=Path,
        help="also write a CSV file with each night's total sleep time, AHI, RERA index and RDI",
    )
    common.add_listing_options(parser)
    parser.add_argument(
        "--hypopnea-rule",
        choices=HYPOPNEA_RULES,
        default=AS_SCORED,
        help="which scored hypopneas count, by the night's own SpO2 and arousals; this implies --use-scoring "
        "(default: scored, which is all of them)",
    )
    parser.add_argument(
        "--report",
        action="store_true",
        help="also write an HTML report for each night, in which the RERAs can be reviewed",
    )
    parser.add_argument(
        "--use-scoring",
        action="store_true",
        help="use the lab's scored stages and apneas in place of the model's",
    )
    parser.add_argument(
        "--probabilities", choices=("vec", "npz", "none"), default="vec",
        help="how to write the probabilities: vec has a line for each sample (the default), npz has "
        "arousal, wake and apnea for each second, and none writes no file",
    )  # fmt: skip
    common.add_scoring_options(parser)
    parser.add_argument(
        "--force", action="store_true", help="write the outputs again even if they are up to date"
    )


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
        options.use_scoring or bool(options.candidates) or options.hypopnea_rule != AS_SCORED,
        options.probabilities,
        options.candidates,
        options.hypopnea_rule,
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
