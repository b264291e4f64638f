"""The snooze command."""

import argparse
from collections.abc import Sequence

from snooze.cli import download, evaluate, export, inspect, models, pack, predict, simulate, verify
from snooze.cli.common import guarded
from snooze.version import __version__

_COMMANDS = {
    "download": download,
    "predict": predict,
    "export": export,
    "inspect": inspect,
    "evaluate": evaluate,
    "models": models,
    "simulate": simulate,
    "pack": pack,
    "verify": verify,
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="snooze",
        description="Find respiratory-effort-related arousals (RERAs) and other non-apnea arousals in "
        "polysomnography.",
    )
    parser.add_argument("--version", action="version", version=f"snooze {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY))
    options = parser.parse_args(arguments)
    return guarded(lambda: _COMMANDS[options.command].run(options))
