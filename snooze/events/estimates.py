"""A model's three outputs on one night, with compact's in place of any that it lacks."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from snooze.arrays import Array
from snooze.events.detection import FURTHER_THRESHOLDS
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import BUNDLED, DEFAULT_MODEL, is_model
from snooze.records.recording import Recording
from snooze.tasks import SIDE_TASKS, TASKS


@cache
def fallback_model() -> FrozenModel:
    """The bundled compact. An entry that was packed with another model lacks it, and then this is empty."""
    return FrozenModel([ModelFolder(BUNDLED / DEFAULT_MODEL)] if is_model(BUNDLED / DEFAULT_MODEL) else [])


@dataclass(frozen=True)
class Estimates:
    """`arousal` has a value a sample, as the .vec does. Wake and apnea have one a second.

    `side` holds those of the two that may be used, and `own_side` the model's own, usable or not.
    `source_models` names the model behind each usable output, and `unusable` says why each other one is not.
    `seconds` is how long the model itself took.
    """

    arousal: Array
    side: Mapping[str, Array]
    own_side: Mapping[str, Array]
    source_models: Mapping[str, str]
    thresholds: Mapping[str, float]
    unusable: Mapping[str, str]
    seconds: float
    # For a model whose .vec takes a sensor as it is, even when it is off: its output with that sensor absent.
    repaired_arousal: Array | None = None
    finds_reras: bool = True
    borrowed: Sequence[str] = ()
    stand_in_notes: Sequence[str] = ()

    @property
    def event_arousal(self) -> Array:
        """The arousal output that events are found in."""
        return self.arousal if self.repaired_arousal is None else self.repaired_arousal

    def notes(self, scored: Sequence[str] = ()) -> list[str]:
        """A warning for each output that is unknown, unless it is among the `scored` ones that replace it."""
        notes = [
            f"{reason}, so {TASKS[output].when_unknown}"
            for output, reason in self.unusable.items()
            if output not in scored
        ]
        if borrowed := [output for output in self.borrowed if output not in scored]:
            notes.append(
                f"the model gives no reliable {' or '.join(borrowed)} output here, "
                f"so {DEFAULT_MODEL}'s is used instead"
            )
        if not self.finds_reras:
            notes.append(
                "the model learned all arousals, so its RERAs and its RERA index include the other kinds"
            )
        return notes


def estimate(model: FrozenModel, recording: Recording) -> Estimates:
    started = time.perf_counter()
    own = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS)
    seconds, arousal, repaired_arousal = time.perf_counter() - started, own.pop("arousal"), None
    if model.ignores_sensors_off(recording):
        own = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS, repaired=True)
        repaired_arousal = own.pop("arousal")
    sources = {
        output: found for output in model.outputs if (found := model.usable_members(output, recording))
    }
    side = {output: own[output] for output in SIDE_TASKS if output in sources}

    fallback = fallback_model()
    if borrowed := [one for one in SIDE_TASKS if one not in side and fallback.usable_members(one, recording)]:
        side |= fallback.predict_outputs(recording, borrowed, per_second=SIDE_TASKS)
        sources |= {output: fallback.usable_members(output, recording) for output in borrowed}
    unusable = {output: model.why_unusable(output, recording) for output in TASKS if output not in sources}
    thresholds = {output: FrozenModel(members).threshold(output) for output, members in sources.items()}
    thresholds |= {"arousal": model.event_threshold}
    thresholds |= {
        name: FrozenModel(sources[output]).threshold(name, default=0)
        for name, output in FURTHER_THRESHOLDS.items()
        if output in sources
    }
    names = {output: FrozenModel(members).name for output, members in sources.items()}
    if "arousal" in names:
        names["arousal"] = model.name
    finds_reras = all(member.card.finds_reras for member in model.members)
    return Estimates(
        arousal,
        side,
        own,
        names,
        thresholds,
        unusable,
        seconds,
        repaired_arousal,
        finds_reras,
        borrowed,
        model.stand_in_notes(recording),
    )
