"""From trained networks to a model's files, which are written only if they agree with the networks."""

from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError
from snooze.inference.model_folder import TrainingWeights, write_model
from snooze.methods.base import Method
from snooze.records.recording import Recording
from snooze_training.data.records import TrainingRecord
from snooze_training.recipe import Ensemble
from snooze_training.runs.backend import full_precision
from snooze_training.runs.job import Job

TOLERANCE = 1e-4
_PROBE_SECONDS = 600


def freeze(
    method: Method,
    ensemble: Ensemble,
    probe: Array,
    destination: Path,
    *,
    weights: TrainingWeights,
    **card_fields: Any,
) -> Path:
    """Write a model. Both its forms must agree on `probe`."""
    with full_precision():
        difference = float(
            np.abs(method.infer(probe, ensemble.opened()) - ensemble.predict_with_keras(probe)).max()
        )
    if not difference <= TOLERANCE:
        raise SnoozeError(
            f"{method.name}: the ONNX graph differs from its Keras network by {difference:.2g}, "
            f"more than {TOLERANCE:g}; nothing was written"
        )
    destination.mkdir(parents=True, exist_ok=True)
    write_model(destination, method, ensemble.graphs, weights, **card_fields)
    return destination


def probe_recording(job: Job, source: TrainingRecord) -> Recording:
    """Read the opening of a real record, on which the ONNX graphs must agree with the networks."""
    return job.reader.open(source.path).read_unlabelled().opening(_PROBE_SECONDS)
