"""A run's loss and validation scores over its steps, as a table and a plot."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from snooze.system.files import atomic_file, write_text
from snooze_training.checkpoint import History, read_history

_MOST_IN_LEGEND = 8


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
    from snooze.outputs.page import COLOURS, drawing, new_figure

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
