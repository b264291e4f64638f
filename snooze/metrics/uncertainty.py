"""How far scores can be trusted: intervals from resampling people, and p-values from permuting them.

Each function takes a row for each person, in which that person's nights are added up.
"""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from snooze.common.arrays import Array, slices
from snooze.metrics.counts import Counts

METRICS = ("auprc", "auroc")
RESAMPLES = 1000
PERMUTATIONS = 4999
FEWEST_FOR_INTERVALS = 10
_ROWS_AT_ONCE = 500


def by_person(rows: Array, people: Sequence[str]) -> Array:
    """Add up the rows of each person's nights."""
    numbers = {person: number for number, person in enumerate(dict.fromkeys(people))}
    totals = np.zeros((len(numbers), *rows.shape[1:]))
    np.add.at(totals, [numbers[person] for person in people], rows)
    return totals


def as_rows(records: Sequence[Counts]) -> Array:
    """Lay each record's counts of targets and of others side by side."""
    return np.array([np.concatenate([counts.targets, counts.others]) for counts in records], float)


def gross_scores(rows: Array) -> dict[str, Array]:
    """Score each row of counts as `Counts` does, but all at once."""
    targets, others = (half[:, ::-1] for half in np.split(rows, 2, axis=1))
    hits = np.cumsum(targets, axis=1)
    alarms = np.cumsum(others, axis=1)
    has_both_classes = (hits[:, -1] > 0) & (alarms[:, -1] > 0)
    all_targets = np.where(has_both_classes, hits[:, -1], np.nan)
    precision = hits / np.maximum(hits + alarms, 1e-300)
    return {
        "auprc": (precision * targets).sum(axis=1) / all_targets,
        "auroc": ((hits - targets / 2) * others).sum(axis=1) / (all_targets * alarms[:, -1]),
    }


def resampled(rows: Array) -> Array:
    """Add up cohorts that are drawn with replacement. The same cohorts are drawn for every model."""
    if len(rows) < 2:
        # One person always resamples to the same, which is no evidence of certainty.
        return np.full((1, rows.shape[1]), np.nan)
    times = np.random.default_rng(0).multinomial(len(rows), np.ones(len(rows)) / len(rows), RESAMPLES)
    return times.astype(float) @ rows


def interval(scores: Array) -> tuple[float, float]:
    """Return the central 95 % of the resampled scores that are defined."""
    defined = scores[np.isfinite(scores)]
    low, high = np.percentile(defined, [2.5, 97.5]) if len(defined) else (np.nan, np.nan)
    return float(low), float(high)


def _swaps(count: int) -> Iterator[Array]:
    """Yield rows that say whose predictions change sides: all ways if they are few, or random ones."""
    if 2**count <= PERMUTATIONS + 1:
        every_way = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        yield from (every_way[rows] for rows in slices(len(every_way), _ROWS_AT_ONCE))
        return
    yield np.zeros((1, count))
    random = np.random.default_rng(0)
    for rows in slices(PERMUTATIONS, _ROWS_AT_ONCE):
        yield random.integers(2, size=(rows.stop - rows.start, count))


def p_values(first: Array, second: Array) -> dict[str, float]:
    """Test two models' difference, two-sided, by swapping their predictions for each person or not."""
    changes = second - first
    differences: dict[str, list[Array]] = {metric: [] for metric in METRICS}
    for swaps in _swaps(len(first)):
        moved = swaps.astype(float) @ changes
        ours = gross_scores(first.sum(axis=0) + moved)
        theirs = gross_scores(second.sum(axis=0) - moved)
        for metric in METRICS:
            differences[metric].append(np.abs(ours[metric] - theirs[metric]))
    found = {}
    for metric, parts in differences.items():
        # The first way swaps nobody, so it is the difference that was observed.
        sizes = np.concatenate(parts)
        found[metric] = float(np.mean(sizes >= sizes[0] - 1e-12)) if np.isfinite(sizes[0]) else float("nan")
    return found


def scores_with_intervals(rows: Array) -> dict[str, Any]:
    """Give a model's gross scores, and the interval of each."""
    return _with_intervals(gross_scores(rows.sum(axis=0, keepdims=True)), gross_scores(resampled(rows)))


def paired_difference(first: Array, second: Array) -> dict[str, Any]:
    """Give the first model's gross scores minus the second's, with intervals and p-values."""

    def difference(ours: Array, theirs: Array) -> dict[str, Array]:
        minuends = gross_scores(ours)
        subtrahends = gross_scores(theirs)
        return {metric: minuends[metric] - subtrahends[metric] for metric in METRICS}

    observed = difference(first.sum(axis=0, keepdims=True), second.sum(axis=0, keepdims=True))
    found = _with_intervals(observed, difference(resampled(first), resampled(second)))
    return found | {f"{metric}_p_value": value for metric, value in p_values(first, second).items()}


def _with_intervals(observed: Mapping[str, Array], cohorts: Mapping[str, Array]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for metric in METRICS:
        found[metric] = float(observed[metric][0])
        found[f"{metric}_interval"] = interval(cohorts[metric])
    return found


def caution_about(count: int, unit: str) -> str:
    """Return a warning if so few nights or people cannot support intervals, and otherwise nothing."""
    if count >= FEWEST_FOR_INTERVALS:
        return ""
    return f"with fewer than ten {unit} (there are {count}), the intervals and p-values mean little"


def describe_spread(scores: Sequence[float]) -> str:
    """Give the mean and the spread of the scores of several seeds."""
    spread = f"{statistics.stdev(scores):.3f}" if len(scores) > 1 else "unknown"
    return (
        f"{statistics.mean(scores):.3f} on average over {len(scores)} seeds (standard deviation {spread}, "
        f"range {min(scores):.3f} to {max(scores):.3f})"
    )
