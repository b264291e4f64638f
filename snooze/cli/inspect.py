"""snooze inspect."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from snooze.annotations.classification import EVENT, OUTCOMES, STAGE, Entry
from snooze.annotations.event_names import KINDS
from snooze.cli import common
from snooze.errors import SnoozeError, UsageError, describe
from snooze.events.hypopneas import every_hypopnea_notes
from snooze.methods.stand_ins import describe_stand_ins
from snooze.outputs.channel_table import channel_rows
from snooze.records.channels import CHANNELS
from snooze.records.recording import check_usable, read_signals
from snooze.review.review_file import describe_review
from snooze.spans import runs
from snooze.system.console import print_table, printable
from snooze.system.files import with_wildcards_expanded
from snooze.tasks import Labels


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
    record, *others = with_wildcards_expanded([options.record])
    if others:
        raise UsageError(f"{options.record} matches {len(others) + 1} files; inspect one record at a time")
    try:
        _inspect(options, record)
    except MemoryError as error:
        raise SnoozeError(f"{record}: {describe(error)}") from None
    return 0


def _inspect(options: argparse.Namespace, record: Path) -> None:
    reader = common.reader(options, [record])
    files = reader.open(record)
    recording = read_signals(files.stored, reader.channels)
    rate = recording.sampling_frequency
    length = f"{recording.duration_seconds:g} s, {recording.sample_count} output samples at {rate:g} Hz"
    print(printable(f"{recording.name}: {length}\n"))
    print_table(channel_rows(recording))
    print(printable(f"\nnot used: {', '.join(recording.unused) or 'nothing'}"))
    check_usable(files.stored, recording, reader.channels)
    recording = files.with_scoring(recording)
    if files.scoring_files.label_file:
        _print_rows(files.scoring_files.label_file, [], None)
    for file, entries in files.scoring_files.read:
        if entries:
            _print_rows(file.path, entries, options.rows)
    if recording.review:
        print(printable(describe_review(recording.review)))
    notes = [*recording.notes, *describe_stand_ins(CHANNELS, recording), *reader.notes_on_truth(recording)]
    if recording.labels and recording.scoring:
        for figure, why in recording.scoring.doubts.items():
            print(printable(f"not to be marked as scored: {figure}, since {why.in_full}"))
        notes += every_hypopnea_notes(recording.scoring)
    print(f"reference labels: {_describe(recording.labels) if recording.labels else 'none found'}")
    common.say_about(recording.name, [], list(dict.fromkeys(notes)))


def _print_rows(path: Path, entries: Sequence[Entry], outcomes: Sequence[str] | None) -> None:
    kind_of = {name: kind for kind, name in KINDS.items()}
    kinds = Counter[str]()
    counts = Counter[str]()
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
            + ", ".join(f"{counts[outcome]} {outcome.replace('-', ' ')}" for outcome in OUTCOMES)
        )
    if entries and outcomes is not None:
        rows = [
            [
                str(entry.row.line or "-"),
                f"{entry.start:g}",
                f"{entry.row.duration_seconds:g}",
                entry.row.text[:60],
                entry.outcome,
                entry.why,
            ]
            for entry in entries
            if entry.outcome in outcomes or not outcomes or "all" in outcomes
        ]
        print_table([["line", "onset", "duration", "text", "outcome", "why"], *rows])


def _describe(labels: Labels) -> str:
    tasks = labels.tasks
    unscored = 100 * (labels.arousals < 0).mean()
    targets = f"{len(runs(labels.arousals > 0))} target regions, {unscored:.0f} % unscored"
    parts = {"arousal": (targets, "arousals"), "wake": ("stages", "stages"), "apnea": ("apneas", "apneas")}
    return ", ".join(known if task in tasks else f"{name} unknown" for task, (known, name) in parts.items())
