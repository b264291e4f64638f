"""The training loop: validation, the best checkpoint, and resuming."""

import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.records.provenance import SIMULATED
from snooze.system.cluster import is_cancelled
from snooze.system.console import progress, say
from snooze.system.threads import thread_count
from snooze_training.data.example import Example
from snooze_training.data.sampling import Batch, StepSampler
from snooze_training.data.splits import Split
from snooze_training.frameworks import Network, keras, tf, uses_gpu
from snooze_training.recipe import Recipe, at_least_two
from snooze_training.runs import checkpoint
from snooze_training.runs.checkpoint import Checkpoint
from snooze_training.runs.device_check import compare_with_cpu
from snooze_training.settings import CommonSettings
from snooze_training.validation import HeldOut, count_held_out

_SECONDS_BETWEEN_SAVES = 30
_SECONDS_OF_MEASURING = 2
_STEPS_MEASURED = 10
_HISTORY_ROWS = 200
_MOST_READERS = 4


def _values(variables: Sequence[Any]) -> list[Array]:
    return [np.array(variable.numpy()) for variable in variables]


def _learning_rate(settings: CommonSettings) -> Any:
    if not settings.cosine_decay:
        return settings.learning_rate
    rate = settings.learning_rate
    warm_up = max(1, settings.steps // 20)
    return keras.optimizers.schedules.CosineDecay(
        rate / 20, max(1, settings.steps - warm_up), alpha=0.02, warmup_target=rate, warmup_steps=warm_up
    )


def _gradient_step(recipe: Recipe, network: Network, optimizer: Any, inputs: Any, targets: Any) -> Any:
    weights = network.trainable_variables
    with tf.GradientTape() as tape:
        loss = recipe.loss(targets, network(inputs, training=True)) + sum(network.losses)
    optimizer.apply(tape.gradient(loss, weights), weights)
    return loss


def new_network(recipe: Recipe, settings: CommonSettings, seed: tuple[int, int]) -> Network:
    """A network whose random values depend on the seed alone."""
    number = int(np.random.default_rng(seed).integers(2**31))
    with (
        # Seeding TensorFlow too would throw away every compiled step.
        mock.patch.object(tf.random, "set_seed"),
        # Keras takes its seeds from Python's shared generator, from which a Dask worker's threads also draw.
        # It has no public way to take them from another.
        mock.patch("keras.src.random.seed_generator.python_random", random.Random(number)),
    ):
        keras.utils.set_random_seed(number)
        return recipe.network(settings)


def read_ahead(batch: Callable[[int], Batch], steps: range) -> Iterator[Batch]:
    """Batches in order, made on several threads so that a fast device does not wait for them."""
    readers = min(thread_count(), _MOST_READERS)
    pool = ThreadPoolExecutor(readers)
    try:
        waiting = deque(pool.submit(batch, step) for step in steps[: readers + 1])
        for step in steps[readers + 1 :]:
            waiting.append(pool.submit(batch, step))
            yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Trainer:
    """Trains any number of networks through one compiled step."""

    def __init__(self, recipe: Recipe, settings: CommonSettings) -> None:
        self._recipe = recipe
        self._settings = settings
        self._is_device_checked = False
        self._network = recipe.network(settings)
        optimizer = recipe.optimizer(_learning_rate(settings), settings)
        optimizer.build(self._network.trainable_variables)
        self._new_optimizer = _values(optimizer.variables)
        self._variables = [*self._network.variables, *optimizer.variables]
        self.step = tf.function(
            lambda inputs, targets: _gradient_step(recipe, self._network, optimizer, inputs, targets),
            input_signature=[tf.TensorSpec(shape) for shape in recipe.batch_shapes] or None,
            jit_compile=recipe.compiles_with_xla(),
            reduce_retracing=True,
            autograph=False,
        )

    @property
    def checkpoint_bytes(self) -> int:
        return 4 * sum(math.prod(variable.shape) for variable in [*self._variables, *self._network.variables])

    def batches(self, examples: Sequence[Example], seed: tuple[int, int], steps: range) -> Any:
        """A batch depends on its step alone, so a resumed run ends where an unbroken one would."""
        sample = self._recipe.sampler(examples, self._settings)

        def batch(step: int) -> Batch:
            if isinstance(sample, StepSampler):
                inputs, targets = sample.batch(seed, step)
            else:
                inputs, targets = sample(np.random.default_rng([*seed, step]))
            if self._recipe.compiles_with_xla():
                return inputs, targets
            return at_least_two(self._network, inputs), at_least_two(self._network, targets)

        return closing(read_ahead(batch, steps))

    def seconds_a_step(self, examples: Sequence[Example], *, is_timed: bool = True) -> float:
        """Take a step, which compiles, and then time a few more. Training starts afresh afterwards."""
        ends = []
        timed_steps = min(self._settings.steps, _STEPS_MEASURED) if is_timed else 0
        with self.batches(examples, (0, 0), range(1 + timed_steps)) as batches:
            for batch in batches:
                float(self.step(*batch))
                ends.append(time.perf_counter())
                if ends[-1] - ends[0] > _SECONDS_OF_MEASURING:
                    break
        return float(np.median(np.diff(ends))) if is_timed else math.nan

    def seconds_to_validate(self, example: Example) -> float:
        for _ in range(2):  # the first time compiles
            started = time.perf_counter()
            self._recipe.predict(self._network, example.inputs())
        return time.perf_counter() - started

    def train(
        self,
        split: Split,
        seed: tuple[int, int],
        path: Path,
        title: str,
        start: Mapping[str, Array] | None = None,
    ) -> None:
        """Train one network from random values or from `start`, or go on from its checkpoint at `path`."""
        if path.is_file():
            state = Checkpoint.load(path)
            say(f"{title}: resuming from step {state.step}")
        else:
            network = new_network(self._recipe, self._settings, seed)
            if start:
                self._recipe.load_weights(network, start)
            state = Checkpoint(latest=_values(network.variables) + self._new_optimizer)
        state.restore_latest(self._variables, path)
        self._run(state, split, seed, path, title)

    def _run(self, state: Checkpoint, split: Split, seed: tuple[int, int], path: Path, title: str) -> None:
        steps = self._settings.steps
        count = self._settings.validation_runs
        validated_steps = {round(steps * (run + 1) / count) for run in range(count)}
        examples = [copy for record in split.train for copy in record.augmented_copies]
        if uses_gpu() and not self._is_device_checked:
            with self.batches(examples, seed, range(1)) as batches:
                compare_with_cpu(self._recipe, self._settings, next(batches))
            self._is_device_checked = True
        losses = []
        saved = time.monotonic()
        with (
            progress(title, steps, state.step) as advance,
            self.batches(examples, seed, range(state.step, steps)) as batches,
        ):
            for batch in batches:
                started = time.monotonic()
                losses.append(float(self.step(*batch)))
                if not np.isfinite(losses[-1]):
                    raise SnoozeError(
                        f"{title}: the loss is not finite at step {state.step}; "
                        "lower learning_rate with --set"
                    )
                state.step += 1
                advance()
                if state.step in validated_steps or state.step % max(steps // _HISTORY_ROWS, 1) == 0:
                    state.history.append({"step": state.step, "loss": round(float(np.mean(losses)), 6)})
                    losses.clear()
                if state.step in validated_steps:
                    say(
                        f"{title}: step {state.step}, loss "
                        f"{state.history[-1]['loss']:.4f}{self._validate(state, split)}"
                    )
                # Saved if the next step would end too late, and before a validation run, which may be long.
                now = time.monotonic()
                limit = _SECONDS_BETWEEN_SAVES / (30 if state.step + 1 in validated_steps else 1)
                must_stop = is_cancelled()
                if must_stop or state.step in validated_steps or (now - saved) + (now - started) > limit:
                    state.latest = _values(self._variables)
                    state.save(path)
                    checkpoint.write_table(path.parent)
                    saved = time.monotonic()
                if must_stop:
                    raise SnoozeError(f"{title}: stopped at step {state.step}, which its checkpoint holds")

    def _validate(self, state: Checkpoint, split: Split) -> str:
        recipe = self._recipe
        records = split.validation[: self._settings.validation_records or None]
        held_out = count_held_out(partial(recipe.predict, self._network), records, recipe.task)
        score = self._score(held_out)
        # With one validation run nothing is chosen: an extended run then keeps its last weights too.
        is_best = score >= state.best_score or self._settings.validation_runs == 1
        if is_best:
            state.best = _values(self._network.variables)
            state.best_score = score
            state.held_out = held_out
        scores = {kind: counts.auprc for kind, counts in held_out.items() if counts.has_both_classes}
        state.history[-1] |= {
            f"validation AUPRC on {kind}": round(score, 6) for kind, score in scores.items()
        }
        return "".join(f", validation AUPRC {score:.3f} on {kind}" for kind, score in scores.items()) + (
            " (best)" if is_best else ""
        )

    def _score(self, held_out: HeldOut) -> float:
        """Kinds of data count as in training. With nothing to judge by, the latest checkpoint wins."""
        share = self._settings.simulated_share
        scored = [
            (counts.auprc, share if kind == SIMULATED else 1 - share) for kind, counts in held_out.items()
        ]
        return sum(auprc * (weight + 1e-6) for auprc, weight in scored if np.isfinite(auprc))
