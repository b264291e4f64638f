"""The options and the messages that commands share."""

import argparse
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from snooze.common.notes import Note, some_of
from snooze.common.tasks import TARGETS
from snooze.errors import UsageError
from snooze.labels.scoring import HYPOPNEA_RULES
from snooze.records.paths import find_records, header_of
from snooze.system.console import say
from snooze.system.files import with_wildcards_expanded
from snooze.system.workers import Workers
from snooze.system.writer import Writer

if TYPE_CHECKING:
    from snooze.cohort.reading import RecordReader
    from snooze.inference.model import FrozenModel

# The options that name what a command writes. Whatever any other option names, it reads.
_OUTPUT_OPTIONS = ("output", "json", "report", "table", "curves", "errors", "summary")


def named_inputs(options: argparse.Namespace, models: Iterable["FrozenModel"] = ()) -> list[Path]:
    """List the files that a command's arguments name, and those of its models."""
    named = []
    for option, value in vars(options).items():
        if option not in _OUTPUT_OPTIONS:
            named += _paths_in(value)
    for model in models:
        named += [path for member in model.members for path in member.files]
    return [path.absolute() for path in named]


def _paths_in(value: object) -> list[Path]:
    if isinstance(value, list):
        return [path for item in value for path in _paths_in(item)]
    if isinstance(value, str):
        # As in --by TABLE:COLUMN.
        return [Path(value), Path(value.rpartition(":")[0])]
    return with_wildcards_expanded([value]) if isinstance(value, Path) else []


def writer(
    options: argparse.Namespace,
    reader: "RecordReader",
    records: Sequence[Path],
    models: Sequence["FrozenModel"] = (),
) -> Writer:
    """Make the writer of a command that reads these records, and refuse now what it would refuse later."""

    def inputs() -> Iterator[Path]:
        yield from named_inputs(options, models)
        yield from reader.inputs(records)
        # A split leaves some of the data unread, but they are the user's records all the same.
        yield from reader.inputs(set(find_records(_paths_in(getattr(options, "data", [])))) - set(records))
        for model in models:
            for record in records:
                yield from model.source.answer_files(reader.name_of(record), header_of(record))

    made = Writer(inputs())
    named = [getattr(options, option, None) for option in _OUTPUT_OPTIONS if option != "output"]
    targets = [path for value in named for path in _paths_in(value)]
    for target in targets:
        made.check(target)
        if [path.resolve() for path in targets].count(target.resolve()) > 1:
            raise UsageError(f"{target}: is named for two results; give each a name of its own")
    return made


def say_about(record: str, lines: Sequence[str], notes: Sequence[Note]) -> None:
    """Print what was taken for a night, and its warnings."""
    for line in lines:
        say(f"{record}: {line}")
    for note in notes:
        say(f"warning: {record}: {note.in_full}")


def number(kind: type, lowest: float, highest: float = math.inf) -> Callable[[str], float]:
    """An argparse type for a number in a closed range."""

    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not (lowest <= value <= highest and math.isfinite(value)):
            limits = f"from {lowest:g}" + (f" to {highest:g}" if highest < math.inf else "")
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a {'whole ' if kind is int else ''}number {limits}"
            )
        return value

    return parse


def _channel_pair(text: str) -> tuple[str, str]:
    from snooze.records.montage.selection import channel_named

    name, equals, label = text.partition("=")
    try:
        if not equals:
            raise UsageError(f"{text!r} is not NAME=LABEL")
        return channel_named(name), label
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _event_pair(text: str) -> tuple[str, str]:
    from snooze.labels.options import KINDS

    name, equals, kind = text.rpartition("=")
    if not equals or kind.lower() not in KINDS:
        raise argparse.ArgumentTypeError(f"{text!r} is not TEXT=KIND with a KIND of {', '.join(KINDS)}")
    return name, kind


def add_models_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--models",
        metavar="DIR",
        type=Path,
        help="a folder of models (default: SNOOZE_MODELS, or the bundled one)",
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        metavar="M",
        help="a model's name or folder; vec:DIR for a folder of answers, or vec:DIR@RATE to state their "
        "values a second; a+b to average several (default: SNOOZE_METHOD, or compact)",
    )
    add_models_option(parser)


def add_channel_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channel", metavar="NAME=LABEL", type=_channel_pair, action="append", default=[],
        help="use the signal LABEL, or 'A minus B', as the channel NAME; an empty LABEL leaves the channel "
        "out",
    )  # fmt: skip
    parser.add_argument(
        "--montage",
        metavar="FILE",
        type=Path,
        help="a file with one NAME=LABEL on each line, to choose the signals for a whole cohort",
    )
    parser.add_argument(
        "--options",
        metavar="FILE",
        type=Path,
        help="a TOML file with the lab's reading options, which 'snooze inspect --write-options' drafts",
    )


def _montage(options: argparse.Namespace) -> dict[str, str]:
    from snooze.records.montage.selection import read_montage

    return (read_montage(options.montage) if options.montage else {}) | dict(options.channel)


def channels(options: argparse.Namespace) -> dict[str, str]:
    if not options.options:
        return _montage(options)
    from snooze.cohort.reading_options import reading_options

    return reading_options(options.options, montage=_montage(options))[0]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} needs a name, = and a value")
    return name, value


def _grouped(pairs: Sequence[tuple[str, str]]) -> dict[str, list[str]]:
    return {name: [value for other, value in pairs if other == name] for name, _ in pairs}


def add_scoring_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scoring", metavar="PATH", type=Path, action="append", default=[],
        help="read the scoring from this file or folder, and not from the files beside the record",
    )  # fmt: skip
    parser.add_argument(
        "--event-name", metavar="TEXT=KIND", type=_event_pair, action="append", default=[],
        help="read the scored event TEXT, which may hold * and ?, as KIND (rera, arousal, hypopnea, w, "
        "ignore, ...)",
    )  # fmt: skip
    parser.add_argument(
        "--truly-none", choices=("arousal", "apnea"), action="append", default=[],
        help="say that these events were scored, so that a night without any had none (default: they count "
        "as not scored there)",
    )  # fmt: skip
    parser.add_argument(
        "--target", choices=TARGETS,
        help="which scored events are the targets: RERAs alone, or every arousal (the default)",
    )  # fmt: skip
    parser.add_argument(
        "--stage-codes", metavar="TABLE",
        help="what a hypnogram's digits mean: aasm (0 W, 1-3 N1-N3, 4 REM), rk (0 W, 1-4 stages 1-4, 5 REM), "
        "alice (11 W, 12 REM, 13-15 N1-N3), dreams or ucd",
    )  # fmt: skip
    parser.add_argument(
        "--scorer",
        metavar="NAME",
        help="the sheet, column or person to use, where a scoring file or a review holds several",
    )
    parser.add_argument(
        "--column", metavar="ROLE=HEADING", type=_pair, action="append", default=[],
        help="give a column its role: onset, duration, end, event, stage, scorer, channel, date, epoch, or "
        "ignore for one that only describes its events",
    )  # fmt: skip
    parser.add_argument(
        "--only", metavar="HEADING=VALUE", type=_pair, action="append", default=[],
        help="keep only the rows that have this value, which may be empty; repeat it to keep several",
    )  # fmt: skip
    parser.add_argument(
        "--encoding", metavar="NAME", help="the scoring files' code page, such as gbk or cp1251"
    )
    parser.add_argument(
        "--reviews", metavar="DIR", type=Path, action="append", default=[],
        help="also look for the nights' saved reviews in this folder, such as Downloads",
    )  # fmt: skip
    parser.add_argument(
        "--prefer-lab",
        action="store_true",
        help="where the lab has changed RERAs that it imported, follow its scoring and not the review",
    )
    parser.add_argument(
        "--epoch-seconds", metavar="S", type=number(float, 0.1, 3600),
        help="the length of an epoch in a hypnogram that gives no times (default: the usual one that fits)",
    )  # fmt: skip


def add_hypopnea_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--hypopnea-rule",
        choices=HYPOPNEA_RULES,
        help="which scored hypopneas count, by the night's own SpO2 and arousals; this implies "
        "the use of the "
        "scoring (default: scored, which is all of them)",
    )


def add_listing_options(parser: argparse.ArgumentParser) -> None:
    """Those that decide which candidates are listed."""
    parser.add_argument(
        "--threshold",
        metavar="P",
        type=number(float, 0, 1),
        help="the probability from which a RERA is listed (default: the model's own)",
    )
    parser.add_argument(
        "--candidates",
        choices=("arousals",),
        help="also offer each scored arousal that no apnea or hypopnea explains; this implies --use-scoring",
    )


def reader(
    options: argparse.Namespace, records: Sequence[Path], results: Path | None = None
) -> "RecordReader":
    """Turn the options for signals and scoring into a reader of these records. `results` may hold reviews."""
    from snooze.api import record_reader
    from snooze.cohort.reading_options import reading_options

    for folder in options.reviews:
        if not folder.is_dir():
            raise UsageError(f"{folder}: no such folder; check --reviews")
    montage, scoring = reading_options(
        options.options,
        montage=_montage(options),
        paths=tuple(path.absolute() for path in options.scoring),
        event_names=dict(options.event_name),
        columns=_grouped(options.column),
        only=_grouped(options.only),
        truly_none=options.truly_none,
        target=options.target,
        stage_codes=options.stage_codes,
        epoch_seconds=options.epoch_seconds,
        scorer=options.scorer,
        encoding=options.encoding,
        prefer_lab=options.prefer_lab,
        hypopnea_rule=getattr(options, "hypopnea_rule", None),
        review_folders=tuple(folder.absolute() for folder in (*options.reviews, results) if folder),
    )
    return record_reader(montage, scoring.for_records(records))


def add_worker_options(parser: argparse.ArgumentParser, things: str = "records") -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--jobs",
        metavar="N",
        type=number(int, 1),
        default=1,
        help=f"how many {things} to work on at once (default: 1)",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, whose workers must see the same files"
    )


def workers(options: argparse.Namespace) -> Workers:
    return Workers(options.jobs, options.scheduler)


def say_names(names: Mapping[Path, str]) -> None:
    """Say what the nights are called that share their files' names with others."""
    renamed = [f"{name} for {record}" for record, name in names.items() if name != record.stem]
    if renamed:
        say(f"some nights share a file name, so they are called after their folders: {some_of(renamed, 3)}")


def report_failures(failures: Mapping[Path, Note], record_count: int) -> int:
    """List the records that failed, and return the command's exit status."""
    if failures and record_count > 1:
        say(f"{len(failures)} of {record_count} records failed:")
    for record, note in sorted(failures.items()):
        is_named = str(record.with_suffix("")) in note.text
        say(f"error: {note.in_full}" if is_named else f"error: {record}: {note.in_full}")
    return int(bool(failures))


def check_code(model: "FrozenModel", options: argparse.Namespace) -> None:
    """Load a model of a user's own now, so that a fault in it is told once and before any night is read."""
    if not options.scheduler and any(member.card.code for member in model.members):
        model.source.load()


def add_split_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--splits",
        metavar="FILE",
        type=Path,
        help="deepsleep2 for that paper's split of the Challenge, a table that gives each record's "
        "split, or the "
        "splits.json of a training run",
    )
    parser.add_argument(
        "--group-by",
        metavar="PERSON",
        help="keep each person's nights together, in splits and in intervals; give a table of record "
        "and person, "
        r"or a pattern such as 'sub-\d+'",
    )
