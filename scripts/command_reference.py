"""An MkDocs hook that writes the manual's list of commands from their parsers, so that it lacks no flag."""

import argparse
import html
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from snooze.cli.main import COMMANDS
from snooze_training.cli import COMMANDS as TRAINING_COMMANDS

PLACE = "<!-- commands -->"
_PROGRAMS = {"snooze": ("snooze.cli", COMMANDS), "snooze-train": ("snooze_training.cli", TRAINING_COMMANDS)}
_SCRIPTS = {"run_classifier.py": "snooze.cli.entry", "score2018.py": "snooze.cli.score"}
_FEWEST_TO_SHARE = 3


@dataclass(frozen=True)
class Argument:
    name: str
    usage: str
    help: str


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    arguments: Sequence[Argument]


def commands() -> Iterator[Command]:
    for program, (package, summaries) in _PROGRAMS.items():
        for name, summary in summaries.items():
            yield _command(f"{program} {name}", summary, f"{package}.{name.replace('-', '_')}")
    for script, module in _SCRIPTS.items():
        yield _command(script, str(import_module(module).__doc__), module)


def _command(name: str, summary: str, module: str) -> Command:
    parser = argparse.ArgumentParser(add_help=False)
    import_module(module).configure(parser)
    # argparse has no public list of a parser's arguments.
    shown = [action for action in parser._actions if action.help != argparse.SUPPRESS]
    return Command(name, summary, list(map(_argument, shown)))


def _argument(action: argparse.Action) -> Argument:
    choices = "|".join(map(str, action.choices or ()))
    value = "" if action.nargs == 0 else str(action.metavar or choices or action.dest.upper())
    if action.nargs in ("+", "*"):
        value += "..."
    usage = f"{', '.join(action.option_strings)} {value}".strip()
    name = action.option_strings[-1] if action.option_strings else ""
    return Argument(name, usage, (action.help or "") % vars(action))


def _as_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|])", r"\\\1", html.escape(text, quote=False))


def _sentence(text: str) -> str:
    return _as_text(text[:1].upper() + text[1:].removesuffix(".") + ".")


def _table(arguments: Sequence[Argument]) -> list[str]:
    if not arguments:
        return []
    rows = [f"| `{argument.usage}` | {_as_text(argument.help)} |" for argument in arguments]
    return ["| argument | meaning |", "| --- | --- |", *rows, ""]


def reference() -> str:
    """Describe each command in Markdown. A flag that many have is described once, at the end."""
    listed = list(commands())
    users = defaultdict(list)
    for command in listed:
        for argument in command.arguments:
            users[argument].append(command.name)
    shared = [flag for flag, names in users.items() if flag.name and len(names) >= _FEWEST_TO_SHARE]
    lines = []
    for command in listed:
        lines += [f"## {command.name}", "", _sentence(command.summary), ""]
        lines += _table([argument for argument in command.arguments if argument not in shared])
        if names := [f"`{argument.name}`" for argument in command.arguments if argument in shared]:
            lines += [f"It also takes these [shared flags](#shared-flags): {', '.join(names)}.", ""]
    return "\n".join([*lines, "## Shared flags", "", *_table(shared)])


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace(PLACE, reference()) if PLACE in markdown else markdown
