"""A frozen model, or an average of several, ready to predict."""

import math
import threading
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.frozen.folders import find_models
from snooze.frozen.part import Part
from snooze.methods.stand_ins import describe_stand_ins
from snooze.records.recording import CHANNELS, Recording
from snooze.system.files import StrPath, digest


@dataclass(frozen=True)
class FrozenModel:
    """What the package works with. `snooze.Model` is its small public face."""

    parts: Sequence[Part]
    doubts: Sequence[str] = ()  # about which model was meant

    @classmethod
    def named(cls, request: StrPath | None = None, models: StrPath | None = None) -> "FrozenModel":
        found = find_models(request, models)
        return cls([Part(one.folder, one.name) for one in found], [one.doubt for one in found if one.doubt])

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.parts)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(output for part in self.parts for output in part.method.outputs))

    @property
    def channels(self) -> list[str]:
        return [name for name in CHANNELS if any(name in part.method.channels for part in self.parts)]

    @property
    def event_threshold(self) -> float:
        return self.threshold("arousal")

    def threshold(self, output: str) -> float:
        cards = [part.card for part in self.parts]
        own = [
            card.event_threshold if output == "arousal" else card.side_thresholds.get(output, 0.5)
            for card in cards
        ]
        return float(np.mean(own))

    @property
    def identity(self) -> str:
        """Differs between any two models that could give different outputs."""
        return digest([asdict(part.card) for part in self.parts])

    @property
    def source(self) -> "ModelSource":
        return ModelSource(tuple((part.folder.absolute(), part.name) for part in self.parts), self.identity)

    def stand_in_notes(self, recording: Recording) -> list[str]:
        return describe_stand_ins(self.channels, recording)

    def parts_for(self, output: str, recording: Recording) -> list[Part]:
        """Those whose output may be used on this recording."""
        return [part for part in self.parts if not part.objection(output, recording)]

    def objections(self, output: str, recording: Recording) -> list[str]:
        found = (
            (part, part.objection(output, recording)) for part in self.parts if output in part.method.outputs
        )
        return [f"{part.name}'s {output} output {why}" for part, why in found if why]

    def predict(self, recording: Recording, output: str = "arousal") -> Array:
        return self.predict_outputs(recording, [output])[output]

    def predict_outputs(
        self, recording: Recording, outputs: Sequence[str], *, per_second: Sequence[str] = ()
    ) -> dict[str, Array]:
        """The mean over the parts: a value a sample, or a second for outputs named in `per_second`."""
        if unknown := set(outputs) - set(self.outputs):
            raise UsageError(
                f"{self.name} has no output {unknown.pop()!r}; it gives {', '.join(self.outputs)}"
            )
        givers = {output: self._givers(output, recording) for output in outputs}
        totals: dict[str, Array] = {}
        for part in self.parts:
            wanted = [output for output in outputs if part in givers[output]]
            steps = part.steps(recording, wanted) if wanted else {}
            for output in wanted:
                count, rate = recording.sample_count, recording.sampling_frequency
                grid = (math.ceil(recording.duration_seconds), 1) if output in per_second else (count, rate)
                values = part.method.grid.spread(steps[output], *grid)
                totals[output] = totals[output] + values if output in totals else values
        for output, total in totals.items():
            if len(givers[output]) > 1:
                total /= len(givers[output])
            total.clip(0, 1, out=total)
        return totals

    def _givers(self, output: str, recording: Recording) -> list[Part]:
        """Arousal is always the mean of all parts. Wake and apnea leave out unusable ones, unless all are."""
        usable = [] if output == "arousal" else self.parts_for(output, recording)
        return usable or [part for part in self.parts if output in part.method.outputs]


@dataclass(frozen=True)
class ModelSource:
    """Names a model to a worker, which loads it once and refuses one that has changed meanwhile."""

    folders_and_names: tuple[tuple[Path, str], ...]
    identity: str

    def load(self) -> FrozenModel:
        with _LOADING:
            return _load_once(self)


_LOADING = threading.Lock()


@lru_cache(maxsize=16)
def _load_once(source: ModelSource) -> FrozenModel:
    model = FrozenModel([Part(*pair) for pair in source.folders_and_names])
    if model.identity != source.identity:
        raise SnoozeError(
            f"{model.parts[0].folder}: the model changed while it was in use; run the command again"
        )
    for part in model.parts:
        _ = part.graphs
    return model
