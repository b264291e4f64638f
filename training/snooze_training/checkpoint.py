"""One network's training so far, as plain arrays in one file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.scoring.counts import Counts
from snooze.system.files import atomic_file
from snooze_training.held_out import HeldOut

FORMAT_VERSION = 1
History = list[dict[str, float]]  # a step and its loss, and at a check the validation scores


@dataclass
class Checkpoint:
    """`latest` has the network's and the optimiser's variables; `best` only the network's."""

    step: int = 0
    latest: list[Array] = field(default_factory=list)
    best: list[Array] = field(default_factory=list)
    best_score: float = -np.inf
    held_out: HeldOut = field(default_factory=dict)
    history: History = field(default_factory=list)

    def save(self, path: Path) -> None:
        arrays = {
            f"{name}/{index}": value
            for name in ("latest", "best")
            for index, value in enumerate(getattr(self, name))
        }
        arrays |= {
            f"held_out/{kind}": np.stack([counts.targets, counts.others])
            for kind, counts in self.held_out.items()
        }
        arrays["history"] = np.frombuffer(json.dumps(self.history).encode(), np.uint8)
        with atomic_file(path) as temporary, temporary.open("wb") as file:
            np.savez(
                file, format_version=FORMAT_VERSION, step=self.step, best_score=self.best_score, **arrays
            )

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with np.load(path) as stored:
                arrays = dict(stored)
            version = int(arrays["format_version"])
        except (BadZipFile, EOFError, KeyError, ValueError) as error:
            raise SnoozeError(
                f"{path}: damaged checkpoint; delete it to train that network from the start"
            ) from error
        if version != FORMAT_VERSION:
            raise SnoozeError(f"{path}: unknown checkpoint format version {version}; upgrade Snooze")

        def section(name: str) -> dict[str, Array]:
            return {
                key.partition("/")[2]: value for key, value in arrays.items() if key.startswith(f"{name}/")
            }

        return cls(
            int(arrays["step"]),
            list(section("latest").values()),
            list(section("best").values()),
            float(arrays["best_score"]),
            {kind: Counts(*pair) for kind, pair in section("held_out").items()},
            read_history(path),
        )


def read_history(path: Path) -> History:
    """Empty for a checkpoint of release 0.1.0."""
    try:
        with np.load(path) as stored:
            return list(json.loads(stored["history"].tobytes()))
    except (BadZipFile, EOFError, KeyError, ValueError):
        return []
