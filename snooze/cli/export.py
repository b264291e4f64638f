"""snooze export."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.errors import UsageError
from snooze.inference.model import open_model
from snooze.records.paths import distinct_records, find_records

SUMMARY = "write the RERAs that a scorer accepted in a format that the lab's own software imports"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        metavar="INPUT",
        nargs="+",
        type=Path,
        help="recordings that have been reviewed, or folders that hold them",
    )
    add(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder to write NAME.rera.FORMAT to",
    )
    add(
        "--format",
        choices=("edf", "annot", "xml", "csv"),
        action="append",
        required=True,
        help="EDF+ annotations, Luna's .annot, the NSRR's XML or a table; repeat it for several formats",
    )
    add("--with-scoring", action="store_true", help="also write the lab's own stages and events")
    add(
        "--undecided",
        action="store_true",
        help="also write the candidates that nobody has decided on, as 'RERA candidate'",
    )
    common.add_model_options(parser)
    common.add_listing_options(parser)
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def run(options: argparse.Namespace) -> int:
    from snooze.outputs.exporter import Exporter

    if not options.undecided and (options.method or options.threshold is not None or options.candidates):
        raise UsageError("--method, --threshold and --candidates only choose the candidates; add --undecided")
    records = distinct_records(find_records(options.inputs))
    exporter = Exporter(
        options.output.absolute(),
        list(dict.fromkeys(options.format)),
        common.reader(options, records),
        options.with_scoring,
        open_model(options.method, options.models).source if options.undecided else None,
        options.threshold,
        options.candidates,
    )
    batch = common.Batch(records, options)
    for done in batch.results(exporter, "exporting"):
        common.say_about(done.name, done.lines, done.warnings)
        print(*(options.output / file.name for file in done.files), sep="\n")
    return batch.exit_status()
