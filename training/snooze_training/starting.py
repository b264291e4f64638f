"""The trained model that fine-tuning starts from."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snooze.arrays import Array
from snooze.cli.common import open_model
from snooze.errors import SnoozeError, UsageError
from snooze.frozen.folders import is_model
from snooze.frozen.part import Part
from snooze.frozen.storing import TrainingWeights, read_training_weights
from snooze.system.files import digest


@dataclass(frozen=True)
class StartingModel:
    part: Part
    weights: TrainingWeights

    @classmethod
    def open(cls, request: str, method: str, output: Path | None) -> "StartingModel":
        """A name that no other model has may be that of one in `output`, the folder being written."""
        try:
            part, *others = open_model(request, None).parts
        except SnoozeError:
            if not (output and "/" not in request and is_model(output / request)):
                raise
            part, others = Part(output / request), []
        if others:
            raise UsageError(f"--init takes one model, and {request} is an average")
        if part.method.name != method:
            raise UsageError(
                f"{request} is a {part.method.name} model; fit {part.method.name} to start from it"
            )
        return cls(part, read_training_weights(part))

    @property
    def identity(self) -> str:
        return digest(self.part.card.training_files)

    def networks(self, prefix: str) -> list[Mapping[str, Array]]:
        return [weights for name, weights in self.weights.items() if name.rstrip("0123456789") == prefix]

    def inherited_settings(self) -> dict[str, Any]:
        card = self.part.card
        defaults = {name: choices[0] for name, choices in self.part.method.options.items()}
        return card.settings | defaults | card.input_options | {"networks": len(self.networks("network"))}
