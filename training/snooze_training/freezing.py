"""From trained networks to a model folder, which appears only when checked and whole."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError
from snooze.frozen.card import CARD_NAME, Card, write_card
from snooze.frozen.graphs import open_graph
from snooze.methods.base import Graphs, Method
from snooze.system.files import atomic_folder, sha256

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Ensemble:
    """A whole model twice over: as ONNX graphs by name, and as Keras computes it."""

    graphs: Mapping[str, bytes]
    predict_with_keras: Callable[[Array], Array]

    def opened(self) -> Graphs:
        return {name: open_graph(content) for name, content in self.graphs.items()}


def check_replaceable(target: Path) -> None:
    is_free = not target.exists() or (target.is_dir() and not any(target.iterdir()))
    if not is_free and not (target / CARD_NAME).is_file():
        raise SnoozeError(f"{target}: exists and is not a model folder; move it or choose another --models")


def freeze(
    method: Method,
    ensemble: Ensemble,
    probe: Array,
    models: Path,
    *,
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
    target = models / method.name
    check_replaceable(target)
    with atomic_folder(target) as folder:
        for name, content in ensemble.graphs.items():
            (folder / f"{name}.onnx").write_bytes(content)
        files = {f"{name}.onnx": sha256(folder / f"{name}.onnx") for name in ensemble.graphs}
        card = Card(method.name, method.input_version, list(method.channels), files, **card_fields)
        write_card(folder, card)
        if measure:
            write_card(folder, replace(card, scores=[*card.scores, *measure(folder)]))
    return target
