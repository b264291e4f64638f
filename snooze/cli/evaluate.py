"""snooze evaluate."""

import argparse
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from snooze.cli import common
from snooze.cli.night_command import NightCommand
from snooze.cohort.batch import Batch
from snooze.cohort.groups import Groups, groups_of
from snooze.cohort.selection import choose_nights
from snooze.cohort.splits import people_of, published_on
from snooze.common.notes import Note, some_of
from snooze.errors import SnoozeError, UsageError
from snooze.evaluation import cautions, tables
from snooze.evaluation.comparison import Comparison, Scored
from snooze.evaluation.errors_table import write_errors
from snooze.evaluation.evaluator import RecordResult, gross_counts, summarise
from snooze.evaluation.results_folder import KeptModel, ResultsFolder
from snooze.inference.model import FrozenModel, open_model
from snooze.system.console import print_table, printable, say
from snooze.system.files import write_json
from snooze.system.workers import Workers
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
        help="a model's name or folder, or vec:DIR or vec:DIR@RATE for a folder of answers; repeat it to "
        "compare models, or write a+b to average them (default: all that --results holds, or else "
        "SNOOZE_METHOD or compact)",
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
        "edges you can give as in age-sex.csv:Age=40,60",
    )
    add(
        "--results",
        metavar="DIR",
        type=Path,
        help="keep each model's result for each night in this folder, and score only what it lacks or what "
        "has changed",
    )
    add(
        "--threshold",
        metavar="P",
        type=common.number(float, 0, 1),
        help="the probability from which every model lists a target arousal (default: the one on its card, "
        "or 0.5)",
    )
    add(
        "--errors",
        metavar="FILE",
        type=Path,
        help="also write a CSV row for each true and each listed event, which says whether it was found, "
        "missed or false",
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
    folder = ResultsFolder(options.results) if options.results else None
    models, opened = _choose_models(options, folder)
    # A model that needs no signals is scored on nights without them, whichever others are named.
    needs_signals = bool(opened) and all(model.needs_signals for model in models)
    records, notes = choose_nights(
        options.data, splits=options.splits, part=options.part, needs_signals=needs_signals
    )
    paths = list(records.values())
    names = {path.absolute(): name for name, path in records.items()}
    reader = common.reader(options, paths).with_names(names)
    people = people_of(records, options.group_by) if options.group_by else {}
    groups: Groups = {}
    for request in options.by:
        subgroups, notes_on_table = groups_of(request, records)
        groups |= subgroups
        notes += notes_on_table
    writer = common.writer(options, reader, paths, opened)
    if folder:
        _protect(folder, options, (path for model in models for path in model.files(records)))

    sources = [model.source for model in opened]
    comparison = Comparison(models, sources, reader, folder.path if folder else None, options.threshold)
    results, failures = _score(comparison, paths, opened, folder, options)
    attempted = Scored(models, results)
    failures |= {records[name]: why for name, why in attempted.failures().items()}
    scored = attempted.without_the_unscored()
    if scored.results:
        scored = scored if opened else scored.ranked()
        notes += _notes_on_what_is_left_out(models, records, scored)
        command = NightCommand(options, {model.title: model for model in models}, records, bool(opened))
        summary = summarise(scored.titles, scored.results, people, groups)
        summary["failures"] = {str(record): note.text for record, note in failures.items()}
        _tell(options, writer, summary, scored, notes, command)
    elif not failures:
        raise SnoozeError(
            f"{options.results}: holds no result for these records, read with these options; "
            "name a model with --method"
        )
    return common.report_failures(failures, len(records))


def _check_usage(options: argparse.Namespace) -> None:
    if options.part and not options.splits:
        raise UsageError("--part chooses a part of --splits; give both")
    if options.curves and options.curves.suffix.lower() not in _CURVE_ENDINGS:
        raise UsageError(f"--curves {options.curves}: its name must end in {', '.join(_CURVE_ENDINGS)}")
    for path in options.table:
        tables.check_table_ending(path)


def _choose_models(
    options: argparse.Namespace, folder: ResultsFolder | None
) -> tuple[list[KeptModel], list[FrozenModel]]:
    """Return the models to compare, and the same opened. The folder's models are never opened."""
    if folder and not options.method:
        held, notes = folder.models()
        for note in notes:
            say(f"warning: {note}")
        if held:
            say(f"ranking the models in {options.results} by their number of records, and then by AUPRC")
            return held, []
        if notes:
            raise SnoozeError(f"{options.results}: holds no model that is up to date; name one with --method")
        say(f"warning: {options.results} holds no results yet, so the default model is scored into it")
    opened = {request: open_model(request, options.models) for request in options.method or [None]}
    # Under the names that were typed, since two folders may share a name.
    models = [KeptModel.of(request or model.name, model) for request, model in opened.items()]
    return models, list(opened.values())


def _protect(folder: ResultsFolder, options: argparse.Namespace, models_files: Iterable[Path]) -> None:
    """Refuse an output that would replace a file of the results folder, or of a model that it holds."""
    writer = Writer(chain(folder.files(), models_files))
    for path in filter(None, [options.json, options.errors, options.report, options.curves, *options.table]):
        if path.resolve() == folder.path.resolve():
            raise UsageError(f"{path}: is named for two results; give each a name of its own")
        writer.check(path)


def _score(
    comparison: Comparison,
    paths: Sequence[Path],
    opened: Sequence[FrozenModel],
    folder: ResultsFolder | None,
    options: argparse.Namespace,
) -> tuple[list[RecordResult], dict[Path, Note]]:
    """Return the nights' results in the order of their names, and why any night has none."""
    kept = {}
    if folder and opened:
        # Here, since starting workers can take longer than reading all that is kept.
        kept = {path: result for path in paths if (result := comparison.from_folder(path))}
        if kept:
            say(f"{len(kept)} of {len(paths)} records are up to date in {options.results}")
    batch = Batch(
        [path for path in paths if path not in kept], common.workers(options) if opened else Workers()
    )
    for model, described in zip(opened, comparison.models, strict=False):
        if batch.records:
            common.check_code(model, options)
        if folder:
            folder.add(described)
    results = list(kept.values())
    if batch.records:
        results += batch.results(comparison, "evaluating" if opened else "reading results")
    return sorted(results, key=lambda result: result.name), batch.failures


def _notes_on_what_is_left_out(
    models: Sequence[KeptModel], names: Collection[str], scored: Scored
) -> list[Note]:
    notes = []
    if nights := sorted(set(names) - {result.name for result in scored.results}):
        notes.append(
            Note(f"{len(nights)} record(s) have no usable result, and are left out: {some_of(nights)}")
        )
    if titles := [model.title for model in models if model not in scored.models]:
        notes.append(
            Note(f"these models have no usable result for any record, and are left out: {', '.join(titles)}")
        )
    return notes


def _tell(
    options: argparse.Namespace,
    writer: Writer,
    summary: dict[str, Any],
    scored: Scored,
    notes: Sequence[Note],
    command: NightCommand,
) -> None:
    """Add the warnings to the summary, print it, and write the files that were asked for."""
    results = scored.results
    summary["published"] = published_on({result.name for result in results if not result.counts.is_empty})
    on_scores = cautions.on_scores(summary, results)
    on_events = cautions.on_events(summary, scored.models)
    warnings = [*notes, *(Note(str(caution)) for caution in (*on_scores, *on_events))]
    for text in (*(note.in_full for note in warnings), *cautions.on_nights(results, in_full=True)):
        say(f"warning: {text}")
    summary["warnings"] = [*map(str, warnings), *cautions.on_nights(results, in_full=False)]
    _print_summary(summary, options.data)
    for path in options.table:
        with writer.file(path) as temporary:
            tables.write_tables(
                temporary,
                path.suffix.lower(),
                summary,
                _source(options),
                [caution.fact for caution in on_scores],
                event_cautions=on_events,
                remarks=[*map(str, notes), *(str(caution) for caution in on_scores if caution.remark)],
            )
    _write_files(options, writer, summary, scored, command)


def _print_summary(summary: Mapping[str, Any], data: Path) -> None:
    scored = summary["records_with_arousals_scored"]
    about = f"{100 * summary['target_share']:.1f} % of scored samples are targets"
    if scored < summary["record_count"]:
        about = f"arousals are scored in {scored}" + (f", where {about}" if scored else "")
    print(printable(f"{data}: {tables.describe_data(summary)}; {about}"))
    for rows in tables.terminal_tables(summary):
        print()
        print_table(rows)
    for sentence in tables.describe_thresholds(summary):
        say(sentence)
    for row in summary["published"]:
        say(f"the scores of {row['method']} are from {row['data']} ({row['source']})")


def _source(options: argparse.Namespace) -> str:
    name: str = options.data.resolve().name
    return f"{name}, {options.part or 'test'} part of {options.splits.name}" if options.splits else name


def _write_files(
    options: argparse.Namespace,
    writer: Writer,
    summary: Mapping[str, Any],
    scored: Scored,
    command: NightCommand,
) -> None:
    if options.json:
        with writer.file(options.json) as temporary:
            write_json(temporary, summary)
    if options.errors:
        with writer.file(options.errors) as temporary:
            write_errors(temporary, scored.titles, scored.results)
    if options.report:
        from snooze.evaluation.report import write_evaluation_report

        with writer.file(options.report) as temporary:
            write_evaluation_report(temporary, _source(options), summary, scored.results, command)
    if options.curves:
        from snooze.evaluation.report import write_curves

        data = f"{tables.describe_data(summary)} ({_source(options)})"
        with writer.file(options.curves) as temporary:
            write_curves(
                temporary, options.curves.suffix.lower(), summary, gross_counts(scored.results), data
            )
