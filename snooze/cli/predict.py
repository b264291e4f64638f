"""snooze predict."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from snooze.cli import common
from snooze.cohort.batch import Batch
from snooze.cohort.names import claim_names
from snooze.cohort.predictor import Prediction, Predictor
from snooze.cohort.reading import RecordReader
from snooze.common.tasks import RERA_COUNT
from snooze.errors import SnoozeError, UsageError
from snooze.inference.model import FrozenModel, open_model
from snooze.labels.scoring import AS_SCORED
from snooze.metrics.detection import KINDS, TARGET
from snooze.records.paths import find_records
from snooze.system import our_files
from snooze.system.console import say
from snooze.system.writer import Writer, leftovers_cleared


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
        choices=("csv", "wfdb", "edf"),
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
    common.add_hypopnea_option(parser)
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
    parser.add_argument(
        "--no-borrowing",
        action="store_true",
        help="do not let compact supply the wake and apneas that the model lacks, so that a folder of "
        "answers lists the events that evaluate scores",
    )
    common.add_scoring_options(parser)
    parser.add_argument(
        "--force", action="store_true", help="write the outputs again even if they are up to date"
    )


def run(options: argparse.Namespace) -> int:
    if options.kind and not options.events:
        raise UsageError("--kind chooses what --events writes; give both")
    if options.probabilities == "none" and not (options.events or options.summary or options.report):
        raise UsageError("--probabilities none leaves nothing to write; add --events, --summary or --report")
    if options.no_borrowing and options.probabilities == "npz":
        raise UsageError("--probabilities npz holds the borrowed wake and apneas; leave out --no-borrowing")
    if options.summary:
        _check_summary(options.summary)
    batch = Batch(find_records(options.inputs), common.workers(options))
    model = open_model(options.method, options.models)
    common.check_code(model, options)
    folder = options.output.absolute()
    reader = common.reader(options, batch.records, folder)
    names = claim_names(batch.records, folder)
    common.say_names(names)
    reader = reader.with_names(names)
    writer = common.writer(options, reader, batch.records, [model])
    predictor = _predictor(options, model, folder, reader)
    predictions = []
    with leftovers_cleared(predictor.targets(names.values())):
        for prediction in batch.results(predictor, f"predicting with {model.name}"):
            common.say_about(prediction.name, prediction.lines, prediction.notes)
            predictions.append(prediction)
    if options.summary:
        _write_summary(writer, options.summary, predictions, batch, names)
    if any(prediction.has_unused_scoring for prediction in predictions):
        say(
            "scored stages or apneas were found; add --use-scoring to use them in place of the "
            "model's estimates"
        )
    if predictions:
        skipped = sum(prediction.was_up_to_date for prediction in predictions)
        say(f"{len(predictions) - skipped} predicted, {skipped} skipped as up to date, in {options.output}")
    return common.report_failures(batch.failures, len(batch.records))


def _predictor(
    options: argparse.Namespace, model: FrozenModel, folder: Path, reader: RecordReader
) -> Predictor:
    """Choose the labs' predictor only if more than probabilities are asked for."""
    inputs = common.named_inputs(options, [model])
    if not (options.events or options.summary or options.report):
        return Predictor(
            model.source,
            folder,
            reader,
            inputs=inputs,
            probabilities=options.probabilities,
            force=options.force,
        )
    from snooze.lab.night.night import NightOptions
    from snooze.lab.outputs.predictor import LabPredictor

    rule = reader.scoring.hypopnea_rule or AS_SCORED
    return LabPredictor(
        model.source,
        folder,
        reader,
        NightOptions(
            options.threshold,
            options.use_scoring or bool(options.candidates) or rule != AS_SCORED,
            candidates=options.candidates,
            hypopnea_rule=rule,
        ),
        event_formats=options.events,
        event_kinds=sorted(set(options.kind or [TARGET])),
        report=options.report,
        summary=bool(options.summary),
        borrows=not options.no_borrowing,
        inputs=inputs,
        probabilities=options.probabilities,
        force=options.force,
    )


def _write_summary(
    writer: Writer, path: Path, predictions: Sequence[Prediction], batch: Batch, names: Mapping[Path, str]
) -> None:
    from snooze.lab.outputs.summary_table import row_without_figures, write_summaries

    rows = [prediction.summary for prediction in predictions if prediction.summary]
    for record, why in batch.failures.items():
        if RERA_COUNT in why.doubts:
            rows.append(row_without_figures(names[record.absolute()], why))
    if rows:
        with writer.file(path, our_files.is_summary) as temporary:
            write_summaries(temporary, rows)


def _check_summary(path: Path) -> None:
    """Find out before any work whether the summary would replace somebody's own table."""
    try:
        Writer().check(path, our_files.is_summary)
    except SnoozeError:
        cause = "is a folder" if path.is_dir() else "exists and is no summary"
        raise UsageError(f"{path}: {cause}; choose another name for --summary") from None
