"""A model's three outputs on one night, with compact's in place of any that it lacks."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from snooze.arrays import Array
from snooze.events.dead_time import dead_spans
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import BUNDLED, DEFAULT_MODEL, is_model
from snooze.records.recording import Recording
from snooze.tasks import SIDE_TASKS

_WITHOUT = {
    "wake": "time asleep is unknown, and events may lie in wake",
    "apnea": "apneas are unknown, and may be listed as target arousals",
}


@cache
def fallback_model() -> FrozenModel:
    """An entry packed with another model has no compact, and then nothing is borrowed."""
    return FrozenModel([ModelFolder(BUNDLED / DEFAULT_MODEL)] if is_model(BUNDLED / DEFAULT_MODEL) else [])


@dataclass(frozen=True)
class Estimates:
    """`arousal` has a value a sample. Wake and apnea have one a second.

    `side` holds those that may be used, and `source_models` names the model behind each usable output.
    `own_side` holds the model's own, usable or not, and `seconds` is how long the model itself took.
    """

    arousal: Array
    side: Mapping[str, Array]
    own_side: Mapping[str, Array]
    source_models: Mapping[str, str]
    thresholds: Mapping[str, float]
    notes: Sequence[str]
    seconds: float


def estimate(model: FrozenModel, recording: Recording) -> Estimates:
    started = time.perf_counter()
    own = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS)
    seconds, arousal = time.perf_counter() - started, own.pop("arousal")
    notes = model.unusable_reasons("arousal", recording)
    source_models = {
        output: found for output in model.outputs if (found := model.usable_members(output, recording))
    }
    if "arousal" not in source_models:
        notes[-1] += "; no target arousal is listed or counted"
    side = {output: own[output] for output in SIDE_TASKS if output in source_models}

    lacking = [output for output in SIDE_TASKS if output not in side]
    if borrowed := [output for output in lacking if fallback_model().usable_members(output, recording)]:
        side |= fallback_model().predict_outputs(recording, borrowed, per_second=SIDE_TASKS)
        source_models |= {output: fallback_model().usable_members(output, recording) for output in borrowed}
    for output in lacking:
        why = "; ".join(model.unusable_reasons(output, recording)) or f"{model.name} has no {output} output"
        notes.append(
            f"{why}; " + (f"{DEFAULT_MODEL}'s is borrowed" if output in borrowed else _WITHOUT[output])
        )
    if dead := int(np.diff(dead_spans(recording)).sum()):
        notes.append(
            f"for {dead} s, all EEG or all breathing signals are flat or missing; "
            "no event is listed there, and it does not count as sleep"
        )
    thresholds = {output: FrozenModel(members).threshold(output) for output, members in source_models.items()}
    thresholds["arousal"] = model.event_threshold
    names = {output: FrozenModel(members).name for output, members in source_models.items()}
    return Estimates(
        arousal,
        side,
        own,
        names | ({"arousal": model.name} if "arousal" in names else {}),
        thresholds,
        notes,
        seconds,
    )
