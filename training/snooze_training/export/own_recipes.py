"""Adding a user's code to the model of a Keras recipe, whose Method is in that code."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from snooze.common.arrays import Array
from snooze.errors import ModelError
from snooze.inference.card import NETWORKS, Card
from snooze.inference.own_code.keras_stand_in import REALLY_USED
from snooze.records.recording import Recording
from snooze.system.child_process import ChildProcess
from snooze_training.export.model_contents import ModelContents
from snooze_training.export.proof import Proof
from snooze_training.runs.job import Job


def with_own_code(job: Job, card: Card, folder: Path, probe: Recording) -> Card:
    """Return the card of the frozen model in `folder`, once the code beside it is shown to stand alone."""
    if not job.project:
        return card
    graphs = {Path(name).stem: (folder / name).read_bytes() for name in card.files}

    def ask(process: ChildProcess, _: Path) -> Array:
        process.call("load_method", card.method, card.input_version)
        inputs = process.call("prepare", probe, card.input_options)
        process.call("infer", inputs, graphs)
        return inputs

    def with_keras() -> Array:
        return np.asarray(job.recipe.method.prepare(probe, card.input_options))

    proven = Proof(ModelContents.of(job.project), NETWORKS, ask, job.first_folder).run()
    # The stand-in for Keras cannot tell when the file's top level has worked out a constant from it.
    expected = with_keras()
    if not _agree(proven.answer, expected) and _agree(expected, with_keras()):
        raise ModelError(
            f"{job.project.file.path}: prepare() gives other inputs in a model; perhaps {REALLY_USED}"
        )
    fields = proven.write(folder)
    return replace(card, **fields | {"files": card.files | fields["files"]})


def _agree(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool(np.allclose(one, other, 1e-3, 1e-3, equal_nan=True))
