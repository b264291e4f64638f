"""Several methods on one cohort, on one page."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from snooze.evaluation.tables import group_table, score_table
from snooze.metrics.counts import Counts
from snooze.metrics.detection import KIND_NAMES
from snooze.system.page import COLOURS, drawing, embedded, new_figure, write_page

TEMPLATES = Path(__file__).with_name("templates")
_WORST_RECORDS = 5
_CALIBRATION_EDGES = [0, 25, 50, *range(100, 1000, 100)]

_FAINT: dict[str, Any] = {"color": "#999999", "linestyle": ":", "linewidth": 1}


def write_evaluation_report(
    path: Path, title: str, summary: Mapping[str, Any], totals: Sequence[Counts], warnings: Sequence[str]
) -> None:
    scored = [
        sorted(
            (record for record in row["records"] if math.isfinite(record["auprc"])),
            key=lambda record: record["auprc"],
        )
        for row in summary["methods"]
    ]
    methods = [row["method"] for row in summary["methods"]]
    with drawing():
        has_arousals = not totals[0].is_empty
        curves = has_arousals and embedded(_curves(methods, totals))
        spread = has_arousals and _spread_and_calibration(methods, scored, totals)
        agreement = any(row["events"] for row in summary["methods"]) and _agreement(summary["methods"])
    worst = [
        (method, record)
        for method, records in zip(methods, scored, strict=True)
        for record in records[:_WORST_RECORDS]
    ]
    write_page(
        path,
        TEMPLATES / "evaluation.html",
        title=title,
        summary=summary,
        warnings=warnings,
        curves=curves,
        spread=spread,
        worst=worst,
        agreement=agreement,
        names=KIND_NAMES,
        scores=score_table(summary),
        groups=group_table(summary),
    )


def write_curves(
    path: Path, ending: str, methods: Sequence[str], totals: Sequence[Counts], data: str
) -> None:
    """Save the precision-recall and ROC curves, with what they were measured on."""
    with drawing():
        figure = _curves(methods, totals)
        figure.suptitle(data)
        figure.savefig(path, format=ending.removeprefix("."))


def _curves(methods: Sequence[str], totals: Sequence[Counts]) -> Figure:
    figure = new_figure(10.5, 4.2)
    left, right = figure.subplots(1, 2)
    for method, counts in zip(methods, totals, strict=True):
        precision, recall, alarm_rate = counts.curves()
        left.step(recall[recall > 0], precision[recall > 0], label=method)
        right.plot(np.r_[0, alarm_rate], np.r_[0, recall], label=method)
    left.axhline(totals[0].target_share, **_FAINT)
    right.plot([0, 1], [0, 1], **_FAINT)
    left.set(xlabel="recall", ylabel="precision", xlim=(0, 1), ylim=(0, 1.02))
    right.set(xlabel="false-positive rate", ylabel="recall", xlim=(0, 1), ylim=(0, 1.02))
    # Given outright, since a legend would leave out a name that begins with an underscore.
    right.legend(right.lines[: len(methods)], methods, loc="lower right")
    return figure


def _spread_and_calibration(
    methods: Sequence[str], scored: Sequence[Sequence[Any]], totals: Sequence[Counts]
) -> str:
    figure = new_figure(10.5, 4.2)
    left, right = figure.subplots(1, 2)
    random = np.random.default_rng(0)
    for row, (method, records, counts) in enumerate(zip(methods, scored, totals, strict=True)):
        scores = [record["auprc"] for record in records]
        left.scatter(scores, row + random.uniform(-0.2, 0.2, len(scores)), s=22, alpha=0.6, linewidths=0)
        if scores:
            left.vlines(np.median(scores), row - 0.3, row + 0.3, color="black")
        samples = counts.targets + counts.others
        size, targets, predicted = (
            np.add.reduceat(values, _CALIBRATION_EDGES)
            for values in (samples, counts.targets, samples * np.linspace(0, 1, 1001))
        )
        used = size > 1e-4 * size.sum()
        right.plot(
            predicted[used] / size[used], targets[used] / size[used], marker="o", markersize=4, label=method
        )
    left.set_yticks(range(len(methods)), methods)
    left.set(xlabel="AUPRC of each record (bar: median)", xlim=(0, 1), ylim=(len(methods) - 0.5, -0.5))
    right.plot([0, 1], [0, 1], **_FAINT)
    right.set(xlabel="predicted probability", ylabel="observed share of targets", xlim=(0, 1), ylim=(0, 1.02))
    right.legend(loc="best")
    return embedded(figure)


def _agreement(rows: Sequence[Mapping[str, Any]]) -> str:
    """A point a night: its events an hour against the reference's."""
    kinds = [kind for kind in KIND_NAMES if any(kind in row["events"] for row in rows)]
    figure = new_figure(10.5, 4.2)
    for axes, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        top = 1.0
        for number, row in enumerate(rows):
            if nights := row["events"].get(kind, {}).get("records"):
                points = np.array([(night["reference_per_hour"], night["per_hour"]) for night in nights])
                axes.scatter(
                    *points.T,
                    s=26,
                    alpha=0.7,
                    linewidths=0,
                    color=COLOURS[number % len(COLOURS)],
                    label=row["method"],
                )
                top = max(top, 1.05 * np.nan_to_num(points).max())
        axes.plot([0, top], [0, top], **_FAINT)
        limits = (-0.02 * top, top)
        axes.set(
            title=KIND_NAMES[kind],
            xlabel="reference, an hour",
            ylabel="found, an hour",
            xlim=limits,
            ylim=limits,
        )
        axes.legend(loc="best")
    return embedded(figure)
