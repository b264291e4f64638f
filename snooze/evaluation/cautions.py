"""What the reader of a comparison must know, and what only the person who ran it needs to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from snooze.cohort.splits import DEEPSLEEP2
from snooze.common.notes import some_of
from snooze.evaluation.evaluator import RecordResult, nights_of
from snooze.evaluation.results_folder import KeptModel
from snooze.metrics.uncertainty import FEWEST_FOR_INTERVALS, caution_about
from snooze.records.provenance import CHALLENGE, STITCHED

Summary = Mapping[str, Any]


@dataclass(frozen=True)
class Caution:
    """A `fact` about the scores, which is fit for a paper's caption, and a `remark` on the run."""

    fact: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.fact}; {self.remark}" if self.remark else self.fact


def on_scores(summary: Summary, results: Sequence[RecordResult]) -> list[Caution]:
    """List what bears on every table."""
    return [*_on_models(summary, results), *_on_data(summary, results), *_on_intervals(summary)]


def _on_models(summary: Summary, results: Sequence[RecordResult]) -> Iterator[Caution]:
    for place, row in enumerate(summary["methods"]):
        nights = nights_of(results, place)
        if seen := [name for name, result in nights.items() if result.was_trained_on]:
            yield Caution(
                f"{len(seen)} records are in {row['method']}'s own training list ({some_of(seen)}), so its "
                "score is too high"
            )
        if lacking := sorted(result.name for result in results if result.name not in nights):
            yield Caution(
                f"{row['method']} is scored on only {len(nights)} of the {len(results)} records, so compare "
                "it by its differences, which use the records of both models",
                f"it lacks {some_of(lacking)}",
            )


def _on_data(summary: Summary, results: Sequence[RecordResult]) -> Iterator[Caution]:
    kinds = {result.provenance for result in results}
    if len(kinds) > 1:
        yield Caution(f"these scores mix {' and '.join(sorted(kinds))}", "evaluate each kind apart")
    if STITCHED in kinds:
        yield Caution("stitched clips are not nights: their scores rank models and are not Challenge scores")
    if summary["published"] and kinds != {CHALLENGE}:
        yield Caution(
            f"only their names show these records to be {DEEPSLEEP2}'s test nights",
            "snooze download has not checked them",
        )


def _on_intervals(summary: Summary) -> Iterator[Caution]:
    if not summary["records_with_arousals_scored"]:
        return
    unit = summary["resampled"]
    if too_few := caution_about(summary["resampled_count"], unit):
        yield Caution(too_few)
        return
    for row in summary["methods"]:
        if too_few := caution_about(row["resampled_count"], unit):
            yield Caution(f"for {row['method']}, {too_few}")
    small = [group["group"] for group in summary["groups"] if group["resampled_count"] < FEWEST_FOR_INTERVALS]
    if small:
        yield Caution(
            f"these groups have fewer than ten {unit}, so their intervals mean little: {some_of(small)}"
        )


def on_events(summary: Summary, models: Sequence[KeptModel]) -> list[str]:
    """Say whose wake and apneas removed false events, where they were not the model's."""
    borrowers: dict[str, list[str]] = {}
    for row in summary["methods"]:
        if borrowed := row["borrowed"]:
            lenders = " and ".join(sorted(set(borrowed.values())))
            borrowers.setdefault(f"{lenders} supplied the {' and '.join(borrowed)}", []).append(row["method"])
    facts = [
        f"{lent} that shaped the events of {', '.join(names)}, where they had no usable output of their own"
        for lent, names in borrowers.items()
    ]
    if answers := [model.title for model in models if not model.needs_signals]:
        facts.append(
            f"the answers of {', '.join(answers)} do not tell wake or apneas, so their events there were not "
            "removed and count as false"
        )
    return facts


def on_nights(results: Sequence[RecordResult], *, in_full: bool) -> list[str]:
    """Give each warning once, with its nights. Only `in_full` does it quote their files."""
    names_by_text: dict[str, list[str]] = {}
    for result in results:
        for text in dict.fromkeys(note.in_full if in_full else note.text for note in result.notes):
            names_by_text.setdefault(text, []).append(result.name)
    return [f"{some_of(names)}: {text}" for text, names in names_by_text.items()]
