"""Training `compact`: several small networks, side tasks, and calibration to a share of targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from snooze.common.arrays import Array
from snooze.inference.model_folder import ModelFolder
from snooze.methods.base import Method
from snooze.methods.compact import AROUSAL_INPUT, METHOD, REACH_SECONDS, combined, with_margins
from snooze_training.data.example import Example
from snooze_training.data.label_rows import (
    STAGE_COLUMNS,
    LabelColumn,
    arousal_target,
    label_or_teacher,
    share_and_weight,
)
from snooze_training.data.sampling import Batch, Sampler, crop_starts, read_crops, seam_contrast
from snooze_training.frameworks import Network, ops
from snooze_training.methods.compact.apnea import ApneaRecipe
from snooze_training.methods.compact.auxiliary import AuxiliaryRecipe
from snooze_training.methods.compact.batch_augmentation import hide_and_invert, jitter
from snooze_training.methods.compact.network import build_network, calibration_in, ensemble_graph
from snooze_training.methods.compact.wake import WakeRecipe
from snooze_training.recipe import Ensemble, HeldOutPredictors, Recipe, TrainedNetwork, forward, weighted_mean
from snooze_training.settings import CHALLENGE_TARGET_SHARE, FEW_NIGHTS, FINE_TUNE, CommonSettings, setting
from snooze_training.validation import HeldOut, at_share, merged

# Arousal, wake, apnea, the teacher's arousal, N1, N2, N3, REM, and with the setting `rera_end`, that.
_TASK_WEIGHTS = (1.0, 0.2, 0.3, 0.5, 0.1, 0.1, 0.1, 0.1, 1.0)

_AUXILIARIES: dict[str, AuxiliaryRecipe] = {"wake": WakeRecipe(), "apnea": ApneaRecipe()}


def task_targets(label_rows: Array, teacher_share: float) -> Array:
    """(batch, seconds, task, 2): each task's target and weight."""
    stages = np.moveaxis(label_rows[..., STAGE_COLUMNS], -1, 0)
    staged = stages.sum(axis=0)
    apnea = share_and_weight(
        label_rows[..., LabelColumn.OBSTRUCTIVE] + label_rows[..., LabelColumn.CENTRAL],
        label_rows[..., LabelColumn.NO_APNEA],
    )
    wake, *sleep = (share_and_weight(stage, staged - stage) for stage in stages)
    nothing = np.zeros_like(staged)
    tasks = [
        arousal_target(label_rows, teacher_share),
        label_or_teacher(*wake, label_rows, LabelColumn.TEACHER_WAKE),
        label_or_teacher(*apnea, label_rows, LabelColumn.TEACHER_APNEA),
        label_or_teacher(nothing, nothing, label_rows, LabelColumn.TEACHER_AROUSAL),
        *sleep,
        share_and_weight(label_rows[..., LabelColumn.RERA_END], label_rows[..., LabelColumn.NO_RERA_END]),
    ]
    return np.moveaxis(np.array(tasks, np.float32), (0, 1), (-2, -1))


def calibration(
    held_out: HeldOut, share: float = CHALLENGE_TARGET_SHARE, default: tuple[float, float] = (1.0, 0.0)
) -> tuple[float, float]:
    """Platt's slope and intercept on the logit, for data with that share of targets."""
    from sklearn.linear_model import LogisticRegression

    counts = at_share(held_out, share)
    if counts is None:
        return default
    logits = np.tile(_level_logits(), 2)[:, None]
    classes = np.repeat([1, 0], len(counts.targets))
    weights = np.concatenate([counts.targets, counts.others])
    fitted = LogisticRegression(C=1e4).fit(logits, classes, sample_weight=weights)
    slope = float(fitted.coef_[0, 0])
    # A barely trained network may rank backwards on a record or two; calibration must not flip it.
    return (slope, float(fitted.intercept_[0])) if slope > 0.1 else default


def _level_logits() -> Array:
    return logit(np.linspace(0, 1, 1001).clip(0.0003, 0.9997))


@dataclass(frozen=True)
class CompactSettings(CommonSettings):
    crop_steps: int = 600  # seconds in an example
    target_crops: float = setting(0.0, inherited=True)  # the share of crops that are centred on a target
    dropout: float = 0.0
    weight_decay: float = 0.0
    teacher_share: float = 0.0  # of the arousal target, where there is a teacher
    hide_channels: bool = False  # at random, SaO2 above all, and invert the breathing signals
    jitter: float = 0.0  # the size of random changes to the inputs
    seam_penalty: float = 0.0  # the loss for a squared rise in the logit at seams between clips
    rera_end: bool = setting(False, inherited=True)  # also learn where each RERA ends
    # Of the networks that take over those outputs. With 0, the arousal networks give them as side tasks.
    wake_steps: int = setting(0, trains=False)
    apnea_steps: int = setting(0, trains=False)


class CompactRecipe(Recipe):
    method = AROUSAL_INPUT
    presets = {
        "quick": CompactSettings(
            steps=30,
            batch_size=8,
            learning_rate=4e-3,
            networks=2,
            crop_steps=96,
            validation_runs=1,
            hide_channels=True,
        ),
        "shipped": CompactSettings(
            steps=6500,
            batch_size=24,
            learning_rate=4e-3,
            networks=3,
            cosine_decay=True,
            weight_decay=0.15,
            dropout=0.15,
            crop_steps=160,
            target_crops=0.3,
            validation_runs=1,
            validation_share=0.04,
            augmented_copies=1,
            clip_copies=24,
            planted_share=0.7,
            rera_end=True,
            simulated_share=0.08,
            seam_penalty=0.2,
            jitter=0.3,
            wake_steps=1500,
            apnea_steps=3000,
            hide_channels=True,
        ),
        "paper": CompactSettings(
            steps=60_000,
            batch_size=32,
            learning_rate=3e-3,
            networks=5,
            cosine_decay=True,
            weight_decay=0.02,
            dropout=0.05,
            crop_steps=600,
            validation_runs=12,
        ),
        FINE_TUNE: CompactSettings(
            steps=400,
            batch_size=24,
            learning_rate=1.5e-3,
            crop_steps=192,
            weight_decay=0.05,
            dropout=0.1,
            augmented_copies=1,
            hide_channels=True,
            jitter=0.1,
            wake_steps=200,
            apnea_steps=200,
            **FEW_NIGHTS,
        ),
    }

    def network(self, settings: CompactSettings) -> Network:
        return build_network(settings.dropout, len(_TASK_WEIGHTS) - (0 if settings.rera_end else 1))

    def sampler(self, examples: Sequence[Example], settings: CompactSettings) -> Sampler:
        """The targets are `task_targets` and one more row: the seam contrast and its penalty."""
        steps = settings.crop_steps or 600
        pool = crop_starts(examples, steps, settings.simulated_share, settings.target_crops)

        def sample(random: Generator) -> Batch:
            drawn = pool.draw(random, settings.batch_size)
            inputs, label_rows = read_crops(drawn, steps)
            if settings.hide_channels:
                hide_and_invert(random, inputs)
            if settings.jitter:
                jitter(random, inputs, settings.jitter)
            contrast = seam_contrast(drawn, label_rows)
            seams = np.stack([contrast, np.full_like(contrast, settings.seam_penalty)], axis=-1)[:, :, None]
            return inputs, np.concatenate([task_targets(label_rows, settings.teacher_share), seams], axis=2)

        return sample

    def loss(self, targets: Any, outputs: Any) -> Any:
        losses = ops.binary_crossentropy(targets[..., : outputs.shape[-1], 0], outputs, from_logits=True)
        rise = ops.sum(targets[..., -1, 0] * outputs[..., 0])
        penalty = targets[0, 0, -1, 1]
        return penalty * ops.square(rise) + sum(
            weight * weighted_mean(losses[..., task], targets[..., task, 1])
            for task, weight in enumerate(_TASK_WEIGHTS[: outputs.shape[-1]])
        )

    def _logits(self, network: Network, inputs: Array) -> Array:
        logits = forward(network, with_margins(inputs, 0, len(inputs))[None])
        return logits[0, REACH_SECONDS:-REACH_SECONDS, : len(METHOD.outputs)]

    def predict(self, network: Network, inputs: Array) -> Array:
        return expit(self._logits(network, inputs))

    def graphs(self, network: Network, number: int) -> dict[str, bytes]:
        return dict(self.ensemble([network]).graphs)

    def ensemble(self, networks: Sequence[Network], slope: float = 1.0, intercept: float = 0.0) -> Ensemble:
        slopes = np.array([slope, 1, 1])
        intercepts = np.array([intercept, 0, 0])

        def predict(inputs: Array) -> Array:
            return expit(
                np.mean([self._logits(network, inputs) for network in networks], axis=0) * slopes + intercepts
            )

        return Ensemble({"ensemble": ensemble_graph(networks, slopes, intercepts)}, predict)

    def finish_from(
        self, members: Sequence[TrainedNetwork], settings: CompactSettings, start: ModelFolder | None
    ) -> tuple[Ensemble, HeldOutPredictors]:
        earlier = calibration_in(start.folder / "ensemble.onnx") if start else (1.0, 0.0)
        line = calibration(merged(member.held_out for member in members), settings.target_share, earlier)
        predictors = [
            (self.ensemble([member.network], *line).predict_with_keras, member.split.validation)
            for member in members
        ]
        return self.ensemble([member.network for member in members], *line), predictors

    def auxiliaries(self, settings: CompactSettings) -> Mapping[str, tuple[Recipe, CommonSettings]]:
        def auxiliary(task: str, **changes: Any) -> tuple[Recipe, CommonSettings]:
            base = _AUXILIARIES[task].base
            rate = base.learning_rate * settings.learning_rate / self.presets["shipped"].learning_rate
            return _AUXILIARIES[task], replace(
                base, learning_rate=rate, clip_copies=-(-settings.clip_copies // 3), **changes
            )

        return {
            "wake": auxiliary(
                "wake",
                steps=settings.wake_steps,
                augmented_copies=min(settings.augmented_copies, 1),
                simulated_share=0.15,
            ),
            "apnea": auxiliary("apnea", steps=settings.apnea_steps, networks=2, simulated_share=0.2),
        }

    def with_auxiliaries(
        self, ensemble: Ensemble, auxiliaries: Mapping[str, Sequence[Any]]
    ) -> tuple[Method, Ensemble]:
        graphs = {task: _AUXILIARIES[task].graph(networks) for task, networks in auxiliaries.items()}
        predictors = {
            task: partial(_AUXILIARIES[task].predict_together, networks)
            for task, networks in auxiliaries.items()
        }
        whole = partial(combined, networks={"ensemble": ensemble.predict_with_keras, **predictors})
        return METHOD, Ensemble({**ensemble.graphs, **graphs}, whole)


RECIPE = CompactRecipe()
