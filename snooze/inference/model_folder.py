"""One model folder: reading it, running its graphs, and writing a new one."""

import hashlib
import io
import os
import threading
import zipfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.inference.card import CARD_NAME, Card, read_card, unusable_reason, write_card
from snooze.inference.model_names import is_model
from snooze.methods.base import AS_RECORDED, Graph, Graphs, Method
from snooze.methods.registry import METHODS, get_method
from snooze.methods.stand_ins import source_of
from snooze.records.channels import EEG
from snooze.records.quality import usable_channels
from snooze.records.recording import Recording
from snooze.system.files import sha256
from snooze.system.threads import thread_count

# By network, then by variable.
TrainingWeights = Mapping[str, Mapping[str, Array]]
_WEIGHTS_FILE = "training-weights.npz"
_OPENING = threading.Lock()


def open_graph(content: bytes) -> Graph:
    """One thread a call: methods spread whole chunks over the cores, which scales better."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    # An arena would keep each graph's peak for as long as the model lives.
    options.enable_cpu_mem_arena = options.enable_mem_pattern = False
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    names = [tensor.name for tensor in session.get_inputs()]

    def run(*inputs: Array) -> Array:
        arrays = (np.ascontiguousarray(values, np.float32) for values in inputs)
        result: Array = session.run(None, dict(zip(names, arrays, strict=True)))[0]
        return result

    return run


class ModelFolder:
    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.folder = folder
        self.name = name or folder.resolve().name
        self.card = read_card(folder)
        self.method = self._method()
        self._graphs: Graphs = {}
        self._contents = {file: self.read_checked(file, sha256) for file, sha256 in self.card.files.items()}

    def _method(self) -> Method:
        card = self.card
        path = self.folder / CARD_NAME
        if card.method not in METHODS:
            raise SnoozeError(
                f"{path}: unknown method {card.method!r}; this release has {', '.join(METHODS)}"
            )
        latest = get_method(card.method)
        method = next(
            (version for version in latest.earlier if version.input_version == card.input_version), latest
        )
        understood = all(value in method.options.get(key, ()) for key, value in card.input_options.items())
        if card.input_version != method.input_version or not understood:
            raise SnoozeError(
                f"{path}: made for input version {card.input_version} {card.input_options or ''}, "
                f"but this release prepares version {method.input_version}; upgrade Snooze"
            )
        return method

    def read_checked(self, name: str, sha256: str) -> bytes:
        path = self.folder / name
        if not path.is_file():
            raise SnoozeError(f"{path}: not found, though {CARD_NAME} lists it; restore the model folder")
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != sha256:
            raise SnoozeError(
                f"{path}: damaged (its SHA-256 differs from {CARD_NAME}); restore the model folder"
            )
        return content

    @property
    def graphs(self) -> Graphs:
        """The graphs by name, which are opened on first use."""
        with _OPENING, reading(self.folder, "ONNX graphs"):
            if not self._graphs:
                with ThreadPoolExecutor(thread_count()) as pool:
                    opened = list(pool.map(open_graph, self._contents.values()))
                self._graphs = {
                    Path(name).stem: graph for name, graph in zip(self._contents, opened, strict=True)
                }
        return self._graphs

    def can_read(self, recording: Recording) -> bool:
        return any(source_of(channel, recording) for channel in self.method.channels)

    def unusable_reason(self, output: str, recording: Recording) -> str:
        """Why the output must not be used on this recording; empty if it may be."""
        if output not in self.method.outputs:
            return "does not exist"
        return unusable_reason(
            self.card,
            output,
            [
                name
                for name in usable_channels(recording.signals)
                if name in self.method.channels or name in EEG
            ],
        )

    def steps(
        self, recording: Recording, outputs: Sequence[str], *, repaired: bool = False
    ) -> dict[str, Array]:
        """Those outputs on the method's own grid."""
        if not self.can_read(recording):
            raise SnoozeError(
                f"{recording.name}: {self.name} needs one of {', '.join(self.method.channels)}, and the "
                f"record has {', '.join(recording.signals)}; use --channel NAME=LABEL or another method"
            )
        method = (list(outputs) == ["arousal"] and self.method.arousal_alone) or self.method
        options = {} if repaired and self.card.input_options == AS_RECORDED else self.card.input_options
        steps = method.infer(method.prepare(recording, options), self.graphs)
        if not np.isfinite(steps).all():
            raise SnoozeError(
                f"{recording.name}: {self.name} gave no finite output; check the signals' gains"
            )
        return {output: steps[:, method.outputs.index(output)].clip(0, 1) for output in outputs}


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


def read_training_weights(member: ModelFolder) -> TrainingWeights:
    if _WEIGHTS_FILE not in member.card.training_files:
        raise SnoozeError(
            f"{member.folder}: holds no training weights, so training cannot start from it; folders made by "
            "Snooze 0.1.0 lack them. Run its fit or import command again, which reuses any checkpoints"
        )
    content = member.read_checked(_WEIGHTS_FILE, member.card.training_files[_WEIGHTS_FILE])
    weights: dict[str, dict[str, Array]] = {}
    with reading(member.folder / _WEIGHTS_FILE, "arrays"), np.load(io.BytesIO(content)) as stored:
        for key, values in stored.items():
            network, _, name = key.partition("/")
            weights.setdefault(network, {})[name] = values
    return weights
