"""Writing a model folder, and the weights in it from which training can go on."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.frozen.card import Card, write_card
from snooze.frozen.folders import is_model
from snooze.frozen.part import Part
from snooze.methods.base import Method
from snooze.system.files import sha256

# By network, then by variable.
TrainingWeights = Mapping[str, Mapping[str, Array]]
_WEIGHTS_FILE = "training-weights.npz"


def check_replaceable(target: Path) -> None:
    is_free = not target.exists() or (target.is_dir() and not any(target.iterdir()))
    if not is_free and not is_model(target):
        raise SnoozeError(f"{target}: exists and is not a model folder; move it or choose another place")


def write_model(
    folder: Path, method: Method, graphs: Mapping[str, bytes], weights: TrainingWeights, **card_fields: Any
) -> Card:
    for name, content in graphs.items():
        (folder / f"{name}.onnx").write_bytes(content)
    files = {f"{name}.onnx": sha256(folder / f"{name}.onnx") for name in graphs}
    if weights:
        _write_weights(folder / _WEIGHTS_FILE, weights)
        card_fields["training_files"] = {_WEIGHTS_FILE: sha256(folder / _WEIGHTS_FILE)}
    card = Card(method.name, method.input_version, list(method.channels), files, **card_fields)
    write_card(folder, card)
    return card


def _write_weights(path: Path, weights: TrainingWeights) -> None:
    """As numpy.savez writes, but with no dates, so that the same weights give the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for network, variables in weights.items():
            for name, values in variables.items():
                with archive.open(zipfile.ZipInfo(f"{network}/{name}.npy"), "w") as member:
                    np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def read_training_weights(part: Part) -> TrainingWeights:
    if _WEIGHTS_FILE not in part.card.training_files:
        raise SnoozeError(
            f"{part.folder}: holds no training weights, so training cannot start from it; folders made by "
            "Snooze 0.1.0 lack them. Run its fit or import command again, which reuses any checkpoints"
        )
    content = part.read_checked(_WEIGHTS_FILE, part.card.training_files[_WEIGHTS_FILE])
    weights: dict[str, dict[str, Array]] = {}
    with reading(part.folder / _WEIGHTS_FILE, "arrays"), np.load(io.BytesIO(content)) as stored:
        for key, values in stored.items():
            network, _, name = key.partition("/")
            weights.setdefault(network, {})[name] = values
    return weights
