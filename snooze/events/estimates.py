"""A model's three outputs on one night, with compact's in place of any that it lacks."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from snooze.arrays import Array
from snooze.events.dead_time import dead_spans
from snooze.frozen.folders import BUNDLED, USUAL_MODEL, is_model
from snooze.frozen.model import FrozenModel
from snooze.frozen.part import Part
from snooze.records.recording import Recording

SIDE_OUTPUTS = ("wake", "apnea")
_WITHOUT = {
    "wake": "time asleep is unknown, and events may lie in wake",
    "apnea": "apneas are unknown, and may be listed as target arousals",
}


@cache
def lender() -> FrozenModel:
    """An entry packed with another model has no compact, and then nothing is lent."""
    return FrozenModel([Part(BUNDLED / USUAL_MODEL)] if is_model(BUNDLED / USUAL_MODEL) else [])


@dataclass(frozen=True)
class Estimates:
    """`arousal` has a value a sample. Wake and apnea have one a second.

    `side` holds those that may be used, and `givers` the name of the model that gave each usable output.
    `own_side` holds the model's own, usable or not, and `seconds` is how long the model itself took.
    """

    arousal: Array
    side: Mapping[str, Array]
    own_side: Mapping[str, Array]
    givers: Mapping[str, str]
    thresholds: Mapping[str, float]
    notes: Sequence[str]
    seconds: float


def estimate(model: FrozenModel, recording: Recording) -> Estimates:
    started = time.perf_counter()
    own = model.predict_outputs(recording, model.outputs, per_second=SIDE_OUTPUTS)
    seconds, arousal = time.perf_counter() - started, own.pop("arousal")
    notes = model.objections("arousal", recording)
    givers = {output: found for output in model.outputs if (found := model.parts_for(output, recording))}
    if "arousal" not in givers:
        notes[-1] += "; no target arousal is listed or counted"
    side = {output: own[output] for output in SIDE_OUTPUTS if output in givers}

    lacking = [output for output in SIDE_OUTPUTS if output not in side]
    if lent := [output for output in lacking if lender().parts_for(output, recording)]:
        side |= lender().predict_outputs(recording, lent, per_second=SIDE_OUTPUTS)
        givers |= {output: lender().parts_for(output, recording) for output in lent}
    for output in lacking:
        why = "; ".join(model.objections(output, recording)) or f"{model.name} has no {output} output"
        notes.append(f"{why}; " + (f"{USUAL_MODEL}'s is borrowed" if output in lent else _WITHOUT[output]))
    if dead := int(np.diff(dead_spans(recording)).sum()):
        notes.append(
            f"for {dead} s, all EEG or all breathing signals are flat or missing; "
            "no event is listed there, and it does not count as sleep"
        )
    thresholds = {output: FrozenModel(parts).threshold(output) for output, parts in givers.items()}
    thresholds["arousal"] = model.event_threshold
    names = {output: FrozenModel(parts).name for output, parts in givers.items()}
    return Estimates(
        arousal,
        side,
        own,
        names | ({"arousal": model.name} if "arousal" in names else {}),
        thresholds,
        notes,
        seconds,
    )
