"""An evaluation's tables, for the terminal and as LaTeX, Markdown or CSV."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snooze.common.tasks import SIDE_TASKS
from snooze.errors import UsageError
from snooze.system.files import write_text
from snooze.system.tables import as_cell

Summary = Mapping[str, Any]
ENDINGS = (".tex", ".md", ".csv")
_INTERVAL = "95 % interval"
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_CSV_SCORES = [
    f"{metric}{part}" for metric in ("auprc", "auroc") for part in ("", "_low", "_high", "_p_value")
]


@dataclass(frozen=True)
class Table:
    """The first row holds the headings."""

    caption: str
    rows: Sequence[Sequence[str]]


def fixed(value: float | None, form: str = ".3f") -> str:
    return format(value, form) if value is not None and math.isfinite(value) else "n/a"


def _range(ends: Sequence[float], form: str = ".3f") -> str:
    return f"{ends[0]:{form}} to {ends[1]:{form}}" if ends[0] <= ends[1] else "n/a"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value)


def _title(row: Summary) -> str:
    return f"{row['method']} minus {row['minus']}" if "minus" in row else str(row["method"])


def _score_cells(row: Summary, digits: int) -> list[str]:
    sign = "+" if "minus" in row else ""
    cells = []
    for metric in ("auprc", "auroc"):
        cells += [fixed(row[metric], f"{sign}.{digits}f"), _range(row[f"{metric}_interval"], f"{sign}.3f")]
    return cells


def _p_cells(row: Summary) -> list[str]:
    return [p_value(row[f"{metric}_p_value"]) if "minus" in row else "" for metric in ("auprc", "auroc")]


def describe_data(summary: Summary) -> str:
    return f"{summary['record_count']} records of {summary['data']}"


def score_table(summary: Summary, digits: int = 3) -> Table:
    """Tabulate each model's gross scores, any published ones, and the paired differences."""
    rows = [["model", "AUPRC", _INTERVAL, "AUROC", _INTERVAL, "p (AUPRC)", "p (AUROC)"]]
    rows += [[_title(row), *_score_cells(row, digits), *_p_cells(row)] for row in summary["methods"]]
    caption = (
        f"Gross scores. Intervals and p-values are from resampling and permuting {summary['resampled']}."
    )
    for row in summary.get("published", ()):
        rows.append(
            [f"{row['method']} (published)", fixed(row["auprc"]), "", fixed(row["auroc"]), "", "", ""]
        )
        caption += f" The scores of {row['method']} are from {row['data']} ({row['source']})."
    rows += [[_title(row), *_score_cells(row, digits), *_p_cells(row)] for row in summary["differences"]]
    return Table(caption, rows if summary["differences"] else [row[:-2] for row in rows])


def group_table(summary: Summary) -> Table:
    rows = [["group", "nights", "model", "AUPRC", _INTERVAL, "AUROC", _INTERVAL, "p (AUPRC)", "p (AUROC)"]]
    for group in summary.get("groups", ()):
        for row in (*group["methods"], *group["differences"]):
            rows.append(
                [
                    group["group"],
                    str(group["record_count"]),
                    _title(row),
                    *_score_cells(row, 3),
                    *_p_cells(row),
                ]
            )
    caption = "Gross scores in each subgroup. The p-values are not corrected for their number."
    return Table(caption, rows if summary["differences"] else [row[:-2] for row in rows])


def side_table(summary: Summary) -> Table:
    rows = [["output", "model", "records", "AUROC", "AUPRC", "true share", "mean output"]]
    for task in SIDE_TASKS:
        for row in (row for row in summary["methods"] if task in row):
            scores = [fixed(row[task][key]) for key in ("auroc", "auprc", "share", "mean_output")]
            rows.append([task, row["method"], str(row[task]["records"]), *scores])
    return Table("The wake and apnea outputs, scored by the second.", rows)


def event_table(summary: Summary) -> Table:
    rows = [
        [
            kind,
            row["method"],
            str(events["found"]),
            str(events["reference"]),
            *(fixed(events[key]) for key in ("precision", "recall", "f1")),
            _range(events["f1_interval"]),
            fixed(events["per_hour"]["mean_difference"], "+.1f"),
            fixed(events["per_hour"]["correlation"], ".2f"),
        ]
        for row in summary["methods"]
        for kind, events in row.get("events", {}).items()
    ]
    headings = [
        "events",
        "method",
        "found",
        "reference",
        "precision",
        "recall",
        "F1",
        _INTERVAL,
        "bias an hour",
        "r",
    ]
    return Table(
        "Events, matched by overlap.", [headings, *sorted(rows, key=lambda row: row[0], reverse=True)]
    )


def check_table_ending(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise UsageError(
            f"--table {path}: its name must end in {', '.join(ENDINGS)}, which chooses the format"
        )


def write_tables(path: Path, ending: str, summary: Summary, source: str, cautions: Sequence[str]) -> None:
    """Write the comparison in the format of that ending.

    `source` names the data, and goes with every table.
    """
    data = f"{describe_data(summary)} ({source})"
    if ending == ".csv":
        write_text(path, _csv(summary, data, cautions))
        return
    tables = [score_table(summary), group_table(summary), event_table(summary), side_table(summary)]
    remarks = " ".join(
        [f"Measured on {data}.", *(f"Caution: {caution.rstrip('.')}." for caution in cautions)]
    )
    captioned = [Table(f"{table.caption} {remarks}", table.rows) for table in tables if len(table.rows) > 1]
    write_text(path, "\n".join(map(_latex if ending == ".tex" else _markdown, captioned)))


def _latex(table: Table) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split()))

    headings, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in table.rows)
    lines = [r"\begin{table}", r"\centering\footnotesize", rf"\caption{{{escaped(table.caption)}}}"]
    lines += [rf"\begin{{tabular}}{{{'l' * len(table.rows[0])}}}", r"\hline", headings, r"\hline", *rows]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def _markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", " ".join(text.split()))

    headings, *rows = ([*map(escaped, row)] for row in table.rows)
    lines = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    return "\n".join([escaped(table.caption), "", *lines, ""])


def _csv(summary: Summary, data: str, cautions: Sequence[str]) -> str:
    """Make one table of plain numbers, with a row for each model or difference in each group."""
    text = io.StringIO()
    columns = [
        "group",
        "nights",
        "model",
        "minus",
        *_CSV_SCORES,
        "f1",
        "f1_low",
        "f1_high",
        "data",
        "cautions",
    ]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for group in (summary, *summary.get("groups", ())):
        for row in (*group["methods"], *group.get("published", ()), *group["differences"]):
            figures = dict(row) | row.get("events", {}).get("target_arousal", {})
            for metric in ("auprc", "auroc", "f1"):
                figures[f"{metric}_low"], figures[f"{metric}_high"] = figures.get(
                    f"{metric}_interval", (None, None)
                )
            numbers = {name: figures.get(name) for name in columns[4:-2]}
            texts = {
                "group": group.get("group", "all"),
                "model": row["method"],
                "minus": row.get("minus", ""),
                "data": row.get("data", data),
                "cautions": " | ".join(cautions),
            }
            writer.writerow(
                {"nights": group["record_count"]}
                | {name: fixed(value, ".6f").replace("n/a", "") for name, value in numbers.items()}
                | {name: as_cell(value) for name, value in texts.items()}
            )
    return text.getvalue()
