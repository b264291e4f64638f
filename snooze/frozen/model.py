"""A frozen model, or an average of several, ready to predict."""

import hashlib
import threading
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, SnoozeWarning, UsageError, reading
from snooze.frozen.card import CARD_NAME, read_card
from snooze.frozen.folders import model_folders
from snooze.frozen.graphs import open_graph
from snooze.methods.base import Graphs
from snooze.methods.registry import METHODS, get_method
from snooze.methods.stand_ins import describe_stand_ins, source_of
from snooze.records.recording import CHANNELS, Recording
from snooze.system.files import StrPath, digest
from snooze.system.threads import thread_map


class FrozenMethod:
    """One model folder, checked against its card."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.card = folder, read_card(folder)
        card_path = folder / CARD_NAME
        if self.card.method not in METHODS:
            raise SnoozeError(
                f"{card_path}: unknown method {self.card.method!r}; this release has {', '.join(METHODS)}"
            )
        self.method = get_method(self.card.method)
        understood = all(
            value in self.method.options.get(key, ()) for key, value in self.card.input_options.items()
        )
        if self.card.input_version != self.method.input_version or not understood:
            raise SnoozeError(
                f"{card_path}: made for input version {self.card.input_version} "
                f"{self.card.input_options or ''}, "
                f"but this release prepares version {self.method.input_version}; upgrade Snooze"
            )
        self._contents = {name: self._read_checked(name) for name in self.card.files}

    def _read_checked(self, name: str) -> bytes:
        path = self.folder / name
        if not path.is_file():
            raise SnoozeError(f"{path}: not found, though {CARD_NAME} lists it; restore the model folder")
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != self.card.files[name]:
            raise SnoozeError(
                f"{path}: damaged (its SHA-256 differs from {CARD_NAME}); restore the model folder"
            )
        return content

    @cached_property
    def graphs(self) -> Graphs:
        with reading(self.folder, "ONNX graphs"):
            opened = thread_map(open_graph, self._contents.values())
        return {Path(name).stem: graph for name, graph in zip(self._contents, opened, strict=True)}

    def can_read(self, recording: Recording) -> bool:
        return any(source_of(channel, recording) for channel in self.method.channels)

    def steps(self, recording: Recording) -> Array:
        """(steps, outputs) on the method's own grid."""
        if not self.can_read(recording):
            raise SnoozeError(
                f"{recording.name}: {self.method.name} needs one of {', '.join(self.method.channels)}, "
                "and the "
                f"record has {', '.join(recording.signals)}; use --channel NAME=LABEL or another method"
            )
        steps = self.method.infer(self.method.prepare(recording, self.card.input_options), self.graphs)
        if not np.isfinite(steps).all():
            raise SnoozeError(
                f"{recording.name}: {self.method.name} gave no finite output; check the signals' gains"
            )
        return steps.clip(0, 1)


class Model:
    """Get one from `load_model`."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._parts = [FrozenMethod(folder) for folder in folders]

    @property
    def name(self) -> str:
        return "+".join(part.method.name for part in self._parts)

    @property
    def outputs(self) -> tuple[str, ...]:
        """What `predict` can give: "arousal", and for some methods "wake" and "apnea"."""
        return tuple(dict.fromkeys(output for part in self._parts for output in part.method.outputs))

    @property
    def event_threshold(self) -> float:
        return float(np.mean([part.card.event_threshold for part in self._parts]))

    def predict(self, recording: Recording, *, output: str = "arousal") -> Array:
        """A float32 probability for each sample. Warns about channels that needed a stand-in."""
        for note in stand_in_notes(self, recording):
            warnings.warn(f"{recording.name}: {note}", SnoozeWarning, stacklevel=2)
        return predict_outputs(self, recording, [output])[output]


def load_model(method: str | None = None, *, models: StrPath | None = None) -> Model:
    """Load `method`, or "a+b" for an average, from a folder laid out like models/.

    The defaults come from SNOOZE_METHOD and SNOOZE_MODELS, else the bundled compact model.
    """
    return Model(model_folders(method, models))


# The rest of the package uses these functions; Model itself stays small because it is public.


def parts_of(model: Model) -> list[FrozenMethod]:
    return model._parts


def predict_outputs(
    model: Model, recording: Recording, outputs: Sequence[str] = ("arousal",)
) -> dict[str, Array]:
    """Each output averaged over the parts that have it."""
    if unknown := set(outputs) - set(model.outputs):
        raise UsageError(f"{model.name} has no output {unknown.pop()!r}; it gives {', '.join(model.outputs)}")
    totals: dict[str, Array] = {}
    for part in parts_of(model):
        wanted = [output for output in outputs if output in part.method.outputs]
        steps = part.steps(recording) if wanted else np.empty(0)
        for output in wanted:
            column = steps[:, part.method.outputs.index(output)]
            values = part.method.grid.spread(column, recording.sample_count, recording.sampling_frequency)
            totals[output] = totals[output] + values if output in totals else values
    for output, total in totals.items():
        total /= sum(output in part.method.outputs for part in parts_of(model))
        total.clip(0, 1, out=total)
    return totals


def channels_used(model: Model) -> list[str]:
    return [name for name in CHANNELS if any(name in part.method.channels for part in parts_of(model))]


def stand_in_notes(model: Model, recording: Recording) -> list[str]:
    return describe_stand_ins(channels_used(model), recording)


def identity(model: Model) -> str:
    """Differs between any two models that could give different outputs."""
    return digest([asdict(part.card) for part in parts_of(model)])


@dataclass(frozen=True)
class ModelSource:
    """Names a model to a worker, which loads it once and refuses one that has changed meanwhile."""

    folders: tuple[Path, ...]
    identity: str

    @classmethod
    def of(cls, model: Model) -> "ModelSource":
        return cls(tuple(part.folder.absolute() for part in parts_of(model)), identity(model))

    def load(self) -> Model:
        with _LOADING:
            return _load_once(self)


_LOADING = threading.Lock()


@lru_cache(maxsize=16)
def _load_once(source: ModelSource) -> Model:
    model = Model(source.folders)
    if identity(model) != source.identity:
        raise SnoozeError(
            f"{source.folders[0]}: the model changed while it was in use; run the command again"
        )
    for part in parts_of(model):
        _ = part.graphs
    return model
