"""One model folder: reading it, running its graphs, and writing a new one."""

import io
import math
import threading
import zipfile
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.inference.card import CARD_NAME, Card, read_card, write_card
from snooze.inference.graph_runner import open_graph
from snooze.inference.member import Member
from snooze.inference.model_names import is_model
from snooze.methods.base import AS_RECORDED, Graphs, Method, prepare_inputs
from snooze.methods.registry import METHODS, get_method
from snooze.methods.stand_ins import source_of
from snooze.records.recording import Recording
from snooze.system.files import sha256
from snooze.system.threads import thread_count

# By network, then by variable.
TrainingWeights = Mapping[str, Mapping[str, Array]]
_WEIGHTS_FILE = "training-weights.npz"
_OPENING = threading.Lock()


class ModelFolder(Member):
    """A model of ONNX graphs.

    If its Method is in a user's file, that file's process starts when the method is first asked for.
    """

    def __init__(self, folder: Path, name: str | None = None, card: Card | None = None) -> None:
        super().__init__(folder, name or folder.resolve().name, card or read_card(folder))
        if not self.card.code:
            _ = self.method
        self._contents = {file: self.read_checked(file, sha256) for file, sha256 in self.card.files.items()}
        self._graphs: Graphs = {}

    @cached_property
    def method(self) -> Method:
        card = self.card
        path = self.folder / CARD_NAME
        if card.code:
            from snooze.inference.own_code.models import method_in_process

            latest = method_in_process(self.folder, card, self._contents[card.code], self._graph_contents)
        elif card.method in METHODS:
            latest = get_method(card.method)
        else:
            raise SnoozeError(
                f"{path}: unknown method {card.method!r}; this release has {', '.join(METHODS)}"
            )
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

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.method.outputs

    @property
    def channels(self) -> Sequence[str]:
        return [name for name in self.method.channels if name not in self.card.denied_channels]

    @property
    def _graph_contents(self) -> dict[str, bytes]:
        of_project = self.card.project.get("files", [self.card.code])
        return {Path(name).stem: self._contents[name] for name in self.card.files if name not in of_project}

    def open(self) -> None:
        _ = self.method, self.graphs

    @property
    def graphs(self) -> Graphs:
        """The graphs by name, which are opened on first use."""
        with _OPENING, reading(self.folder, "ONNX graphs"):
            if not self._graphs:
                contents = self._graph_contents
                with ThreadPoolExecutor(thread_count()) as pool:
                    self._graphs = dict(zip(contents, pool.map(open_graph, contents.values()), strict=True))
        return self._graphs

    def can_read(self, recording: Recording) -> bool:
        return any(source_of(channel, self.without_denied(recording)) for channel in self.method.channels)

    def predict(
        self,
        recording: Recording,
        outputs: Sequence[str],
        per_second: Collection[str] = (),
        repaired: bool = False,
    ) -> dict[str, Array]:
        seconds = (math.ceil(recording.duration_seconds), 1)
        samples = (recording.sample_count, recording.sampling_frequency)
        return {
            output: self.method.grid.spread(steps, *(seconds if output in per_second else samples))
            for output, steps in self.steps(recording, outputs, repaired=repaired).items()
        }

    def steps(
        self, recording: Recording, outputs: Sequence[str], *, repaired: bool = False
    ) -> dict[str, Array]:
        """Return those outputs on the method's own grid."""
        recording = self.without_denied(recording)
        if not self.can_read(recording):
            raise SnoozeError(
                f"{recording.name}: {self.name} needs one of {', '.join(self.channels)}, and the "
                f"record has {', '.join(recording.signals)}; use --channel NAME=LABEL or another method"
            )
        method = (list(outputs) == ["arousal"] and self.method.arousal_alone) or self.method
        options = {} if repaired and self.card.input_options == AS_RECORDED else self.card.input_options
        steps = method.infer(prepare_inputs(method, recording, options), self.graphs)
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
    folder: Path,
    method: Method,
    graphs: Mapping[str, bytes],
    weights: TrainingWeights,
    **card_fields: Any,
) -> Card:
    """Write a model's graphs, its training weights, and its card."""
    contents = {f"{name}.onnx": content for name, content in graphs.items()}
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    files = {name: sha256(folder / name) for name in contents}
    if weights:
        _write_weights(folder / _WEIGHTS_FILE, weights)
        card_fields["training_files"] = {_WEIGHTS_FILE: sha256(folder / _WEIGHTS_FILE)}
    channels = [name for name in method.channels if name not in card_fields.get("denied_channels", ())]
    card = Card(method.name, method.input_version, channels, files, **card_fields)
    write_card(folder, card)
    return card


def _write_weights(path: Path, weights: TrainingWeights) -> None:
    """As numpy.savez writes, but with no dates, so that the same weights give the same bytes."""
    with zipfile.ZipFile(path, "w") as archive:
        for network, variables in weights.items():
            for name, values in variables.items():
                with archive.open(zipfile.ZipInfo(f"{network}/{name}.npy"), "w") as member:
                    np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def read_training_weights(member: Member) -> TrainingWeights:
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
