"""The snooze-train command. TensorFlow is imported only once the arguments are known to be good."""

import argparse
import shlex
import sys
from collections.abc import Sequence

from snooze.cli.common import guarded
from snooze_training.cli import (
    cache,
    check,
    cross_validate,
    fit,
    import_published,
    prepare,
    reference_data,
    reproduce,
)

_COMMANDS = {
    "fit": fit,
    "cross-validate": cross_validate,
    "reproduce": reproduce,
    "prepare": prepare,
    "cache": cache,
    "check": check,
    "reference-data": reference_data,
    "import-published": import_published,
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="snooze-train", description="Train, fine-tune and cross-validate models."
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY))
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    options = parser.parse_args(arguments)
    options.command_line = shlex.join(["snooze-train", *arguments])
    return guarded(lambda: _COMMANDS[options.command].run(options))
