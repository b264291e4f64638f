"""Small projects of a user's own, for the tests that fit and load them."""

import textwrap
from pathlib import Path

import numpy as np

import snooze
from helpers import arousal, train_command

# A `load` whose answer is the expression `level` throughout the night.
CONSTANT = """
def load(folder):
    level = {level}
    return lambda recording: ([level] * int(recording.duration_seconds), 1)
"""


def write_files(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(textwrap.dedent(text))
    return folder


def constant(level, opening=""):
    return textwrap.dedent(opening) + CONSTANT.format(level=level)


def fit(*arguments):
    return train_command("fit", *arguments, "--models", "m")


def level_of(model, night):
    (level,) = np.unique(arousal(snooze.load_model(model), night))
    return round(float(level), 4)


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix() for path in paths} - {"card.json"}
