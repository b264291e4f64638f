"""What a method is, at run time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from snooze.common.arrays import Array, ceil_div, slices
from snooze.errors import ModelError
from snooze.records.channels import RATE
from snooze.records.recording import Recording
from snooze.system.threads import thread_map

Graph = Callable[..., Array]
Graphs = Mapping[str, Graph]
Options = Mapping[str, str]
# The winner's program takes each sensor as it is, even the 0 % that an oximeter gives with its probe off.
AS_RECORDED = {"saturation": "as-recorded"}


@dataclass(frozen=True)
class Grid:
    """Step k of a network's output is about the `window` samples from k * hop, at 200 Hz.

    A sample takes the mean of the windows that cover it or, with `interpolate`, a straight line
    between their centres. `window` is a multiple of `hop`.
    """

    window: int
    hop: int
    interpolate: bool = False

    def step_count(self, length: int) -> int:
        return 1 + ceil_div(max(length - self.window, 0), self.hop)

    def spread(self, steps: Array, sample_count: int, sampling_frequency: float = RATE) -> Array:
        """A value for each of a record's own samples."""
        steps = steps.astype(np.float32)
        if self.interpolate:
            return self._interpolated(steps, sample_count, sampling_frequency)
        cover = np.ones(self.window // self.hop)
        blocks = (np.convolve(steps, cover) / np.convolve(np.ones(len(steps)), cover)).astype(np.float32)
        if sampling_frequency == RATE:
            return np.repeat(blocks, self.hop)[:sample_count]
        block_of_sample = np.arange(sample_count) * (RATE / sampling_frequency) // self.hop
        return blocks.take(block_of_sample.astype(np.intp), mode="clip")

    def _interpolated(self, steps: Array, sample_count: int, sampling_frequency: float) -> Array:
        if sampling_frequency != RATE or self.window != self.hop or self.hop % 2:
            times = (np.arange(sample_count) + 0.5) * (RATE / sampling_frequency)
            return np.interp(times, np.arange(len(steps)) * self.hop + self.window / 2, steps).astype(
                np.float32
            )
        held = np.pad(steps, 1, mode="edge")
        lines = np.diff(held)[:, None] * ((np.arange(self.hop, dtype=np.float32) + 0.5) / self.hop)
        lines += held[:-1, None]
        return lines.ravel()[self.hop // 2 :][:sample_count]


def mean_of_graphs(inputs: Array, graphs: Graphs, *, batch_size: int = 256) -> Array:
    """Run every graph over the rows of `inputs` and average them."""

    def run(rows: slice) -> Array:
        return np.mean([graph(inputs[rows]) for graph in graphs.values()], axis=0)

    return np.concatenate(thread_map(run, slices(len(inputs), batch_size)))


@dataclass(frozen=True)
class Method:
    """`prepare` gives `rows_per_step` rows for each step of `grid`; `infer` gives (steps, outputs).

    Training calls the same `prepare`. Raise `input_version` whenever its result changes meaning.
    `options` lists the choices that a model's card may make about its input, the default first.
    `earlier` holds the method for each other input version that a card may name, so that its model runs.
    `arousal_alone` is a quicker form of it, for when no other output is wanted.
    """

    name: str
    channels: tuple[str, ...]
    grid: Grid
    prepare: Callable[[Recording, Options], Array]
    infer: Callable[[Array, Graphs], Array] = mean_of_graphs
    input_version: int = 1
    rows_per_step: int = 1
    outputs: tuple[str, ...] = ("arousal",)
    options: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    earlier: tuple["Method", ...] = ()
    arousal_alone: "Method | None" = None


def prepare_inputs(method: Method, recording: Recording, options: Options) -> Array:
    """Call a method's `prepare` without the night's labels, and check what it gives."""
    inputs = np.asarray(method.prepare(recording.without_labels(), options))
    rows = method.grid.step_count(recording.signal_length) * method.rows_per_step
    if len(inputs.shape) < 1 or abs(len(inputs) - rows) > method.rows_per_step:
        raise ModelError(
            f"{recording.name}: prepare() of {method.name} gave the shape {inputs.shape}, and its "
            f"grid needs {rows} rows"
        )
    return inputs
