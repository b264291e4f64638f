"""snooze pack."""

import argparse
from pathlib import Path

from snooze.cli import common
from snooze.errors import UsageError
from snooze.inference.model import open_model
from snooze.records.paths import find_records
from snooze.system.console import say


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        default=Path("entry.zip"),
        help="the zip file to write (default: entry.zip)",
    )
    common.add_model_options(parser)
    parser.add_argument(
        "--vec",
        metavar="DIR",
        type=Path,
        help="add the .vec files in this folder, which are the answers for the test set",
    )
    parser.add_argument(
        "--records",
        metavar="DIR",
        type=Path,
        help="with --vec, check that each of these records has a .vec file of the right length",
    )
    parser.add_argument(
        "--authors", metavar="FILE", type=Path, help="a text file that names you, to pack as AUTHORS.txt"
    )
    parser.add_argument(
        "--offline", action="store_true", help="add the Python packages, so that setup.sh needs no network"
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="add the DRYRUN file, which asks the organisers for a check without a score",
    )


def run(options: argparse.Namespace) -> int:
    from snooze.submission.pack import find_vecs, pack_entry
    from snooze.system.console import tracked

    if options.records and not options.vec:
        raise UsageError("--records checks the files in --vec; give both")
    model = open_model(options.method, options.models)
    vecs = (
        find_vecs(options.vec, find_records([options.records]) if options.records else [])
        if options.vec
        else {}
    )
    pack_entry(
        options.output,
        model,
        vecs,
        offline=options.offline,
        dry_run=options.dry_run,
        authors=options.authors,
        watch=lambda paths: tracked(paths, "packing", len(vecs)),
    )
    say(
        f"{options.output}: {options.output.stat().st_size / 1e6:.1f} MB, {model.name}, "
        f"{len(vecs)} .vec files"
    )
    if not options.offline:
        say("its setup.sh needs the network; add --offline for a sandbox without one")
    return 0
