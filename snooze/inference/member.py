"""One part of a model: a folder of networks, a user's own code, or a folder of somebody's answers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import SnoozeError
from snooze.inference.card import CARD_NAME, Card, unusable_reason
from snooze.records.channels import CHANNELS, EEG
from snooze.records.quality import usable_channels
from snooze.records.recording import Recording
from snooze.system.pointers import refuse_pointer


class Member(ABC):
    """What `a+b` averages."""

    needs_signals = True

    def __init__(self, folder: Path, name: str, card: Card) -> None:
        self.folder = folder
        self.name = name
        self.card = card

    @property
    def outputs(self) -> tuple[str, ...]:
        return ("arousal",)

    @property
    def channels(self) -> Sequence[str]:
        """Those that it is known to use, so that a night without one deserves a warning."""
        return ()

    @property
    def files(self) -> list[Path]:
        """Those that it is read from, whatever the night."""
        return [self.folder / name for name in (CARD_NAME, *self.card.files, *self.card.training_files)]

    def open(self) -> None:  # noqa: B027
        """Do now whatever must be done before the first prediction."""

    @abstractmethod
    def predict(
        self,
        recording: Recording,
        outputs: Sequence[str],
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        """Return a new float32 array for each output, by the sample or, in `per_second`, by the second."""

    def notes(self, recording: Recording) -> list[Note]:
        """Warn of anything that is peculiar to this member on this night."""
        return []

    def unusable_reason(self, output: str, recording: Recording) -> str:
        """Say why the output must not be used on this recording, or nothing if it may be."""
        if output not in self.outputs:
            return "does not exist"
        usable = usable_channels(self.without_denied(recording).signals)
        used = [name for name in usable if name in (self.channels or CHANNELS) or name in EEG]
        return unusable_reason(self.card, output, used)

    def without_denied(self, recording: Recording) -> Recording:
        """Leave out the channels that were kept from it in training."""
        if not self.card.denied_channels:
            return recording
        signals = {
            name: signal
            for name, signal in recording.signals.items()
            if name not in self.card.denied_channels
        }
        return replace(recording, signals=signals)

    def read_checked(self, name: str, sha256: str) -> bytes:
        """Read one of the files that its card lists."""
        path = self.folder / name
        refuse_pointer(path)
        if not path.is_file():
            raise SnoozeError(f"{path}: not found, though {CARD_NAME} lists it; restore the model folder")
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != sha256:
            raise SnoozeError(
                f"{path}: damaged (its SHA-256 differs from {CARD_NAME}); restore the model folder"
            )
        return content
