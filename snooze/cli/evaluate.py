"""snooze evaluate."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze.cohort.batch import Batch
from snooze.cohort.groups import Groups, groups_of
from snooze.cohort.selection import choose_nights
from snooze.cohort.splits import DEEPSLEEP2, people_of, published_on
from snooze.common.notes import Note, some_of
from snooze.errors import UsageError
from snooze.evaluation import tables
from snooze.evaluation.evaluator import Evaluator, RecordResult, gross_counts, summarise
from snooze.inference.model import FrozenModel, open_model
from snooze.metrics.uncertainty import FEWEST_FOR_INTERVALS, caution_about
from snooze.records.provenance import CHALLENGE, STITCHED
from snooze.system.console import print_table, printable, say
from snooze.system.files import write_json
from snooze.system.writer import Writer

_CURVE_ENDINGS = (".svg", ".pdf", ".eps")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data",
        metavar="DATA_DIR",
        type=Path,
        help="a folder of scored records, or a RECORDS file that lists them",
    )
    add(
        "--method",
        metavar="M",
        action="append",
        help="a model's name or folder, or vec:DIR for a folder of .vec or .npy files; repeat it to compare "
        "models, or write a+b to average them",
    )
    common.add_models_option(parser)
    common.add_split_options(parser)
    add(
        "--part",
        help="the part of --splits to score: test (the default), validation, train or a fold's number",
    )
    add(
        "--by",
        metavar="TABLE:COLUMN",
        action="append",
        default=[],
        help="also score each subgroup that this column gives; numbers are cut into bands, whose "
        "edges you can "
        "give as in age-sex.csv:Age=40,60",
    )
    add("--json", metavar="FILE", type=Path, help="also write every number to this JSON file")
    add("--report", metavar="FILE", type=Path, help="also write an HTML report to this file")
    add(
        "--table",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="also write the comparison as LaTeX, Markdown or CSV, to a file that ends in .tex, .md or .csv",
    )
    add(
        "--curves",
        metavar="FILE",
        type=Path,
        help="also save the curves to a file that ends in .svg, .pdf or .eps",
    )
    common.add_worker_options(parser)
    common.add_channel_option(parser)
    common.add_scoring_options(parser)


def run(options: argparse.Namespace) -> int:
    _check_usage(options)
    opened = {request: open_model(request, options.models) for request in options.method or [None]}
    # Under the names that were typed, since two folders may share a name.
    models = {request or model.name: model for request, model in opened.items()}
    needs_signals = any(model.needs_signals for model in models.values())
    records, notes = choose_nights(
        options.data, splits=options.splits, part=options.part, needs_signals=needs_signals
    )
    batch = Batch(list(records.values()), common.workers(options))
    reader = common.reader(options, batch.records).with_names(
        {path.absolute(): name for name, path in records.items()}
    )
    people = people_of(records, options.group_by) if options.group_by else {}
    groups: Groups = {}
    for request in options.by:
        own_groups, own_notes = groups_of(request, records)
        groups |= own_groups
        notes += own_notes
    writer = common.writer(options, reader, batch.records, list(models.values()))
    for model in models.values():
        common.check_code(model, options)

    results = list(
        batch.results(Evaluator([model.source for model in models.values()], reader), "evaluating")
    )
    if results:
        summary = summarise(list(models), results, people, groups)
        summary["published"] = published_on(
            {result.name for result in results if not result.models[0].counts.is_empty}
        )
        cautions = [*notes, *map(Note, _cautions(models, results, summary))]
        if batch.failures:
            names = some_of(
                sorted(
                    name for name, path in records.items() if {path, path.absolute()} & set(batch.failures)
                )
            )
            cautions.append(
                Note(
                    f"{len(batch.failures)} record(s) could not be scored, and are left out for every "
                    f"model: {names}"
                )
            )
        notes = [*cautions, *_notes_on_nights(results)]
        for note in notes:
            say(f"warning: {note.in_full}")
        _print_summary(summary, options.data)
        failures = {str(record): note.text for record, note in batch.failures.items()}
        summary |= {"warnings": [note.text for note in notes], "failures": failures}
        _write_files(options, writer, summary, results, [note.text for note in cautions])
    return common.report_failures(batch.failures, len(batch.records))


def _check_usage(options: argparse.Namespace) -> None:
    if options.part and not options.splits:
        raise UsageError("--part chooses a part of --splits; give both")
    if options.curves and options.curves.suffix.lower() not in _CURVE_ENDINGS:
        raise UsageError(f"--curves {options.curves}: its name must end in {', '.join(_CURVE_ENDINGS)}")
    for path in options.table:
        tables.check_table_ending(path)


def _cautions(
    models: Mapping[str, FrozenModel], results: Sequence[RecordResult], summary: Mapping[str, Any]
) -> Iterator[str]:
    """Say what a reader of these scores must know, which goes with them into every table."""
    for title, model in models.items():
        if seen := sorted(
            result.name for result in results if model.was_trained_on(result.name, result.digest)
        ):
            yield (
                f"{len(seen)} records are in {title}'s own training list ({some_of(seen)}), so its "
                "score is too high"
            )
    kinds = {result.provenance for result in results}
    if len(kinds) > 1:
        yield f"these scores mix {' and '.join(sorted(kinds))}; evaluate each kind apart"
    if STITCHED in kinds:
        yield "stitched clips are not nights: their scores rank models and are not Challenge scores"
    if summary["published"] and kinds != {CHALLENGE}:
        yield (
            f"these records have the names of {DEEPSLEEP2}'s test nights, but snooze download has not "
            "checked them"
        )
    if summary["records_with_arousals_scored"] and (
        caution := caution_about(summary["resampled_count"], summary["resampled"])
    ):
        yield caution
    elif small := [
        group["group"] for group in summary["groups"] if group["resampled_count"] < FEWEST_FOR_INTERVALS
    ]:
        yield (
            f"these groups have fewer than ten {summary['resampled']}, so their intervals mean little: "
            f"{some_of(small)}"
        )
    borrowers: dict[str, list[str]] = {}
    for row in (row for row in summary["methods"] if row["borrowed"]):
        lent = (
            f"{' and '.join(sorted(set(row['borrowed'].values())))} supplied the "
            f"{' and '.join(row['borrowed'])}"
        )
        borrowers.setdefault(lent, []).append(row["method"])
    for lent, names in borrowers.items():
        yield (
            f"{lent} that shaped the events of {', '.join(names)}, where they had no usable output "
            "of their own"
        )
    if not any(model.needs_signals for model in models.values()):
        yield (
            "no signals were read, so events in wake or at apneas were not removed and count as "
            "false; beside a "
            "model that reads signals, compact removes them"
        )


def _notes_on_nights(results: Sequence[RecordResult]) -> list[Note]:
    names_by_note: dict[Note, list[str]] = {}
    for result in results:
        for note in result.notes:
            names_by_note.setdefault(note, []).append(result.name)
    return [Note.of(f"{some_of(sorted(names))}: ", note) for note, names in names_by_note.items()]


def _print_summary(summary: Mapping[str, Any], data: Path) -> None:
    scored = summary["records_with_arousals_scored"]
    about = f"{100 * summary['target_share']:.1f} % of scored samples are targets"
    if scored < summary["record_count"]:
        about = f"arousals are scored in {scored}" + (f", where {about}" if scored else "")
    print(printable(f"{data}: {tables.describe_data(summary)}; {about}"))
    shown = [tables.side_table(summary).rows, tables.event_table(summary).rows]
    if scored:
        times = ["s/record", *(f"{row['seconds_per_record']:.2f}" for row in summary["methods"])]
        scores = tables.score_table(summary, digits=6).rows
        timed = [[*row[:5], time, *row[5:]] for row, time in zip_longest(scores, times, fillvalue="")]
        shown += [tables.group_table(summary).rows, timed]
    for rows in shown:
        if len(rows) > 1:
            print()
            print_table(rows)
    for row in summary["published"]:
        say(f"the scores of {row['method']} are from {row['data']} ({row['source']})")


def _write_files(
    options: argparse.Namespace,
    writer: Writer,
    summary: Mapping[str, Any],
    results: Sequence[RecordResult],
    cautions: Sequence[str],
) -> None:
    source = options.data.resolve().name
    if options.splits:
        source += f", {options.part or 'test'} part of {options.splits.name}"
    if options.json:
        with writer.file(options.json) as temporary:
            write_json(temporary, summary)
    for path in options.table:
        with writer.file(path) as temporary:
            tables.write_tables(temporary, path.suffix.lower(), summary, source, cautions)
    if options.report:
        from snooze.evaluation.report import write_evaluation_report

        with writer.file(options.report) as temporary:
            write_evaluation_report(temporary, source, summary, gross_counts(results), summary["warnings"])
    if options.curves:
        from snooze.evaluation.report import write_curves

        methods = [row["method"] for row in summary["methods"]]
        data = f"{tables.describe_data(summary)} ({source})"
        with writer.file(options.curves) as temporary:
            write_curves(temporary, options.curves.suffix.lower(), methods, gross_counts(results), data)
