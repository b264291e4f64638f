"""Several methods on one cohort, on one page."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from snooze.evaluation import tables
from snooze.evaluation.evaluator import RecordResult, gross_counts, nights_of
from snooze.evaluation.night_picture import picture_of
from snooze.metrics.counts import Counts
from snooze.system.page import COLOURS, drawing, embedded, new_figure, write_page

TEMPLATES = Path(__file__).with_name("templates")
_WORST_RECORDS = 5
_CALIBRATION_EDGES = [0, 25, 50, *range(100, 1000, 100)]
_LETTERS_ACROSS = 120
_LETTERS_IN_A_TICK = 32
_INCHES_A_LINE = 0.2
_DASHES = ("-", "--", "-.")
_FAINT: dict[str, Any] = {"color": "#999999", "linestyle": ":", "linewidth": 1}

# Given a model's title and a night's name, it returns a line for the shell and what to know about it.
NightCommand = Callable[[str, str], tuple[str, str]]


def write_evaluation_report(
    path: Path, title: str, summary: Mapping[str, Any], results: Sequence[RecordResult], command: NightCommand
) -> None:
    """Write the page. `command` gives what shows a night's signals."""
    scored = [
        sorted(
            (record for record in row["records"] if math.isfinite(record["auprc"])),
            key=lambda record: record["auprc"],
        )
        for row in summary["methods"]
    ]
    methods = [row["method"] for row in summary["methods"]]
    totals = gross_counts(results)
    with drawing():
        has_arousals = summary["records_with_arousals_scored"] > 0
        curves = has_arousals and embedded(_curves(summary, totals))
        spread = has_arousals and _spread_and_calibration(methods, scored, totals)
        agreement = any(row["events"] for row in summary["methods"]) and _agreement(summary)
    worst = {}
    for place, (method, records) in enumerate(zip(methods, scored, strict=True)):
        nights = nights_of(results, place)
        worst[method] = [
            record
            | {"picture": picture_of(nights[record["name"]]), "command": command(method, record["name"])}
            for record in records[:_WORST_RECORDS]
        ]
    write_page(
        path,
        TEMPLATES / "evaluation.html",
        title=title,
        summary=summary,
        warnings=summary["warnings"],
        curves=curves,
        spread=spread,
        worst=worst,
        agreement=agreement,
        scores=tables.score_table(summary),
        groups=tables.group_table(summary),
        events=tables.event_table(summary),
        rates=tables.rate_table(summary),
    )


def write_curves(
    path: Path, ending: str, summary: Mapping[str, Any], totals: Sequence[Counts], data: str
) -> None:
    """Save the precision-recall and ROC curves, with what they were measured on."""
    with drawing():
        figure = _curves(summary, totals)
        figure.suptitle(textwrap.fill(data, _LETTERS_ACROSS))
        figure.savefig(path, format=ending.removeprefix("."))


def _style(place: int) -> dict[str, Any]:
    """Give the model at that place its colour, and dashes once the colours have run out."""
    turn, colour = divmod(place, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def _figure_with_legend(labels: Sequence[str], **marks: Any) -> Figure:
    """Make a figure with its legend below, where no number or length of names can hide the curves."""
    column_count = 1 if max(map(len, labels)) > _LETTERS_ACROSS // 2 else 2
    wrapped = [textwrap.fill(label, _LETTERS_ACROSS) for label in labels]
    line_count = sum(label.count("\n") + 1 for label in wrapped)
    figure = new_figure(10.5, 4.2 + _INCHES_A_LINE * math.ceil(line_count / column_count))
    handles = [Line2D([], [], **_style(place) | marks) for place in range(len(labels))]
    figure.legend(handles, wrapped, loc="outside lower center", ncols=column_count)
    return figure


def _curves(summary: Mapping[str, Any], totals: Sequence[Counts]) -> Figure:
    labels = []
    for row in summary["methods"]:
        scores = f"AUPRC {tables.fixed(row['auprc'])}, AUROC {tables.fixed(row['auroc'])}"
        if row["record_count"] < summary["record_count"]:
            scores += f", on only {row['record_count']} records"
        labels.append(f"{row['method']} ({scores})")
    figure = _figure_with_legend(labels)
    left, right = figure.subplots(1, 2)
    for place, counts in enumerate(totals):
        precision, recall, alarm_rate = counts.curves()
        left.step(recall[recall > 0], precision[recall > 0], **_style(place))
        right.plot(np.r_[0, alarm_rate], np.r_[0, recall], **_style(place))
    left.axhline(summary["target_share"], **_FAINT)
    right.plot([0, 1], [0, 1], **_FAINT)
    left.set(xlabel="recall", ylabel="precision", xlim=(0, 1), ylim=(0, 1.02))
    right.set(xlabel="false-positive rate", ylabel="recall", xlim=(0, 1), ylim=(0, 1.02))
    return figure


def _spread_and_calibration(
    methods: Sequence[str], scored: Sequence[Sequence[Any]], totals: Sequence[Counts]
) -> str:
    names = [textwrap.fill(method, _LETTERS_IN_A_TICK) for method in methods]
    lines_each = max(name.count("\n") + 1 for name in names)
    figure = new_figure(10.5, max(4.2, 1 + _INCHES_A_LINE * lines_each * len(methods)))
    left, right = figure.subplots(1, 2)
    random = np.random.default_rng(0)
    for place, (records, counts) in enumerate(zip(scored, totals, strict=True)):
        scores = [record["auprc"] for record in records]
        heights = place + random.uniform(-0.2, 0.2, len(scores))
        left.scatter(scores, heights, s=22, alpha=0.6, linewidths=0, color=_style(place)["color"])
        if scores:
            left.vlines(np.median(scores), place - 0.3, place + 0.3, color="black")
        samples = counts.targets + counts.others
        size, targets, predicted = (
            np.add.reduceat(values, _CALIBRATION_EDGES)
            for values in (samples, counts.targets, samples * np.linspace(0, 1, 1001))
        )
        used = size > 1e-4 * size.sum()
        right.plot(
            predicted[used] / size[used],
            targets[used] / size[used],
            marker="o",
            markersize=4,
            **_style(place),
        )
    left.set_yticks(range(len(methods)), names)
    left.set(xlabel="AUPRC of each record (bar: median)", xlim=(0, 1), ylim=(len(methods) - 0.5, -0.5))
    right.plot([0, 1], [0, 1], **_FAINT)
    right.set(xlabel="predicted probability", ylabel="observed share of targets", xlim=(0, 1), ylim=(0, 1.02))
    return embedded(figure)


def _agreement(summary: Mapping[str, Any]) -> str:
    """A point a night: its events an hour against the reference's."""
    rows = summary["methods"]
    titles = tables.kind_titles(summary)
    kinds = [kind for kind in titles if any(kind in row["events"] for row in rows)]
    figure = _figure_with_legend([row["method"] for row in rows], marker="o", linestyle="")
    for axes, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        top = 1.0
        for place, row in enumerate(rows):
            if nights := row["events"].get(kind, {}).get("records"):
                points = np.array([(night["reference_per_hour"], night["per_hour"]) for night in nights])
                axes.scatter(*points.T, s=26, alpha=0.7, linewidths=0, color=_style(place)["color"])
                top = max(top, 1.05 * np.nan_to_num(points).max())
        axes.plot([0, top], [0, top], **_FAINT)
        limits = (-0.02 * top, top)
        axes.set(
            title=titles[kind],
            xlabel="reference, an hour",
            ylabel="listed, an hour",
            xlim=limits,
            ylim=limits,
        )
    return embedded(figure)
