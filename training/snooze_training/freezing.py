"""From trained networks to a model folder, which appears only when checked and whole."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.frozen.card import write_card
from snooze.frozen.graphs import open_graph
from snooze.frozen.storing import TrainingWeights, check_replaceable, write_model
from snooze.methods.base import Graphs, Method
from snooze.system.files import atomic_folder

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Ensemble:
    """A whole model twice over: as ONNX graphs by name, and as Keras computes it."""

    graphs: Mapping[str, bytes]
    predict_with_keras: Callable[[Array], Array]

    def opened(self) -> Graphs:
        return {name: open_graph(content) for name, content in self.graphs.items()}


def freeze(
    method: Method,
    ensemble: Ensemble,
    probe: Array,
    target: Path,
    *,
    weights: TrainingWeights,
    measure: Callable[[Path], list[dict[str, Any]]] | None = None,
    **card_fields: Any,
) -> Path:
    """`probe` is an input on which both forms must agree; `measure` scores the folder for its card."""
    difference = float(
        np.abs(method.infer(probe, ensemble.opened()) - ensemble.predict_with_keras(probe)).max()
    )
    if not difference <= TOLERANCE:
        raise SnoozeError(
            f"{method.name}: the ONNX graph differs from its Keras network by {difference:.2g}, "
            f"more than {TOLERANCE:g}; nothing was written"
        )
    check_replaceable(target)
    with atomic_folder(target) as folder:
        card = write_model(folder, method, ensemble.graphs, weights, **card_fields)
        if measure:
            write_card(folder, replace(card, scores=[*card.scores, *measure(folder)]))
    return target
