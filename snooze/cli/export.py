"""snooze export."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.cohort.batch import Batch
from snooze.cohort.names import claim_names
from snooze.errors import UsageError
from snooze.inference.model import open_model
from snooze.lab.night.night import NightOptions
from snooze.lab.outputs.exporter import Exporter, results_near
from snooze.labels.scoring import AS_SCORED
from snooze.records.paths import find_records
from snooze.system.writer import leftovers_cleared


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
    common.add_hypopnea_option(parser)
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def run(options: argparse.Namespace) -> int:
    if not options.undecided and (options.method or options.threshold is not None or options.candidates):
        raise UsageError("--method, --threshold and --candidates only choose the candidates; add --undecided")
    batch = Batch(find_records(options.inputs), common.workers(options))
    model = open_model(options.method, options.models) if options.undecided else None
    folder = options.output.absolute()
    reader = common.reader(options, batch.records, folder)
    names = claim_names(batch.records, folder)
    common.say_names(names)
    # A review may lie beside its report, which predict wrote to a folder that this command is not told.
    of_records = [record.absolute().parent for record in batch.records]
    above = [place.parent for place in (*of_records, *(path.absolute() for path in options.inputs))]
    results = results_near([Path.cwd(), folder.parent, *of_records, *above])
    exporter = Exporter(
        folder,
        list(dict.fromkeys(options.format)),
        reader.with_names(names),
        NightOptions(
            options.threshold,
            use_scoring=True,
            candidates=options.candidates,
            hypopnea_rule=reader.scoring.hypopnea_rule or AS_SCORED,
        ),
        options.with_scoring,
        model.source if model else None,
        common.named_inputs(options, [model] if model else []),
        results,
    )
    with leftovers_cleared(exporter.targets(names.values())):
        for exported in batch.results(exporter, "exporting"):
            common.say_about(exported.name, exported.lines, exported.notes)
            for file in exported.files:
                print(options.output / file.name)
    return common.report_failures(batch.failures, len(batch.records))
