"""The manual's walk-throughs: their commands run as written, and print what the pages show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, snooze_command, train_command
from scripts.command_reference import commands, reference

NUMBER = re.compile(r"[-+]?\d+\.\d+")
# The last column of a table of scores is a time, which differs from run to run.
SECONDS_TAKEN = re.compile(r"(?<= to \d\.\d{3}) +\d+\.\d\d$", re.MULTILINE)


def commands_and_output(page):
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks), re.MULTILINE)


def run_in(folder, command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    finished = subprocess.run(
        command, shell=True, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def words_and_numbers(output):
    text = SECONDS_TAKEN.sub("", output)
    return NUMBER.sub("#", text).split(), [float(number) for number in NUMBER.findall(text)]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["compare-methods.md", "add-reras.md"])
def test_a_walk_through_prints_what_its_page_shows(page, tmp_path):
    steps = commands_and_output(page)
    assert len(steps) >= 4 and sum(bool(shown) for _, shown in steps) >= 3
    for command, shown in steps:
        words, numbers = words_and_numbers(run_in(tmp_path, command))
        shown_words, shown_numbers = words_and_numbers(shown)
        assert words == shown_words, command
        # Processors round differently in the last digits.
        assert numbers == pytest.approx(shown_numbers, abs=0.011, rel=1e-4), command


def test_the_list_of_commands_has_every_flag_that_a_commands_help_shows(capsys):
    sections = dict(section.split("\n", 1) for section in f"\n{reference()}".split("\n## ")[1:])
    programs = {"snooze": snooze_command, "snooze-train": train_command}
    names = [command.name for command in commands() if " " in command.name]
    assert len(names) >= 18
    for name in names:
        program, command = name.split()
        with pytest.raises(SystemExit):
            programs[program](command, "--help")
        flags = set(re.findall(r"^  (?:-\w.*?, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
        assert flags - set(re.findall(r"--[\w-]+", sections[name])) == {"--help"}, name
