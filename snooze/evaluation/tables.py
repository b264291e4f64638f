"""An evaluation's tables, for the terminal and as LaTeX, Markdown or CSV."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from snooze.common.tasks import SIDE_TASKS
from snooze.errors import UsageError
from snooze.evaluation.events import CARD, DEFAULT, FLAG, MEAN
from snooze.evaluation.latex import latex_comments, latex_table
from snooze.metrics.detection import KIND_NAMES, TARGET
from snooze.system.files import write_text
from snooze.system.tables import as_cell

Summary = Mapping[str, Any]
ENDINGS = (".tex", ".md", ".csv")
_INTERVAL = "95 % interval"
_CSV_SCORES = [
    f"{metric}{part}" for metric in ("auprc", "auroc") for part in ("", "_low", "_high", "_p_value")
]
_EVENT_SCORES = ("listed", "reference", "matched", "precision", "recall", "F1", _INTERVAL)
_THRESHOLD_SOURCES = {
    CARD: "the one on the model's card",
    DEFAULT: "the default, since none was chosen",
    MEAN: "the mean of the members' thresholds",
    FLAG: "set for this comparison",
}


@dataclass(frozen=True)
class Table:
    """The first row holds the headings. The columns before the model's say which section a row is in."""

    caption: str
    rows: Sequence[Sequence[str]]

    @property
    def name_column(self) -> int:
        return list(self.rows[0]).index("model")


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


def kind_titles(summary: Summary) -> dict[str, str]:
    """Say what to call each kind of event. Targets are RERAs only where the labels are."""
    return KIND_NAMES | {TARGET: summary.get("targets", KIND_NAMES[TARGET])}


def score_table(summary: Summary, digits: int = 3) -> Table:
    """Tabulate each model's gross scores, any published ones, and the paired differences."""
    columns = ["model", "AUPRC", _INTERVAL, "AUROC", _INTERVAL, "p (AUPRC)", "p (AUROC)"]
    caption = (
        f"Gross scores. Intervals and p-values are from resampling and permuting {summary['resampled']}."
    )
    published = summary.get("published", ())
    for row in published:
        caption += f" The scores of {row['method']} are from {row['data']} ({row['source']})."
    listed = [*summary["methods"], *published, *summary["differences"]]
    rows = [columns]
    for row in listed:
        if row in published:
            scores = [fixed(row["auprc"]), "", fixed(row["auroc"]), "", "", ""]
            rows.append([f"{row['method']} (published)", *scores])
        else:
            rows.append([_title(row), *_score_cells(row, digits), *_p_cells(row)])
    if not summary["differences"]:
        rows = [row[:-2] for row in rows]
    if any(row["record_count"] != summary["record_count"] for row in summary["methods"]):
        nights = ["nights", *(str(row.get("record_count", "")) for row in listed)]
        rows = [[*row, count] for row, count in zip(rows, nights, strict=True)]
    return Table(caption, rows)


def group_table(summary: Summary) -> Table:
    rows = [["group", "nights", "model", "AUPRC", _INTERVAL, "AUROC", _INTERVAL, "p (AUPRC)", "p (AUROC)"]]
    for group in summary.get("groups", ()):
        for row in (*group["methods"], *group["differences"]):
            scores = [*_score_cells(row, 3), *_p_cells(row)]
            rows.append([group["group"], str(row["record_count"]), _title(row), *scores])
    caption = "Gross scores in each subgroup. The p-values are not corrected for their number."
    return Table(caption, rows if summary["differences"] else [row[:-2] for row in rows])


def side_table(summary: Summary) -> Table:
    rows = [["output", "model", "records", "AUROC", "AUPRC", "true share", "mean output"]]
    for task in SIDE_TASKS:
        for row in (row for row in summary["methods"] if task in row):
            scores = [fixed(row[task][key]) for key in ("auroc", "auprc", "share", "mean_output")]
            rows.append([task, row["method"], str(row[task]["records"]), *scores])
    return Table("The wake and apnea outputs, scored by the second.", rows)


def _event_cells(summary: Summary) -> Iterator[dict[str, str]]:
    """Yield all that can be shown of each kind of event and each model, by heading."""
    for kind, title in kind_titles(summary).items():
        for row in summary["methods"]:
            if not (events := row.get("events", {}).get(kind)):
                continue
            rates = events["per_hour"]
            yield {
                "kind": kind,
                "events": title,
                "model": row["method"],
                "threshold": fixed(events["threshold"], "g"),
                "from": events["threshold_source"],
                "listed": str(events["found"]),
                "matched": str(events["matched"]),
                "reference": str(events["reference"]),
                "precision": fixed(events["precision"]),
                "recall": fixed(events["recall"]),
                "F1": fixed(events["f1"]),
                _INTERVAL: _range(events["f1_interval"]),
                "bias an hour": fixed(rates["mean_difference"], "+.1f"),
                "hours of": events["hours_of"],
                "95 % limits": _range(rates["limits_of_agreement"], "+.1f"),
                "r": fixed(rates["correlation"], ".2f"),
            }


def _event_rows(summary: Summary, headings: Sequence[str]) -> list[list[str]]:
    return [list(headings), *([cells[heading] for heading in headings] for cells in _event_cells(summary))]


def describe_thresholds(summary: Summary) -> list[str]:
    """Say in sentences where the thresholds came from."""
    names_by_origin: dict[str, list[str]] = {}
    titles = kind_titles(summary)
    for row in summary["methods"]:
        origins = {kind: _origin(events) for kind, events in row.get("events", {}).items()}
        is_alike = len(set(origins.values())) == 1
        for kind, origin in origins.items():
            name = row["method"] if is_alike else f"{row['method']} ({titles[kind]})"
            names_by_origin.setdefault(origin, []).append(name)
    return [
        f"For {', '.join(dict.fromkeys(names))}, the threshold is {origin}."
        for origin, names in names_by_origin.items()
    ]


def _origin(events: Summary) -> str:
    origin = _THRESHOLD_SOURCES.get(events["threshold_source"], "one that varies with the night's channels")
    return f"{origin}, chosen on {events['threshold_chosen_on']}" if events["threshold_chosen_on"] else origin


def event_table(summary: Summary) -> Table:
    caption = " ".join(["Events, matched by overlap.", *describe_thresholds(summary)])
    return Table(caption, _event_rows(summary, ["events", "model", "threshold", *_EVENT_SCORES]))


def rate_table(summary: Summary) -> Table:
    caption = (
        "Each night's events an hour against the reference's: the mean difference, its limits of agreement "
        "and Pearson's correlation."
    )
    headings = ["events", "model", "threshold", "hours of", "bias an hour", "95 % limits", "r"]
    return Table(caption, _event_rows(summary, headings))


def terminal_tables(summary: Summary) -> list[Sequence[Sequence[str]]]:
    """Give the rows of each table that has any. The gross scores come last, where the eye rests."""
    _, *events = _event_rows(
        summary, ["kind", "model", *_EVENT_SCORES, "bias an hour", "r", "hours of", "threshold", "from"]
    )
    headings = ["events", "method", *_EVENT_SCORES, "bias an hour", "r", "hours of", "threshold", "from"]
    shown = [side_table(summary).rows, [headings, *events]]
    if summary["records_with_arousals_scored"]:
        times = ["s/record", *(f"{row['seconds_per_record']:.2f}" for row in summary["methods"])]
        scores = score_table(summary, digits=6).rows
        timed = [[*row[:5], time, *row[5:]] for row, time in zip_longest(scores, times, fillvalue="")]
        shown += [group_table(summary).rows, timed]
    return [rows for rows in shown if len(rows) > 1]


def check_table_ending(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise UsageError(
            f"--table {path}: its name must end in {', '.join(ENDINGS)}, which chooses the format"
        )


def write_tables(
    path: Path,
    ending: str,
    summary: Summary,
    source: str,
    cautions: Sequence[str],
    *,
    event_cautions: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> None:
    """Write the comparison in the format of that ending.

    `source` names the data. It goes with every table, as the `cautions` do, and the `event_cautions` go
    with the tables of events. `remarks` are about the run, and stay out of the captions.
    """
    data = f"{describe_data(summary)} ({source})"
    if ending == ".csv":
        write_text(path, _csv(summary, data, [*cautions, *event_cautions, *remarks]))
        return
    captioned = []
    for table, applying in (
        (score_table(summary), cautions),
        (group_table(summary), cautions),
        (event_table(summary), [*cautions, *event_cautions]),
        (rate_table(summary), [*cautions, *event_cautions]),
        (side_table(summary), cautions),
    ):
        if len(table.rows) > 1:
            sentences = [f"Caution: {caution.rstrip('.')}." for caution in applying]
            captioned.append(Table(" ".join([table.caption, f"Measured on {data}.", *sentences]), table.rows))
    if ending == ".tex":
        parts = [latex_table(table.caption, _for_print(table.rows), table.name_column) for table in captioned]
        parts.insert(0, latex_comments(remarks))
    else:
        parts = list(map(_markdown, captioned))
        parts += [f"{_as_markdown(f'Note: {remark}.')}\n" for remark in remarks]
    write_text(path, "\n".join(filter(None, parts)))


def _for_print(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    """Put each p-value after its score's interval, where the heading "p" is enough, to leave names room."""
    columns = list(zip(*rows, strict=True))
    for score in ("AUPRC", "AUROC"):
        headings = [heading for heading, *_ in columns]
        if f"p ({score})" in headings:
            _, *values = columns.pop(headings.index(f"p ({score})"))
            columns.insert(headings.index(score) + 2, ("p", *values))
    return list(zip(*columns, strict=True))


def _as_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&])", r"\\\1", " ".join(text.split()))


def _markdown(table: Table) -> str:
    headings, *rows = ([*map(_as_markdown, row)] for row in table.rows)
    lines = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    return "\n".join([_as_markdown(table.caption), "", *lines, ""])


def _csv(summary: Summary, data: str, cautions: Sequence[str]) -> str:
    """Make one table of plain numbers, with a row for each model or difference in each group."""
    text = io.StringIO()
    scores = [*_CSV_SCORES, "f1", "f1_low", "f1_high"]
    columns = ["group", "nights", "model", "minus", *scores, "data", "cautions"]
    writer = csv.DictWriter(text, [*columns, "threshold", "threshold_source"], lineterminator="\n")
    writer.writeheader()
    for group in (summary, *summary.get("groups", ())):
        for row in (*group["methods"], *group.get("published", ()), *group["differences"]):
            figures = dict(row) | row.get("events", {}).get(TARGET, {})
            for metric in ("auprc", "auroc", "f1"):
                ends = figures.get(f"{metric}_interval", (None, None))
                figures[f"{metric}_low"], figures[f"{metric}_high"] = ends
            numbers = {name: figures.get(name) for name in (*scores, "threshold")}
            texts = {
                "group": group.get("group", "all"),
                "model": row["method"],
                "minus": row.get("minus", ""),
                "data": row.get("data", data),
                "cautions": " | ".join(cautions),
                "threshold_source": figures.get("threshold_source", "").removeprefix("--"),
            }
            writer.writerow(
                {"nights": row.get("record_count", group["record_count"])}
                | {name: fixed(value, ".6f").replace("n/a", "") for name, value in numbers.items()}
                | {name: as_cell(value) for name, value in texts.items()}
            )
    return text.getvalue()
