"""Each output of a model on each family of channels, and the verdict that its card then carries."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.cohort.reading import RecordReader
from snooze.common.arrays import Array
from snooze.common.tasks import get_task
from snooze.inference.card import ALL, BREATHING_ONLY, EEG_ONLY, FAMILIES, WITH_SATURATION, family_of
from snooze.inference.model import ModelSource
from snooze.inference.model_folder import ModelFolder
from snooze.labels.scoring import EPOCH_SECONDS
from snooze.metrics.counts import Counts
from snooze.metrics.vec import to_levels
from snooze.records.provenance import SIMULATED

# With a few nights to judge by, an AUROC under this cannot be told from 0.5.
CHANCE_AUROC = 0.65
_WITHIN = {WITH_SATURATION: (BREATHING_ONLY,), ALL: (EEG_ONLY, BREATHING_ONLY, WITH_SATURATION)}

Check = dict[str, Any]
RecordCounts = tuple[str, Mapping[tuple[str, str], Counts]]  # its provenance; counts by output and family


def count_output(output: str, truth: Array, values: Array, sampling_frequency: float) -> Counts:
    """By sample, or by epoch: an epoch is positive if any of it is, and takes its highest output."""
    if get_task(output).is_checked_by_epoch:
        starts = np.arange(0, len(truth), EPOCH_SECONDS * sampling_frequency).astype(int)
        truth = np.maximum.reduceat(truth, starts)
        values = np.maximum.reduceat(values, starts)
    return Counts.of_levels(truth, to_levels(values.clip(0, 1)))


@dataclass(frozen=True)
class OutputChecker:
    """Called with a record, here or on a worker."""

    model: ModelSource
    reader: RecordReader

    def __call__(self, record: Path) -> RecordCounts:
        (member,) = self.model.load().members
        recording, labels = self.reader.labelled(record)
        counts = {}
        for family, channels in FAMILIES.items():
            signals = {name: signal for name, signal in recording.signals.items() if name in channels}
            kept = replace(recording, signals=signals)
            # Whether a user's own code copes with fewer channels is unknown.
            can_read = (
                member.can_read(kept)
                if isinstance(member, ModelFolder)
                else len(signals) == len(recording.signals)
            )
            if family_of(signals) != family or not can_read:
                continue
            for output, values in member.predict(kept, member.outputs).items():
                if output in labels.tasks:
                    counts[output, family] = count_output(
                        output, labels.truth(output), values, kept.sampling_frequency
                    )
        return recording.provenance, counts


def summarise_checks(title: str, records: Sequence[RecordCounts]) -> list[Check]:
    totals: dict[tuple[str, str, str], list[Counts]] = {}
    for kind, counts in records:
        for key, one in counts.items():
            totals.setdefault((*key, kind), []).append(one)
    return [
        {
            "output": output,
            "channels": family,
            "data": f"{title} ({kind})",
            "is_real": kind != SIMULATED,
            "records": len(found),
            "auroc": round(total.auroc, 3),
            "share": round(total.target_share, 3),
            "mean_output": round(total.mean_probability, 3),
        }
        for (output, family, kind), found in totals.items()
        if (total := sum(found, Counts.empty())).has_both_classes
    ]


def _fault(check: Check) -> str:
    where = f"with {check['channels']} on {check['data']}"
    if check["auroc"] < CHANCE_AUROC:
        return f"no better than chance (AUROC {check['auroc']:.2f} {where})"
    # Time asleep and counts are read off an output's level, so ranking alone is not enough.
    level = check["mean_output"] / max(check["share"], 1e-3)
    worst = get_task(check["output"]).level_tolerance
    if worst and check["is_real"] and not 1 / worst < level < worst:
        return (
            f"its level is wrong (a mean of {check['mean_output']} against a true {check['share']}, {where})"
        )
    return ""


def _unusable_reason(checks: Sequence[Check], family: str, has_real_labels: bool) -> str:
    """Real signal decides. Where a family has none, one that passed within it vouches for it.

    An output that learned from real nights' labels with all channels needs no such voucher there.
    """
    real = [check for check in checks if check["is_real"]]
    if faults := [fault for check in checks if check["channels"] == family and (fault := _fault(check))]:
        return faults[0]
    if not real or any(check["channels"] == family for check in real) or (family == ALL and has_real_labels):
        return ""
    within = [
        _unusable_reason(real, narrower, False)
        for narrower in _WITHIN.get(family, ())
        if narrower in {c["channels"] for c in real}
    ]
    return "it has not been shown to work on real signal" if not within else within[0] if all(within) else ""


def unusable(
    checks: Sequence[Check], learned_from_real_labels: Collection[str] = ()
) -> dict[str, dict[str, str]]:
    """Why not, by output and then by family."""
    verdicts = {}
    for output in dict.fromkeys(check["output"] for check in checks):
        of_output = [check for check in checks if check["output"] == output]
        reasons = {
            family: _unusable_reason(of_output, family, output in learned_from_real_labels)
            for family in FAMILIES
        }
        if any(reasons.values()):
            verdicts[output] = {family: why for family, why in reasons.items() if why}
    return verdicts
