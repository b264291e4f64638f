"""snooze inspect."""

import argparse
from pathlib import Path

from snooze.arrays import runs
from snooze.cli import common
from snooze.methods.stand_ins import describe_stand_ins
from snooze.outputs.channel_table import channel_rows
from snooze.records.channels import CHANNELS
from snooze.records.formats import open_record
from snooze.records.recording import check_usable, read_signals
from snooze.system.console import print_table, printable
from snooze.tasks import Labels

SUMMARY = "show which signals and scoring Snooze reads from a record, and when its sensors were off"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", metavar="FILE", type=Path, help="a WFDB record or an EDF or BDF file")
    common.add_channel_option(parser)
    common.add_scoring_options(parser)


def run(options: argparse.Namespace) -> int:
    from snooze.annotations.reader import read_scoring

    stored = open_record(options.record)
    recording = read_signals(stored, common.channels(options))
    rate = recording.sampling_frequency
    length = f"{recording.duration_seconds:g} s, {recording.sample_count} output samples at {rate:g} Hz"
    print(printable(f"{recording.name}: {length}\n"))
    print_table(channel_rows(recording))
    print(printable(f"\nnot used: {', '.join(recording.unused) or 'nothing'}"))
    check_usable(stored, recording, common.channels(options))
    scoring = read_scoring(stored, common.reader(options, [stored.path]).scoring)
    for path, counts in scoring.files.items():
        listed = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        print(printable(f"scoring read: {path.name}{': ' if listed else ''}{listed}"))
    print(f"reference labels: {_describe(scoring.labels) if scoring.labels else 'none found'}")
    common.say_about(
        recording.name,
        [],
        [
            *recording.warnings,
            *describe_stand_ins(CHANNELS, recording),
            *scoring.notes,
            *scoring.target_notes,
        ],
    )
    return 0


def _describe(labels: Labels) -> str:
    tasks, unscored = labels.tasks, 100 * (labels.arousals < 0).mean()
    targets = f"{len(runs(labels.arousals > 0))} target regions, {unscored:.0f} % unscored"
    parts = {"arousal": (targets, "arousals"), "wake": ("stages", "stages"), "apnea": ("apneas", "apneas")}
    return ", ".join(known if task in tasks else f"{name} unknown" for task, (known, name) in parts.items())
