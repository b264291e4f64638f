"""The training loop: validation, the best checkpoint, and resuming."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from snooze.arrays import Array
from snooze.cli.common import say
from snooze.cli.progress import progress
from snooze.errors import SnoozeError
from snooze.records.provenance import SIMULATED
from snooze_training.checkpoint import Checkpoint
from snooze_training.data.sampling import Batch
from snooze_training.data.splits import Split
from snooze_training.held_out import HeldOut, count_held_out
from snooze_training.recipe import Member, Recipe, never_alone
from snooze_training.settings import Settings

_SECONDS_BETWEEN_SAVES = 30


def _values(variables: Sequence[Any]) -> list[Array]:
    return [np.array(variable.numpy()) for variable in variables]


def _assign(variables: Sequence[Any], values: Sequence[Array]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)


class Trainer:
    """Trains any number of networks through one compiled step."""

    def __init__(self, recipe: Recipe, settings: Settings) -> None:
        self._recipe, self._settings = recipe, settings
        self._network = recipe.network(settings)
        rate: Any = settings.learning_rate
        if settings.cosine_decay:
            warm_up = max(1, settings.steps // 20)
            rate = keras.optimizers.schedules.CosineDecay(
                rate / 20,
                max(1, settings.steps - warm_up),
                alpha=0.02,
                warmup_target=rate,
                warmup_steps=warm_up,
            )
        self._optimizer = recipe.optimizer(rate, settings)
        self._optimizer.build(self._network.trainable_variables)
        self._new_optimizer = _values(self._optimizer.variables)
        self._variables = [*self._network.variables, *self._optimizer.variables]
        self._step = tf.function(
            self._descend, jit_compile=recipe.use_xla, reduce_retracing=True, autograph=False
        )

    def _descend(self, inputs: Any, targets: Any) -> Any:
        weights = self._network.trainable_variables
        with tf.GradientTape() as tape:
            loss = self._recipe.loss(targets, self._network(inputs, training=True)) + sum(
                self._network.losses
            )
        self._optimizer.apply(tape.gradient(loss, weights), weights)
        return loss

    def train(
        self, split: Split, seed: tuple[int, int], path: Path, title: str, parent: Member | None = None
    ) -> Member:
        """Train one network from random values or `parent`'s, or go on from its checkpoint at `path`."""
        keras.utils.set_random_seed(int(np.random.default_rng(seed).integers(2**31)))
        network = self._recipe.network(self._settings)
        if path.is_file():
            state = Checkpoint.load(path)
            is_done = state.step == self._settings.steps
            say(f"{title}: " + ("already trained" if is_done else f"resuming from step {state.step}"))
        else:
            start = parent.network if parent else network
            state = Checkpoint(latest=_values(start.variables) + self._new_optimizer)
        if state.step < self._settings.steps:
            _assign(self._variables, state.latest)
            self._run(state, split, seed, path, title)
        _assign(network.variables, state.best)
        return Member(network, split, state.held_out)

    def _run(self, state: Checkpoint, split: Split, seed: tuple[int, int], path: Path, title: str) -> None:
        steps = self._settings.steps
        checks = {
            round(steps * (check + 1) / self._settings.checks) for check in range(self._settings.checks)
        }
        sample = self._recipe.sampler(
            [view for record in split.train for view in record.views], self._settings
        )

        # A batch depends on its step alone, so a resumed run ends where an unbroken one would.
        def batch(step: int) -> Batch:
            inputs, targets = sample(np.random.default_rng([*seed, step]))
            if self._recipe.use_xla:
                return inputs, targets
            return never_alone(self._network, inputs), never_alone(self._network, targets)

        losses, saved = [], time.monotonic()
        with progress(title, steps, state.step) as advance, ThreadPoolExecutor(1) as reader:
            upcoming = reader.submit(batch, state.step)
            while state.step < steps:
                current, upcoming = upcoming.result(), reader.submit(batch, state.step + 1)
                losses.append(float(self._step(*current)))
                if not np.isfinite(losses[-1]):
                    raise SnoozeError(
                        f"{title}: the loss is not finite at step {state.step}; "
                        "lower learning_rate with --set"
                    )
                state.step += 1
                advance()
                if state.step in checks:
                    say(f"{title}: step {state.step}, loss {np.mean(losses):.4f}{self._check(state, split)}")
                    losses.clear()
                if state.step in checks or time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    state.latest = _values(self._variables)
                    state.save(path)
                    saved = time.monotonic()

    def _check(self, state: Checkpoint, split: Split) -> str:
        held_out = count_held_out(partial(self._recipe.predict, self._network), split.validation)
        score = self._score(held_out)
        is_best = score >= state.best_score
        if is_best:
            state.best, state.best_score, state.held_out = _values(self._network.variables), score, held_out
        scores = "".join(
            f", validation AUPRC {counts.auprc:.3f} on {kind}" for kind, counts in held_out.items()
        )
        return scores + " (best)" * is_best

    def _score(self, held_out: HeldOut) -> float:
        """Kinds of data count as in training. With nothing to judge by, the latest checkpoint wins."""
        share = self._settings.simulated_share
        scored = [
            (counts.auprc, share if kind == SIMULATED else 1 - share) for kind, counts in held_out.items()
        ]
        return sum(auprc * (weight + 1e-6) for auprc, weight in scored if np.isfinite(auprc))
