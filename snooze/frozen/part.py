"""One model folder, checked against its card."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from snooze.arrays import Array
from snooze.errors import SnoozeError, reading
from snooze.frozen.card import CARD_NAME, read_card
from snooze.frozen.graphs import open_graph
from snooze.frozen.usability import objection
from snooze.methods.base import Graphs, Method
from snooze.methods.registry import METHODS, get_method
from snooze.methods.stand_ins import source_of
from snooze.records.recording import EEG, Recording
from snooze.system.threads import thread_map


class Part:
    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.folder, self.name, self.card = folder, name or folder.resolve().name, read_card(folder)
        self.method = self._method()
        self._contents = {file: self.read_checked(file, sha256) for file, sha256 in self.card.files.items()}

    def _method(self) -> Method:
        card, path = self.card, self.folder / CARD_NAME
        if card.method not in METHODS:
            raise SnoozeError(
                f"{path}: unknown method {card.method!r}; this release has {', '.join(METHODS)}"
            )
        latest = get_method(card.method)
        method = next((one for one in latest.earlier if one.input_version == card.input_version), latest)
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

    @cached_property
    def graphs(self) -> Graphs:
        with reading(self.folder, "ONNX graphs"):
            opened = thread_map(open_graph, self._contents.values())
        return {Path(name).stem: graph for name, graph in zip(self._contents, opened, strict=True)}

    def can_read(self, recording: Recording) -> bool:
        return any(source_of(channel, recording) for channel in self.method.channels)

    def objection(self, output: str, recording: Recording) -> str:
        """Why the output must not be used on this recording; empty if it may be."""
        if output not in self.method.outputs:
            return "does not exist"
        return objection(
            self.card,
            output,
            [name for name in recording.signals if name in self.method.channels or name in EEG],
        )

    def steps(self, recording: Recording, outputs: Sequence[str]) -> dict[str, Array]:
        """Those outputs on the method's own grid."""
        if not self.can_read(recording):
            raise SnoozeError(
                f"{recording.name}: {self.name} needs one of {', '.join(self.method.channels)}, and the "
                f"record has {', '.join(recording.signals)}; use --channel NAME=LABEL or another method"
            )
        method = (list(outputs) == ["arousal"] and self.method.arousal_alone) or self.method
        steps = method.infer(method.prepare(recording, self.card.input_options), self.graphs)
        if not np.isfinite(steps).all():
            raise SnoozeError(
                f"{recording.name}: {self.name} gave no finite output; check the signals' gains"
            )
        return {output: steps[:, method.outputs.index(output)].clip(0, 1) for output in outputs}
