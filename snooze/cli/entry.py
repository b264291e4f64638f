"""Write RECORD.vec, a probability of arousal for every sample, for each record."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.inference.model import open_model
from snooze.metrics.vec import write_vec
from snooze.records.formats import open_record
from snooze.records.paths import distinct_records
from snooze.records.recording import load_recording, mapping_lines
from snooze.system.workers import Workers
from snooze.system.writer import Writer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "records", metavar="RECORD", nargs="+", type=Path, help="a WFDB record or an EDF or BDF file"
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
    common.add_channel_option(parser)


def run(options: argparse.Namespace) -> int:
    records = distinct_records(options.records)
    model = open_model(options.method, options.models)
    channels = common.channels(options)
    inputs = common.named_inputs(options, [model])
    model.open_code()
    model.open_in_the_background()

    def classify(record: Path) -> None:
        stored = open_record(record)
        recording = load_recording(stored, channels=channels)
        common.say_about(recording.name, mapping_lines(recording), recording.notes)
        probabilities = model.predict(recording)
        notes = [*model.stand_in_notes(recording), *model.unreliable_notes("arousal", recording)]
        common.say_about(recording.name, [], notes)
        writer = Writer([*inputs, *stored.files, *model.source.answer_files(recording.name, recording.path)])
        with writer.file(options.output / f"{recording.name}.vec") as temporary:
            write_vec(temporary, probabilities)

    failures = {outcome.item: outcome.error for outcome in Workers().run(classify, records) if outcome.error}
    return common.report_failures(failures, len(records))
