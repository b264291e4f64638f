"""The model that fine-tuning starts from. Opening it needs no TensorFlow."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, UsageError
from snooze.inference import model_identity
from snooze.inference.model import open_model
from snooze.inference.model_folder import ModelFolder, TrainingWeights, read_training_weights
from snooze.inference.model_names import is_model


@dataclass(frozen=True)
class StartingModel:
    member: ModelFolder
    weights: TrainingWeights

    @classmethod
    def open(cls, request: str, method: str, output: Path | None) -> "StartingModel":
        """A name that no other model has may be that of one in `output`, the folder being written."""
        try:
            member, *others = open_model(request, None).members
        except SnoozeError:
            if not (output and "/" not in request and is_model(output / request)):
                raise
            member = ModelFolder(output / request)
            others = []
        if others:
            raise UsageError(f"--init takes one model, and {request} is an average")
        if not isinstance(member, ModelFolder):
            raise UsageError(f"{request} has no Keras networks for training to start from")
        if member.method.name != method:
            raise UsageError(
                f"{request} is a {member.method.name} model; fit {member.method.name} to start from it"
            )
        return cls(member, read_training_weights(member))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker opens the folder itself."""
        return _reopen, (self.member.folder.absolute(), self.member.name)

    @property
    def identity(self) -> str:
        return model_identity.of_training_weights(self.member.card)

    def networks(self, prefix: str) -> list[Mapping[str, Array]]:
        return [weights for name, weights in self.weights.items() if name.rstrip("0123456789") == prefix]

    def inherited_settings(self) -> dict[str, Any]:
        card = self.member.card
        defaults = {name: choices[0] for name, choices in self.member.method.options.items()}
        return card.settings | defaults | card.input_options | {"networks": len(self.networks("network"))}


def _reopen(folder: Path, name: str) -> StartingModel:
    member = ModelFolder(folder, name)
    return StartingModel(member, read_training_weights(member))
