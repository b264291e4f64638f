"""snooze-train import-published."""

import argparse
import tempfile
from pathlib import Path

from snooze.system.writer import Writer


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        nargs="?",
        help="the folder that holds the winner's four weight files",
    )
    source.add_argument(
        "--download", action="store_true", help="download the four files from the authors' repository"
    )
    parser.add_argument("--url", help="with --download: a mirror of the folder that holds the four files")
    parser.add_argument(
        "--models", metavar="OUT", type=Path, required=True, help="the folder of models to save the model in"
    )


def run(options: argparse.Namespace) -> int:
    from snooze.downloads import winner
    from snooze.downloads.transfer import checked_url

    target = options.models / "drcnn"
    Writer(options.folder.glob("*") if options.folder else ()).check_folder(target)
    source = checked_url(options.url or winner.URL) if options.download else str(options.folder)
    with tempfile.TemporaryDirectory() as downloads:
        print(winner.install(source, target, Path(downloads, "winner")))
    return 0
