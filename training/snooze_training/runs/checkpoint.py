"""A network's training so far, in one file, and a run's history as a table and a plot."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.metrics.counts import Counts
from snooze.system.files import atomic_file, write_text
from snooze_training.validation import HeldOut

FORMAT_VERSION = 1
History = list[dict[str, float]]  # a step and its loss, and at a validation run the validation scores

_MOST_IN_LEGEND = 8


@dataclass
class Checkpoint:
    """`latest` has the network's and the optimiser's variables; `best` only the network's."""

    step: int = 0
    latest: list[Array] = field(default_factory=list)
    best: list[Array] = field(default_factory=list)
    best_score: float = -np.inf
    held_out: HeldOut = field(default_factory=dict)
    history: History = field(default_factory=list)

    def restore_latest(self, variables: Sequence[Any], path: Path) -> None:
        _assign(variables, self.latest, path)

    def restore_best(self, variables: Sequence[Any], path: Path) -> None:
        _assign(variables, self.best, path)

    def save(self, path: Path) -> None:
        arrays = {
            f"{name}/{index}": value
            for name in ("latest", "best")
            for index, value in enumerate(getattr(self, name))
        }
        arrays |= {
            f"held_out/{kind}": np.stack([counts.targets, counts.others])
            for kind, counts in self.held_out.items()
        }
        arrays["history"] = np.frombuffer(json.dumps(self.history).encode(), np.uint8)
        with atomic_file(path) as temporary, temporary.open("wb") as file:
            np.savez(
                file, format_version=FORMAT_VERSION, step=self.step, best_score=self.best_score, **arrays
            )

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with np.load(path) as stored:
                arrays = dict(stored)
            version = int(arrays["format_version"])
        except (BadZipFile, EOFError, KeyError, ValueError) as error:
            raise SnoozeError(
                f"{path}: damaged checkpoint; delete it to train that network from the start"
            ) from error
        if version != FORMAT_VERSION:
            raise SnoozeError(f"{path}: unknown checkpoint format version {version}; upgrade Snooze")

        def section(name: str) -> dict[str, Array]:
            return {
                key.partition("/")[2]: value for key, value in arrays.items() if key.startswith(f"{name}/")
            }

        return cls(
            int(arrays["step"]),
            list(section("latest").values()),
            list(section("best").values()),
            float(arrays["best_score"]),
            {kind: Counts(*pair) for kind, pair in section("held_out").items()},
            read_history(path),
        )


def _assign(variables: Sequence[Any], values: Sequence[Array], path: Path) -> None:
    if [tuple(variable.shape) for variable in variables] != [value.shape for value in values]:
        raise SnoozeError(f"{path}: holds another network's weights; add --restart to train from the start")
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)


def read_history(path: Path) -> History:
    """Empty for a checkpoint that has none."""
    try:
        with np.load(path) as stored:
            return list(json.loads(stored["history"].tobytes()))
    except (BadZipFile, EOFError, KeyError, ValueError):
        return []


def _histories(run: Path) -> Mapping[int, History]:
    """From the checkpoints, so that it is whole after a kill and covers networks that other jobs train."""
    return dict(sorted((int(path.stem[7:]), read_history(path)) for path in run.glob("network*[0-9].npz")))


def write_table(run: Path) -> None:
    rows = [{"network": number, **row} for number, history in _histories(run).items() for row in history]
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(["network", "step", "loss", *(key for row in rows for key in row)]))
    )
    writer.writeheader()
    writer.writerows(rows)
    write_text(run / "history.csv", text.getvalue())


def write_plot(run: Path) -> None:
    from snooze.system.page import COLOURS, drawing, new_figure

    with drawing():
        figure = new_figure(10.5, 4)
        losses, scores = figure.subplots(1, 2, sharex=True)
        for number, history in _histories(run).items():
            colour = COLOURS[(number - 1) % len(COLOURS)]
            losses.plot(
                *np.reshape([(row["step"], row["loss"]) for row in history], (-1, 2)).T, ".-", color=colour
            )
            names = sorted({name for row in history for name in row} - {"step", "loss"})
            for name, style in zip(names, ("o-", "s--", "^:", "d-."), strict=False):
                points = np.array([(row["step"], row[name]) for row in history if name in row]).T
                scores.plot(
                    *points, style, color=colour, label=f"network {number}: {name.partition(' on ')[2]}"
                )
        losses.set(xlabel="step", ylabel="training loss")
        scores.set(xlabel="step", ylabel="validation AUPRC", ylim=(0, 1.02))
        if 0 < len(scores.lines) <= _MOST_IN_LEGEND:
            scores.legend()
        with atomic_file(run / "history.png") as temporary:
            figure.savefig(temporary, format="png")
