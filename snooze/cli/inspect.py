"""snooze inspect."""

import argparse
from pathlib import Path

from snooze.arrays import runs
from snooze.cli import common
from snooze.cli.table import print_table
from snooze.methods.stand_ins import describe_stand_ins
from snooze.outputs.channel_table import channel_rows
from snooze.records.reading import check_usable, open_record, read_signals
from snooze.records.recording import CHANNELS

SUMMARY = "show how a record would be read, without running a model"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", metavar="FILE", type=Path, help="a WFDB record or an EDF or BDF file")
    common.add_channel_option(parser)
    common.add_event_name_option(parser)


def run(options: argparse.Namespace) -> int:
    from snooze.labels.reference import find_labels

    stored = open_record(options.record)
    recording = read_signals(stored, dict(options.channel))
    rate = recording.sampling_frequency
    length = f"{recording.duration_seconds:g} s, {recording.sample_count} output samples at {rate:g} Hz"
    print(common.printable(f"{recording.name}: {length}\n"))
    print_table(channel_rows(recording))
    print(common.printable(f"\nnot used: {', '.join(recording.unused) or 'nothing'}"))
    check_usable(stored, recording, dict(options.channel))
    labels, notes = find_labels(stored, dict(options.event_name))
    if labels is None:
        print("reference labels: none found")
    else:
        extras = [name for name in ("stages", "apneas") if getattr(labels, name) is not None]
        print(
            f"reference labels: {len(runs(labels.arousals > 0))} target regions, "
            f"{100 * (labels.arousals < 0).mean():.0f} % unscored" + "".join(f", {name}" for name in extras)
        )
    common.say_about(
        recording.name, [], [*recording.warnings, *describe_stand_ins(CHANNELS, recording), *notes]
    )
    return 0
