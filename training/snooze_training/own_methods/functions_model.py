"""What a user's functions hand to the ending of a training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from snooze.cohort.batch import Batch
from snooze.common.arrays import Array
from snooze.common.notes import Note
from snooze.errors import ModelError
from snooze.inference.card import FUNCTIONS, Card
from snooze.inference.model import FrozenModel, open_member
from snooze.inference.model_names import ModelLocation
from snooze.inference.own_code.models import laid_on_night
from snooze.inference.own_code.process import blamed_on
from snooze.records.channels import CHANNELS
from snooze.records.provenance import describe_provenance
from snooze.records.recording import Recording
from snooze.system.child_process import ChildProcess
from snooze.system.console import say
from snooze.system.writer import Writer
from snooze_training.evaluation.thresholds import NightReader, count_targets
from snooze_training.export.ending import ThresholdCounts
from snooze_training.export.model_contents import ModelContents
from snooze_training.export.proof import Proof, Proven, list_files
from snooze_training.export.versions import made_with
from snooze_training.runs.own_job import OwnJob

_ABOUT_OTHER_NIGHTS = (
    "\nIf the model lacks a file that only some nights need, name all its weights with --weights, or add "
    "that file with --include."
)


def prove(job: OwnJob, contents: ModelContents, probe: Recording, *, lies_in_project: bool = False) -> Proven:
    """Show that these contents load and predict a night by themselves."""
    guesses: list[Note] = []

    def ask(process: ChildProcess, folder: Path) -> Array:
        with blamed_on(f"load() of {job.file.path.name} failed"):
            process.call("load", folder)
        with blamed_on(f"{probe.name}: {job.name} failed"):
            values, rate = process.call("predict", probe.without_labels())
        probabilities, guesses[:] = laid_on_night(values, rate, probe, job.name)
        return probabilities

    proven = Proof(contents, FUNCTIONS, ask, job.first_folder, lies_in_project=lies_in_project).run()
    for guess in guesses:
        say(f"warning: {probe.name}: {guess.in_full}")
    return proven


@dataclass(frozen=True)
class FunctionsModel:
    """Its threshold is chosen on `records`, which the card calls `records_title`."""

    job: OwnJob
    target: Path
    proven: Proven
    card_fields: Mapping[str, Any]
    records: Sequence[Path]
    records_title: str

    def write(self, folder: Path) -> Card:
        job = self.job
        Writer(self.proven.contents.sources).check_folder(self.target)
        fields = self.proven.write(folder)
        list_files(self.target.name, folder, fields["files"])
        channels = [name for name in CHANNELS if name not in job.denied_channels]
        made = made_with(job.threads, by_tensorflow=False)
        return Card(job.name, 1, channels, made_with=made, **fields, **self.card_fields)

    def count_events(self, folder: Path) -> ThresholdCounts:
        if not self.records:
            return ThresholdCounts("", {})
        batch = Batch(self.records, self.job.workers)
        model = FrozenModel([open_member(ModelLocation(folder.absolute(), self.target.name))])
        reader = NightReader(model.source, self.job.reader)
        nights = list(batch.results(reader, "choosing the threshold"))
        if batch.failures:
            record = min(batch.failures)
            why = batch.failures[record]
            night = "" if why.text.startswith(record.stem) else f"{record.stem}: "
            advice = _ABOUT_OTHER_NIGHTS if str(folder.resolve()) in why.in_full.partition("\n")[0] else ""
            raise ModelError(Note.of(night, why, advice))
        data = describe_provenance(night.provenance for night in nights)
        counts = count_targets(nights)
        events = {data: np.sum(counts, axis=0)} if counts else {}
        return ThresholdCounts(f"{len(nights)} {self.records_title} ({data})", events)
