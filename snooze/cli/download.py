"""snooze download."""

import argparse
from pathlib import Path

from snooze.cli.common import number
from snooze.errors import UsageError
from snooze.inference.model_names import WINNER, downloaded_models
from snooze.system.console import printable, say
from snooze.system.files import size_in_words


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "wanted",
        metavar="WHAT",
        nargs="+",
        help="winner for the winning model; training or test for a whole set; or a record such as tr03-0005",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        help="the folder in which to put training/ and test/ (default: the current folder)",
    )
    parser.add_argument("--first", metavar="N", type=number(int, 1), help="download only the first N records")
    parser.add_argument(
        "--from",
        metavar="SOURCE",
        dest="source",
        help="download from this URL; for winner, it may also be a folder that holds its files",
    )


def run(options: argparse.Namespace) -> int:
    if WINNER not in options.wanted:
        return _records(options)
    if len(options.wanted) > 1 or options.output or options.first:
        raise UsageError(
            "download winner takes only --from; it goes to SNOOZE_HOME. Fetch records separately"
        )
    from snooze.downloads import winner

    models = downloaded_models()
    print(
        printable(
            str(winner.install(options.source or winner.URL, models / WINNER, models.parent / "downloads"))
        )
    )
    say("the winner's model is ready: use --method winner, or SNOOZE_METHOD=winner with next.sh")
    return 0


def _records(options: argparse.Namespace) -> int:
    from snooze.downloads.challenge import AGE_SEX, SOURCES, Download
    from snooze.downloads.transfer import checked_url
    from snooze.system.console import progress

    sources = [checked_url(options.source)] if options.source else SOURCES
    download = Download(options.wanted, options.first, options.output or Path(), sources)
    say("checking what is already here, and the size of the rest")
    if wanted := download.plan():
        total = sum(file.size for file in wanted)
        held = sum(map(download.bytes_held, wanted))
        say(f"{len(wanted)} files, {size_in_words(total - held)} to fetch")
        with progress("downloading", total, held, in_bytes=True) as advance:
            download.run(wanted, advance)
    download.note_source()
    if not download.fetch_ages_and_sexes():
        say(f"this source gave no {AGE_SEX}, which is needed only for subgroups")
    whole = download.whole_records()
    for record in whole:
        print(printable(str(record)))
    say(f"{len(whole)} of {len(download.records)} records are whole and match their checksums")
    for _, failure in sorted(download.failures.items()):
        say(f"error: {failure}")
    return int(bool(download.failures))
