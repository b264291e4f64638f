"""The table of --errors: every event behind the event scores, and what became of it."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

from snooze.common.tasks import STAGES
from snooze.evaluation.evaluator import RecordResult, nights_of
from snooze.evaluation.events import JudgedEvents, outcomes
from snooze.system.tables import as_cell

_HEADINGS = ("model", "night", "kind", "event", "onset", "duration", "stage", "peak_probability", "outcome")


def write_errors(path: Path, methods: Sequence[str], results: Sequence[RecordResult]) -> None:
    """Write a CSV row for each true and each listed event. A match has one of each, and both say "found"."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_HEADINGS)
        for place, method in enumerate(methods):
            for name, result in nights_of(results, place).items():
                for kind, events in result.events.items():
                    writer.writerows([as_cell(method), as_cell(name), kind, *row] for row in _rows(events))


def _rows(events: JudgedEvents) -> Iterator[list[str]]:
    for row, outcome in zip(events.rows.tolist(), outcomes(events.rows).tolist(), strict=True):
        onset, duration, is_listed, _, stage, peak = row
        yield [
            # Not "true", which pandas and spreadsheets would turn into a truth value.
            "listed" if is_listed else "reference",
            f"{onset:.3f}",
            f"{duration:.3f}",
            STAGES[stage] if stage >= 0 else "",
            f"{peak:.3f}",
            outcome,
        ]
