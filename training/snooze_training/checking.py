"""Each output of a model on each family of channels, and the verdict that its card then carries."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from snooze.frozen.model import ModelSource
from snooze.frozen.usability import ALL, BREATHING_ONLY, EEG_ONLY, FAMILIES, WITH_SATURATION, family_of
from snooze.labels.labelled import Reader
from snooze.records.provenance import SIMULATED, kind_of
from snooze.scoring.counts import Counts
from snooze.vec import to_levels

# With a few nights to judge by, an AUROC under this cannot be told from 0.5.
CHANCE_AUROC = 0.65
# The factor by which an output's mean may miss the true share. Scorers differ more on apneas than on wake.
_WORST_LEVELS = {"wake": 2.5, "apnea": 4}
_WITHIN = {WITH_SATURATION: (BREATHING_ONLY,), ALL: (EEG_ONLY, BREATHING_ONLY, WITH_SATURATION)}

Check = dict[str, Any]
RecordCounts = tuple[str, Mapping[tuple[str, str], Counts]]  # a record's name; counts by output and family


@dataclass(frozen=True)
class Checker:
    """Called with a record, here or on a worker."""

    model: ModelSource
    reader: Reader

    def __call__(self, record: Path) -> RecordCounts:
        (part,), (recording, labels) = self.model.load().parts, self.reader.labelled(record)
        counts = {}
        for family, channels in FAMILIES.items():
            kept = replace(
                recording, signals={name: one for name, one in recording.signals.items() if name in channels}
            )
            if family_of(kept.signals) == family and part.can_read(kept):
                for output, steps in part.steps(kept, part.method.outputs).items():
                    if output in labels.tasks:
                        values = part.method.grid.spread(steps, kept.sample_count, kept.sampling_frequency)
                        counts[output, family] = Counts.of_levels(
                            labels.truth(output), to_levels(values.clip(0, 1))
                        )
        return recording.name, counts


def summarise_checks(title: str, records: Sequence[RecordCounts]) -> list[Check]:
    totals: dict[tuple[str, str, str], list[Counts]] = {}
    for name, counts in records:
        for key, one in counts.items():
            totals.setdefault((*key, kind_of(name)), []).append(one)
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
    level, worst = check["mean_output"] / max(check["share"], 1e-3), _WORST_LEVELS.get(check["output"])
    if worst and check["is_real"] and not 1 / worst < level < worst:
        return (
            f"its level is wrong (a mean of {check['mean_output']} against a true {check['share']}, {where})"
        )
    return ""


def _objection(checks: Sequence[Check], family: str, has_real_labels: bool) -> str:
    """Real signal decides. Where a family has none, one that passed within it vouches for it.

    An output that learned from real nights' labels with all channels needs no such voucher there.
    """
    real = [check for check in checks if check["is_real"]]
    if faults := [fault for check in checks if check["channels"] == family and (fault := _fault(check))]:
        return faults[0]
    if not real or any(check["channels"] == family for check in real) or (family == ALL and has_real_labels):
        return ""
    within = [
        _objection(real, one, False)
        for one in _WITHIN.get(family, ())
        if one in {c["channels"] for c in real}
    ]
    return "it has not been shown to work on real signal" if not within else within[0] if all(within) else ""


def unusable(
    checks: Sequence[Check], learned_from_real_labels: Collection[str] = ()
) -> dict[str, dict[str, str]]:
    """Why not, by output and then by family."""
    verdicts = {
        output: {
            family: why
            for family in FAMILIES
            if (why := _objection(own, family, output in learned_from_real_labels))
        }
        for output in dict.fromkeys(check["output"] for check in checks)
        for own in [[check for check in checks if check["output"] == output]]
    }
    return {output: found for output, found in verdicts.items() if found}
