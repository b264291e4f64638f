"""The public face of a model."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from snooze.arrays import Array
from snooze.errors import SnoozeWarning
from snooze.frozen.model import FrozenModel
from snooze.frozen.part import Part
from snooze.records.recording import Recording
from snooze.system.files import StrPath


class Model:
    """Get one from `load_model`."""

    def __init__(self, folders: Sequence[Path] | FrozenModel) -> None:
        self._frozen = (
            folders if isinstance(folders, FrozenModel) else FrozenModel([Part(Path(one)) for one in folders])
        )

    @property
    def name(self) -> str:
        return self._frozen.name

    @property
    def outputs(self) -> tuple[str, ...]:
        """What `predict` can give: "arousal", and for some methods "wake" and "apnea"."""
        return self._frozen.outputs

    @property
    def event_threshold(self) -> float:
        return self._frozen.event_threshold

    def predict(self, recording: Recording, *, output: str = "arousal") -> Array:
        """A float32 probability for each sample. Warns about channels that needed a stand-in."""
        for note in (*self._frozen.stand_in_notes(recording), *self._frozen.objections(output, recording)):
            warnings.warn(f"{recording.name}: {note}", SnoozeWarning, stacklevel=2)
        return self._frozen.predict(recording, output)


def load_model(method: StrPath | None = None, *, models: StrPath | None = None) -> Model:
    """Load a model by its name or its folder, or "a+b" for an average.

    The defaults come from SNOOZE_METHOD and SNOOZE_MODELS, else the bundled compact model.
    """
    frozen = FrozenModel.named(method, models)
    for doubt in frozen.doubts:
        warnings.warn(doubt, SnoozeWarning, stacklevel=2)
    return Model(frozen)
