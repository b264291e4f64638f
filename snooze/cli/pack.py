"""snooze pack."""

import argparse
from itertools import chain
from pathlib import Path

from snooze.api import record_reader
from snooze.cli import common
from snooze.errors import UsageError
from snooze.inference.member import Member
from snooze.inference.model import open_model
from snooze.inference.model_names import BUNDLED, WINNER, downloaded_models
from snooze.methods.registry import METHODS
from snooze.records.paths import find_records
from snooze.submission.pack import check_answers, find_vecs, pack_entry
from snooze.system.console import say, tracked
from snooze.system.files import size_in_words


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
        help="with --vec, check that each of these records has a .vec file of the right length, and that "
        "the model gives the first",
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
        help="add the DRYRUN file, by which earlier Challenges marked an entry as a trial",
    )


def run(options: argparse.Namespace) -> int:
    if options.records and not options.vec:
        raise UsageError("--records checks the files in --vec; give both")
    model = open_model(options.method, options.models)
    if not all(member.needs_signals for member in model.members):
        raise UsageError(
            f"{model.name}: an entry must work out its answers, so name a model; answers go in --vec"
        )
    records = find_records([options.records]) if options.records else []
    vecs = find_vecs(options.vec, records) if options.vec else {}
    if records:
        check_answers(model, records[0], options.vec)
    elif vecs:
        say(
            f"warning: nothing shows that these answers are {model.name}'s; add --records to have "
            "that checked"
        )
    if not options.authors and not all(map(_is_ours, model.members)):
        say(
            f"warning: {model.name} is packed under Snooze's own AUTHORS.txt; name its authors with "
            "--authors FILE"
        )
    pack_entry(
        options.output,
        model,
        vecs,
        offline=options.offline,
        dry_run=options.dry_run,
        authors=options.authors,
        inputs=chain(common.named_inputs(options, [model]), record_reader().inputs(records)),
        watch=lambda paths: tracked(paths, "packing", len(vecs)),
    )
    say(
        f"{options.output}: {size_in_words(options.output.stat().st_size)}, {model.name}, "
        f"{len(vecs)} .vec files"
    )
    if not options.offline:
        say("its setup.sh needs the network; add --offline for a sandbox without one")
    return 0


def _is_ours(member: Member) -> bool:
    is_in_our_folders = member.folder.resolve().parent in (BUNDLED.resolve(), downloaded_models().resolve())
    return is_in_our_folders and member.name in (*METHODS, WINNER) and not member.card.code
