"""A model's three outputs on one night, with compact's in place of any that it lacks."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.common.tasks import SIDE_TASKS, TASKS
from snooze.inference.card import read_card
from snooze.inference.model import FrozenModel
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import BUNDLED, DEFAULT_MODEL, is_model
from snooze.metrics.detection import FURTHER_THRESHOLDS
from snooze.records.recording import Recording


@cache
def fallback_model() -> FrozenModel:
    """Return the bundled compact.

    An entry that was packed with another model lacks it, and gets an empty one.
    """
    folder = BUNDLED / DEFAULT_MODEL
    return FrozenModel([ModelFolder(folder)] if is_model(folder) and not read_card(folder).code else [])


@dataclass(frozen=True)
class Estimates:
    """What a model says of one night.

    Attributes:
        model: Its name.
        arousal: A value for each sample, as in the .vec.
        side: Those of wake and apnea that may be used, a value a second.
        source_models: The name of the model behind each usable output.
        unchecked_side: The wake and apnea that the model itself gave, usable or not.
        unusable: Why each other output cannot be used.
        seconds: How long the model itself took.
        repaired_arousal: For a model that takes a sensor as it is even when it is off, its output without it.
        borrowed: The outputs that are compact's, since the model has no usable one.
    """

    model: str
    arousal: Array
    side: Mapping[str, Array]
    source_models: Mapping[str, str]
    thresholds: Mapping[str, float]
    unchecked_side: Mapping[str, Array] = field(default_factory=dict)
    unusable: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    repaired_arousal: Array | None = None
    finds_reras: bool = True
    borrowed: Sequence[str] = ()
    stand_in_notes: Sequence[Note] = ()

    @classmethod
    def of_no_model(cls) -> "Estimates":
        """For a night that is made of its scoring and its review alone."""
        return cls("", np.zeros(0), {}, {}, {"arousal": 1.0})

    @property
    def event_arousal(self) -> Array:
        """The arousal output that events are found in."""
        return self.arousal if self.repaired_arousal is None else self.repaired_arousal

    def notes(self, scored: Collection[str] = ()) -> list[Note]:
        """Warn of each output that is unknown, unless it is among the `scored` ones that replace it."""
        texts = [
            f"{reason}, so {TASKS[output].when_unknown}"
            for output, reason in self.unusable.items()
            if output not in scored
        ]
        if borrowed := [output for output in self.borrowed if output not in scored]:
            texts.append(
                f"the model gives no reliable {' or '.join(borrowed)} output here, "
                f"so {DEFAULT_MODEL}'s is used instead"
            )
        if not self.finds_reras:
            texts.append(
                "the model learned all arousals, so its RERAs and its RERA index include the other kinds"
            )
        return list(map(Note, texts))


def estimate(model: FrozenModel, recording: Recording, *, borrows: bool = True) -> Estimates:
    """Run a model on a night. If it `borrows`, compact gives whichever of wake and apnea it cannot."""
    started = time.perf_counter()
    outputs = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS)
    seconds = time.perf_counter() - started
    arousal = outputs.pop("arousal")
    repaired_arousal = None
    if model.ignores_sensors_off(recording):
        outputs = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS, repaired=True)
        repaired_arousal = outputs.pop("arousal")

    sources = usable_sources(model, recording)
    side = {output: outputs[output] for output in SIDE_TASKS if output in sources}
    lenders = _lenders(sources, recording) if borrows else {}
    if lenders:
        side |= fallback_model().predict_outputs(recording, list(lenders), per_second=SIDE_TASKS)
    sources |= lenders
    return Estimates(
        model.name,
        arousal,
        side,
        {output: source.name for output, source in sources.items()},
        _thresholds(sources) | {"arousal": model.event_threshold},
        unchecked_side=outputs,
        unusable={output: model.why_unusable(output, recording) for output in TASKS if output not in sources},
        seconds=seconds,
        repaired_arousal=repaired_arousal,
        finds_reras=all(member.card.finds_reras for member in model.members),
        borrowed=list(lenders),
        stand_in_notes=model.stand_in_notes(recording),
    )


def usable_sources(model: FrozenModel, recording: Recording) -> dict[str, FrozenModel]:
    """Give the members behind each output that may be used. The arousal output is always all of theirs."""
    sources = {}
    for output in model.outputs:
        part = model.usable_part(output, recording)
        if part.members:
            sources[output] = model if output == "arousal" else part
    return sources


def _lenders(sources: Collection[str], recording: Recording) -> dict[str, FrozenModel]:
    """Give compact for each of wake and apnea that has no source, if it can tell them on this night."""
    if not recording.signals:
        return {}
    lacking = [output for output in SIDE_TASKS if output not in sources]
    return {
        output: fallback_model()
        for output in lacking
        if fallback_model().usable_part(output, recording).members
    }


def _thresholds(sources: Mapping[str, FrozenModel]) -> dict[str, float]:
    thresholds = {output: source.threshold(output) for output, source in sources.items()}
    for name, output in FURTHER_THRESHOLDS.items():
        if output in sources:
            thresholds[name] = sources[output].threshold(name, default=0)
    return thresholds
