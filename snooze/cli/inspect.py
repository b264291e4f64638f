"""snooze inspect."""

import argparse
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from snooze.cli import common
from snooze.cohort.reading import RecordReader
from snooze.cohort.reading_options import draft
from snooze.common.spans import runs
from snooze.common.tasks import Labels
from snooze.errors import SnoozeError, UsageError, describe
from snooze.lab.night.hypopneas import every_hypopnea_notes
from snooze.lab.reading import LabFiles
from snooze.lab.review.collection import describe_review
from snooze.lab.scoring.classification import EVENT, NOT_UNDERSTOOD, OUTCOMES, STAGE, Entry
from snooze.lab.scoring.event_names import without_values
from snooze.labels.options import KINDS
from snooze.methods.stand_ins import describe_stand_ins
from snooze.records.channel_table import channel_rows
from snooze.records.channels import CHANNELS
from snooze.records.recording import Recording, check_usable, read_signals
from snooze.system.console import print_table, printable, say
from snooze.system.files import with_wildcards_expanded, write_text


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
    parser.add_argument(
        "--write-options",
        metavar="FILE",
        type=Path,
        help="write how this night was read as a new TOML file, to correct and to give to --options",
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
    files = LabFiles(reader.open(record))
    recording = read_signals(files.night.stored, reader.channels)
    rate = recording.sampling_frequency
    length = f"{recording.duration_seconds:g} s, {recording.sample_count} output samples at {rate:g} Hz"
    print(printable(f"{recording.name}: {length}\n"))
    print_table(channel_rows(recording))
    print(printable(f"\nnot used: {', '.join(recording.unused) or 'nothing'}"))
    check_usable(files.night.stored, recording, reader.channels)
    if options.write_options:
        _write_options(options.write_options, reader, files, recording)
    recording = files.add_to(recording)
    if files.scoring_files.label_file:
        _print_rows(files.scoring_files.label_file, [], None)
    for file, entries in files.scoring_files.read:
        if entries:
            _print_rows(file.path, entries, options.rows)
        if file.roles:
            roles = ", ".join(f"{heading} ({role or 'no role'})" for heading, role in file.roles.items())
            print(printable(f"  its columns: {roles}"))
    if recording.review:
        print(printable(describe_review(recording.review)))
    notes = [*recording.notes, *describe_stand_ins(CHANNELS, recording), *reader.notes_on_truth(recording)]
    if recording.labels and recording.scoring:
        for figure, why in recording.scoring.doubts.items():
            print(printable(f"not to be marked as scored: {figure}, since {why.in_full}"))
        notes += every_hypopnea_notes(recording.scoring)
    print(f"reference labels: {_describe(recording.labels) if recording.labels else 'none found'}")
    common.say_about(recording.name, [], list(dict.fromkeys(notes)))


def _write_options(path: Path, reader: RecordReader, files: LabFiles, recording: Recording) -> None:
    if path.exists():
        raise UsageError(f"{path}: exists; choose a new name for --write-options")
    roles: dict[str, str] = {}
    unknown = []
    # A file that cannot be read is told of next, and the draft is how to mend that.
    with suppress(SnoozeError):
        for file, entries in files.scoring_files.read:
            roles |= file.roles
            unknown += [
                without_values(entry.row.text) for entry in entries if entry.outcome == NOT_UNDERSTOOD
            ]
    montage = {
        channel: source.label for channel, source in recording.sources.items() if source.label != channel
    }
    write_text(path, draft(montage | dict(reader.channels), reader.scoring, roles, dict.fromkeys(unknown)))
    say(f"{path}: holds a draft of the reading options; it may quote names from the scoring")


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
