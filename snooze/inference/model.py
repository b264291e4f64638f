"""A frozen model, or an average of several, ready to predict."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from snooze import identity
from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.inference.model_folder import ModelFolder
from snooze.inference.model_names import find_models
from snooze.methods.base import AS_RECORDED
from snooze.methods.stand_ins import describe_stand_ins
from snooze.notes import Note
from snooze.records.channels import BREATHING, CHANNELS, EEG
from snooze.records.quality import usable_channels
from snooze.records.recording import Recording
from snooze.system.console import say
from snooze.system.files import StrPath

_SECONDS_OFF_THAT_MATTER = 60
_LOADING = threading.Lock()


@dataclass(frozen=True)
class FrozenModel:
    """What the package works with. `snooze.Model` is its small public face."""

    members: Sequence[ModelFolder]
    ambiguities: Sequence[str] = ()  # about which model was meant

    @classmethod
    def named(cls, request: StrPath | None = None, models: StrPath | None = None) -> "FrozenModel":
        found = find_models(request, models)
        return cls(
            [ModelFolder(location.folder, location.name) for location in found],
            [location.ambiguity for location in found if location.ambiguity],
        )

    @property
    def name(self) -> str:
        return "+".join(member.name for member in self.members)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(output for member in self.members for output in member.method.outputs))

    @property
    def channels(self) -> list[str]:
        return [name for name in CHANNELS if any(name in member.method.channels for member in self.members)]

    @property
    def event_threshold(self) -> float:
        return self.threshold("arousal")

    def threshold(self, output: str, default: float = 0.5) -> float:
        cards = [member.card for member in self.members]
        own = [
            card.event_threshold if output == "arousal" else card.side_thresholds.get(output, default)
            for card in cards
        ]
        return float(np.mean(own))

    @property
    def identity(self) -> str:
        """Differs between any two models that could give different outputs."""
        return identity.of_model(member.card for member in self.members)

    @property
    def source(self) -> "ModelSource":
        return ModelSource(
            tuple((member.folder.absolute(), member.name) for member in self.members), self.identity
        )

    def open_in_the_background(self) -> None:
        """Start opening the graphs, so that it overlaps reading a record.

        A fault shows when they are used.
        """

        def open_graphs() -> None:
            with suppress(Exception):
                for member in self.members:
                    _ = member.graphs

        threading.Thread(target=open_graphs).start()

    def was_trained_on(self, record_name: str, digest: str) -> bool:
        return any(member.card.was_trained_on(record_name, digest) for member in self.members)

    def stand_in_notes(self, recording: Recording) -> list[Note]:
        return describe_stand_ins(self.channels, recording)

    def usable_part(self, output: str, recording: Recording) -> "FrozenModel":
        """Return the average of those members whose output may be used on this recording."""
        return FrozenModel(
            [member for member in self.members if not member.unusable_reason(output, recording)]
        )

    def why_unusable(self, output: str, recording: Recording) -> str:
        """One plain clause, or nothing if the output may be used. The evidence stays on the model's card."""
        if self.usable_part(output, recording).members:
            return ""
        needed = {"wake": ("EEG", EEG), "apnea": ("breathing signal", BREATHING)}.get(output)
        if needed and not set(needed[1]) & set(usable_channels(recording.signals)):
            return f"there is no {needed[0]}"
        return (
            f"{self.name} gives no reliable {output} output with these channels (see snooze models "
            f"{self.name})"
        )

    def unreliable_notes(self, output: str, recording: Recording) -> list[Note]:
        """Warn of probabilities that are written although they cannot be relied on."""
        reason = self.why_unusable(output, recording) if output in self.outputs else ""
        return [Note(f"{reason}, so do not rely on these probabilities")] if reason else []

    def ignores_sensors_off(self, recording: Recording) -> bool:
        """Whether a member takes its sensors as they are, although one was off for long enough to matter."""
        return any(
            member.card.input_options == AS_RECORDED
            and (
                signal.drift is not None
                or (1 - signal.usable_share) * recording.duration_seconds >= _SECONDS_OFF_THAT_MATTER
            )
            for member in self.members
            for name, signal in recording.signals.items()
            if name in member.method.channels
        )

    def predict(self, recording: Recording, output: str = "arousal") -> Array:
        return self.predict_outputs(recording, [output])[output]

    def predict_outputs(
        self,
        recording: Recording,
        outputs: Sequence[str],
        *,
        per_second: Sequence[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        """The mean over the members: a value a sample, or a second for outputs named in `per_second`.

        With `repaired`, a sensor that is off is absent even for a model that would take it as it is.
        """
        if unknown := set(outputs) - set(self.outputs):
            raise UsageError(
                f"{self.name} has no output {unknown.pop()!r}; it gives {', '.join(self.outputs)}"
            )
        source_models = {output: self._contributors(output, recording) for output in outputs}
        totals: dict[str, Array] = {}
        for member in self.members:
            wanted = [output for output in outputs if member in source_models[output]]
            steps = member.steps(recording, wanted, repaired=repaired) if wanted else {}
            for output in wanted:
                count = recording.sample_count
                rate = recording.sampling_frequency
                grid = (math.ceil(recording.duration_seconds), 1) if output in per_second else (count, rate)
                values = member.method.grid.spread(steps[output], *grid)
                totals[output] = totals[output] + values if output in totals else values
        for output, total in totals.items():
            if len(source_models[output]) > 1:
                total /= len(source_models[output])
            total.clip(0, 1, out=total)
        return totals

    def _contributors(self, output: str, recording: Recording) -> list[ModelFolder]:
        """Arousal averages all members. Wake and apnea leave out unusable ones, unless all are."""
        usable = [] if output == "arousal" else list(self.usable_part(output, recording).members)
        return usable or [member for member in self.members if output in member.method.outputs]


@dataclass(frozen=True)
class ModelSource:
    """Names a model to a worker, which loads it once and refuses one that has changed meanwhile."""

    folders_and_names: tuple[tuple[Path, str], ...]
    identity: str

    def load(self) -> FrozenModel:
        with _LOADING:
            return _load_once(self)


@lru_cache(maxsize=16)
def _load_once(source: ModelSource) -> FrozenModel:
    model = FrozenModel([ModelFolder(*pair) for pair in source.folders_and_names])
    if model.identity != source.identity:
        raise SnoozeError(
            f"{model.members[0].folder}: the model changed while it was in use; run the command again"
        )
    for member in model.members:
        _ = member.graphs
    return model


def open_model(request: str | None, models: Path | None) -> FrozenModel:
    """Find the model that a command was asked for, and warn if another might have been meant."""
    model = FrozenModel.named(request, models)
    for ambiguity in model.ambiguities:
        say(f"warning: {ambiguity}")
    return model
