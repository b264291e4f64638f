"""Labelled nights as a sequence that reads each one when it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.methods.base import Method, prepare_inputs
from snooze.records.channels import RATE
from snooze.records.recording import Recording


@dataclass(frozen=True, repr=False)
class Nights(Sequence[Any]):
    """Holds only paths, so it takes no memory to speak of and can be sent to a DataLoader's workers."""

    paths: Sequence[Path]
    read: Callable[[Path], Any]

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return replace(self, paths=self.paths[index])
        return self.read(self.paths[index])

    def __iter__(self) -> Iterator[Any]:
        # Sequence's own would take an IndexError in reading a night for the end of the nights.
        return map(self.read, self.paths)

    def __repr__(self) -> str:
        return f"<{len(self)} labelled nights>"


def inputs_and_labels(method: Method, recording: Recording) -> tuple[Array, Array]:
    """Prepare a night for a method, with a label for each step: whichever of 1, 0 and -1 most of it has."""
    assert recording.labels
    inputs = prepare_inputs(method, recording, {})
    scale = recording.sampling_frequency / RATE
    starts = np.arange(len(inputs) // method.rows_per_step) * method.grid.hop
    edges = (
        np.rint(scale * np.stack([starts, starts + method.grid.window]))
        .astype(int)
        .clip(0, recording.sample_count)
    )
    samples = []
    for label in (1, 0, -1):
        totals = np.r_[0, np.cumsum(recording.labels.arousals == label, dtype=np.int32)]
        samples.append(totals[edges[1]] - totals[edges[0]])
    return inputs, (1 - np.argmax(samples, axis=0)).astype(np.int8)
