"""Each output of a model on each family of channels, and the verdict that its card then carries."""

from collections.abc import Iterable, Mapping, Sequence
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
_WORST_LEVEL = 2.5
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


def _lowest(checks: Iterable[Check], family: str) -> Check | None:
    return min(
        (one for one in checks if one["channels"] == family), key=lambda one: one["auroc"], default=None
    )


def _objection(checks: Sequence[Check], family: str) -> str:
    """Real signal decides. Where a family has none, the best of the families within it speaks for it."""
    real = [check for check in checks if check["is_real"]]
    within = filter(None, (_lowest(real, smaller) for smaller in _WITHIN.get(family, ())))
    deciding = _lowest(real, family) or max(within, key=lambda one: one["auroc"], default=None)
    for check in (deciding, _lowest(checks, family)):
        if check and check["auroc"] < CHANCE_AUROC:
            measured = f"AUROC {check['auroc']:.2f} with {check['channels']} on {check['data']}"
            return f"no better than chance ({measured})"
    own = _lowest(real, family)
    # Time asleep is read off the wake output's level, so ranking alone is not enough.
    if (
        own
        and own["output"] == "wake"
        and not 1 / _WORST_LEVEL < own["mean_output"] / max(own["share"], 1e-3) < _WORST_LEVEL
    ):
        measured = f"a mean of {own['mean_output']} where {own['share']} is wake, on {own['data']}"
        return f"its level is wrong ({measured})"
    return "it has not been shown to work on real signal" if real and not deciding else ""


def unusable(checks: Sequence[Check]) -> dict[str, dict[str, str]]:
    """Why not, by output and then by family."""
    verdicts = {
        output: {family: why for family in FAMILIES if (why := _objection(own, family))}
        for output in dict.fromkeys(check["output"] for check in checks)
        for own in [[check for check in checks if check["output"] == output]]
    }
    return {output: found for output, found in verdicts.items() if found}
