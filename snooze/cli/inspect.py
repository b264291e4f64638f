"""snooze inspect."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from snooze.annotations.classification import EVENT, OUTCOMES, STAGE, Entry
from snooze.annotations.event_names import KINDS
from snooze.arrays import runs
from snooze.cli import common
from snooze.events.hypopneas import EVERY_HYPOPNEA_NOTE
from snooze.methods.stand_ins import describe_stand_ins
from snooze.outputs.channel_table import channel_rows
from snooze.records.channels import CHANNELS
from snooze.records.formats import open_record
from snooze.records.recording import check_usable, read_signals
from snooze.review.review_file import describe_review
from snooze.system.console import print_table, printable
from snooze.tasks import HYPOPNEA, Labels

SUMMARY = "show which signals and scoring Snooze reads from a record, and when its sensors were off"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("record", metavar="FILE", type=Path, help="a WFDB record or an EDF or BDF file")
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    parser.add_argument(
        "--rows",
        metavar="OUTCOME",
        nargs="*",
        choices=(*OUTCOMES, "all"),
        help=f"list the scoring's rows that ended as these, or all of them: {', '.join(OUTCOMES)}",
    )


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
    for path, entries in scoring.rows.items():
        _print_rows(path, entries, options.rows)
    if scoring.labels and scoring.labels.review:
        print(printable(describe_review(scoring.labels.review)))
    doubts = scoring.labels.doubts if scoring.labels else {}
    for figure, why in doubts.items():
        print(printable(f"not to be marked as scored: {figure}, since {why}"))
    is_nsrrs = scoring.labels and scoring.labels.marks_every_hypopnea and HYPOPNEA in scoring.labels.events
    print(f"reference labels: {_describe(scoring.labels) if scoring.labels else 'none found'}")
    common.say_about(
        recording.name,
        [],
        [
            *recording.warnings,
            *describe_stand_ins(CHANNELS, recording),
            *scoring.notes,
            *scoring.target_notes,
            *([EVERY_HYPOPNEA_NOTE] if is_nsrrs else []),
        ],
    )
    return 0


def _print_rows(path: Path, entries: Sequence[Entry], outcomes: Sequence[str] | None) -> None:
    kind_of = {name: kind for kind, name in KINDS.items()}
    kinds, counts = Counter[str](), Counter[str]()
    for entry in entries:
        counts[entry.outcome] += entry.row.row_count
        if entry.outcome in (STAGE, EVENT):
            kinds[kind_of.get(str(entry.name), "other target")] += (
                entry.row.row_count if entry.outcome == STAGE else 1
            )
    listed = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    print(printable(f"scoring read: {path.name}{': ' if listed else ''}{listed}"))
    if entries:
        print(
            f"  its {counts.total()} rows: "
            + ", ".join(f"{counts[one]} {one.replace('-', ' ')}" for one in OUTCOMES)
        )
    if entries and outcomes is not None:
        rows = [
            [
                str(one.row.line or "-"),
                f"{one.start:g}",
                f"{one.row.duration_seconds:g}",
                one.row.text[:60],
                one.outcome,
                one.why,
            ]
            for one in entries
            if one.outcome in outcomes or not outcomes or "all" in outcomes
        ]
        print_table([["line", "onset", "duration", "text", "outcome", "why"], *rows])


def _describe(labels: Labels) -> str:
    tasks, unscored = labels.tasks, 100 * (labels.arousals < 0).mean()
    targets = f"{len(runs(labels.arousals > 0))} target regions, {unscored:.0f} % unscored"
    parts = {"arousal": (targets, "arousals"), "wake": ("stages", "stages"), "apnea": ("apneas", "apneas")}
    return ", ".join(known if task in tasks else f"{name} unknown" for task, (known, name) in parts.items())
