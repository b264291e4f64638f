"""run_classifier.py: the lean path that next.sh takes once a record."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from snooze.cli.common import add_channel_option, add_model_options, channels, guarded, say_about
from snooze.errors import SnoozeError, describe
from snooze.inference.model import open_model
from snooze.records.paths import distinct_records
from snooze.records.recording import load_recording, mapping_lines
from snooze.system.console import say
from snooze.vec import write_vec


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="run_classifier.py", description="Write RECORD.vec for each record."
    )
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
    add_model_options(parser)
    add_channel_option(parser)
    return guarded(lambda: _run(parser.parse_args(arguments)))


def _run(options: argparse.Namespace) -> int:
    records = distinct_records(options.records)
    model = open_model(options.method, options.models)
    status, chosen = 0, channels(options)
    for record in records:
        try:
            recording = load_recording(record, channels=chosen)
            say_about(
                recording.name,
                mapping_lines(recording),
                [
                    *recording.warnings,
                    *model.stand_in_notes(recording),
                    *model.unreliable_notes("arousal", recording),
                ],
            )
            write_vec(options.output / f"{recording.name}.vec", model.predict(recording))
        except (SnoozeError, OSError) as error:
            say(f"error: {describe(error)}")
            status = 1
    return status
