"""Uncertainty from resampling records: samples within a night are far from independent."""

from collections.abc import Sequence

import numpy as np

from snooze.arrays import Array
from snooze.scoring.counts import Counts

RESAMPLES = 1000


def resampled_scores(records: Sequence[Counts], *, seed: int = 0) -> dict[str, Array]:
    """Gross scores of cohorts drawn with replacement. One seed draws the same cohorts for any method."""
    targets = np.array([counts.targets for counts in records], float)
    others = np.array([counts.others for counts in records], float)
    random = np.random.default_rng(seed)
    draws = (random.multinomial(len(records), np.ones(len(records)) / len(records)) for _ in range(RESAMPLES))
    cohorts = (Counts(times @ targets, times @ others) for times in draws)
    auprc, auroc = np.array([(cohort.auprc, cohort.auroc) for cohort in cohorts]).T
    # One record always resamples to itself, which is no evidence of certainty.
    unknown = np.nan if len(records) < 2 else 0
    return {"auprc": auprc + unknown, "auroc": auroc + unknown}


def interval(scores: Array) -> tuple[float, float]:
    """The central 95 % of the resampled scores that are defined."""
    defined = scores[np.isfinite(scores)]
    low, high = np.percentile(defined, [2.5, 97.5]) if len(defined) else (np.nan, np.nan)
    return float(low), float(high)
