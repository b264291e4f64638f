"""The snooze command, and the Challenge's two scripts. A command's module is imported only when it is run."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module

from snooze.cli.guard import guarded
from snooze.version import __version__

COMMANDS = {
    "download": "download the Challenge's records, or the model that won it",
    "predict": "write probabilities, events and reports for records or whole cohorts",
    "export": "write the RERAs that a scorer accepted in a format that the lab's own software imports",
    "inspect": "show which signals and scoring Snooze reads from a record, and when its sensors were off",
    "evaluate": "score and compare models on records that have been scored",
    "score": "print the AUROC and AUPRC of .vec files, as the Challenge's organisers computed them",
    "models": "list the models, or give one's training data, scores and notes",
    "cache": "list or clear the results that @snooze.cached has kept on disk",
    "simulate": "simulate nights, and write them in the Challenge's formats or as a lab would",
    "pack": "build a Challenge entry as a zip file",
    "verify": "run an entry as the organisers did (this runs the zip's code as you)",
}
_DESCRIPTION = (
    "Find respiratory-effort-related arousals (RERAs) and other non-apnea arousals in polysomnography."
)


def run_program(
    program: str, description: str, package: str, commands: Mapping[str, str], arguments: Sequence[str] | None
) -> int:
    """Parse the arguments, and run the module of `package` that is named after their command."""
    import argparse
    import shlex

    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog=program, description=description)
    parser.add_argument("--version", action="version", version=f"snooze {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in commands.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in arguments[:1]:
            module = import_module(f"{package}.{name.replace('-', '_')}")
            module.configure(subparser)
    options = parser.parse_args(arguments)
    options.command_line = shlex.join([program, *arguments])
    return int(module.run(options))


def main(arguments: Sequence[str] | None = None) -> int:
    return guarded(lambda: run_program("snooze", _DESCRIPTION, "snooze.cli", COMMANDS, arguments))


def run_script(program: str, command: str, arguments: Sequence[str] | None = None) -> int:
    """Run one command's module as a program of its own."""

    def run() -> int:
        import argparse

        module = import_module(f"snooze.cli.{command}")
        parser = argparse.ArgumentParser(prog=program, description=module.__doc__)
        module.configure(parser)
        return int(module.run(parser.parse_args(arguments)))

    return guarded(run)
