"""The command that shows one night's signals as `snooze evaluate` read them."""

import argparse
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from snooze.cli import common
from snooze.evaluation.results_folder import KeptModel, file_name_for
from snooze.records.paths import LABELS_ENDING, header_of


@dataclass(frozen=True)
class NightCommand:
    """Gives a line for the shell, and a sentence that introduces it. `models` are by their titles."""

    options: argparse.Namespace
    models: Mapping[str, KeptModel]
    records: Mapping[str, Path]
    are_named: bool  # False for models that were only found in the results folder

    def __call__(self, title: str, name: str) -> tuple[str, str]:
        options = self.options
        model = self.models[title]
        record = header_of(self.records[name])
        folder = f"pages-{file_name_for(title)}"
        words = ["snooze", "predict", f"./{record}" if str(record).startswith("-") else str(record)]
        if self.are_named:
            words += _flag("method", title if options.method else None) + _flag("models", options.models)
        else:
            words += _flag("method", model.request)
        words += _flag("threshold", options.threshold)
        if not model.needs_signals:
            words.append("--no-borrowing")
        words += [*_reading_flags(options), "--report", "--probabilities", "none", "-o", folder]
        about = f"This command writes a page with the night's signals into the folder {folder}."
        if self.records[name].name.endswith(LABELS_ENDING):
            about += f" It needs the signals, which snooze download {name} fetches for a Challenge record."
        return shlex.join(words), about


def _reading_flags(options: argparse.Namespace) -> Iterator[str]:
    """Repeat the options that say how signals and scoring are read."""
    parser = argparse.ArgumentParser()
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    for name, default in vars(parser.parse_args([])).items():
        given = getattr(options, name)
        if given != default:
            for value in given if isinstance(given, list) else [given]:
                yield from _flag(name, value)


def _flag(name: str, value: object) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is None:
        return []
    if value is True:
        return [flag]
    text = "=".join(value) if isinstance(value, tuple) else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]
