"""Everything that a preset decides; `--set NAME=VALUE` overrides any of it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from snooze.errors import UsageError

PRESETS = ("quick", "shipped", "paper")


@dataclass(frozen=True)
class Settings:
    steps: int  # of the optimiser, for each network
    batch_size: int
    learning_rate: float
    networks: int = 1  # each has its own seed and validation records
    cosine_decay: bool = False
    weight_decay: float = 0.0
    dropout: float = 0.0
    checks: int = 10  # validations in a network's training; the best one's weights are kept
    validation_share: float = 0.1
    test_share: float = 0.0  # records kept from every network, and scored for the card
    views: int = 0  # augmented copies of a night to train on; 0 trains on it as recorded
    clip_views: int = 0  # the same for a record that is stitched from clips
    simulated_share: float = 0.3  # of the examples drawn, where real and simulated records are mixed
    teacher_share: float = 0.0  # of the arousal target, where there is a teacher
    crop_steps: int = 0  # outputs in an example of a sequence network; 0 is the whole record
    segment_stride: int = 156  # resnet-lstm: outputs from one segment's start to the next one's
    groups: int = 9  # lstm-qda: discriminants
    branch_steps: int = 0  # lstm-qda: if not 0, a group's other LSTMs take this many steps on from its first
    image: str = "distance"  # distance-cnn
    cnn: str = "first"  # distance-cnn
    seam_penalty: float = 0.0  # compact: the loss for a squared rise in the logit at seams between clips
    jitter: float = 0.0  # compact: the size of random changes to its inputs

    def identity(self) -> dict[str, Any]:
        """What names a run. A setting that older releases lack counts only if used, so their runs resume."""
        return {name: value for name, value in asdict(self).items() if value or name not in _ADDED_LATER}

    def overridden(self, texts: Mapping[str, str]) -> "Settings":
        return replace(self, **{name: _parse(name, text) for name, text in texts.items()})


_ADDED_LATER = ("seam_penalty", "jitter")
_CHOICES = {"image": ("distance", "cwt"), "cnn": ("first", "second"), "cosine_decay": ("true", "false")}
_FROM_ONE = ("steps", "batch_size", "networks", "checks", "segment_stride", "groups")


def _parse(name: str, text: str) -> Any:
    kinds: dict[str, Any] = {field.name: field.type for field in fields(Settings)}
    if name not in kinds:
        raise UsageError(f"unknown setting {name!r}; the settings are {', '.join(kinds)}")
    if name in _CHOICES:
        if text not in _CHOICES[name]:
            raise UsageError(f"{name} is {text!r}; it must be {' or '.join(_CHOICES[name])}")
        return text == "true" if kinds[name] is bool else text
    lowest, limit = int(name in _FROM_ONE), 1 if kinds[name] is float else math.inf
    try:
        if lowest <= (value := kinds[name](text)) < limit:
            return value
    except ValueError:
        pass
    wanted = "a number from 0 to under 1" if kinds[name] is float else f"a whole number from {lowest}"
    raise UsageError(f"{name} is {text!r}; it must be {wanted}")
