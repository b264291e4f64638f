"""A fold's model on the nights that it never saw: their scores, and their answers for vec:DIR."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snooze.cohort.names import write_claim
from snooze.cohort.reading import RecordReader
from snooze.cohort.receipts import RECEIPTS, Receipt
from snooze.common.tasks import SIDE_TASKS
from snooze.errors import SnoozeError
from snooze.inference.model import ModelSource
from snooze.metrics.counts import Counts
from snooze.metrics.event_scores import Reference
from snooze.metrics.vec import to_levels
from snooze.system.files import atomic_folder, remove_partials, writing
from snooze_training.data.records import TrainingRecord

RECORDS_LIST = "RECORDS"
_ENDING = ".probabilities.npz"
_OURS = (RECORDS_LIST, RECEIPTS)


class RecordScore(NamedTuple):
    name: str
    provenance: str
    counts: Mapping[str, Counts]  # by task


@dataclass(frozen=True)
class NightScorer:
    """Called with a record, here or on a worker. Given `answers`, it writes there under the night's name."""

    model: ModelSource
    reader: RecordReader
    answers: Path | None
    names: Mapping[Path, str]

    def __call__(self, record: Path) -> RecordScore:
        model = self.model.load()
        recording, labels = self.reader.labelled(record)
        outputs = model.predict_outputs(recording, model.outputs, per_second=SIDE_TASKS)
        levels = {output: to_levels(values) for output, values in outputs.items()}
        truth = Reference.of(recording, labels).truth
        counts = {"arousal": Counts.of_levels(labels.arousals, levels["arousal"])}
        for task in SIDE_TASKS:
            if task in levels and task in truth:
                counts[task] = Counts.of_levels(truth[task], levels[task])
        if self.answers:
            # The values of a .vec, in a small part of its size. float16 still tells thousandths apart.
            arousal = (levels["arousal"] / np.float32(1000)).astype(np.float16)
            path = self.answers / f"{self.names[record]}{_ENDING}"
            with writing(path):
                np.savez_compressed(path, arousal=arousal, rate=float(recording.sampling_frequency))
        return RecordScore(recording.name, recording.provenance, counts)


def check_answers_replaceable(target: Path) -> None:
    found = target.iterdir() if target.exists() else []
    if others := [path for path in found if path.name not in _OURS and not path.name.endswith(_ENDING)]:
        raise SnoozeError(f"{target}: holds {others[0].name}, and would be replaced; move that file away")


def remove_answers(target: Path) -> None:
    check_answers_replaceable(target)
    shutil.rmtree(target, ignore_errors=True)


def gather_answers(folders: Sequence[Path], target: Path, nights: Mapping[str, TrainingRecord]) -> list[Path]:
    """Make `target` hold these folders' answers and no others, and return the records that they are for."""
    files = [path for folder in folders for path in folder.glob(f"*{_ENDING}")]
    names = {path.name.removesuffix(_ENDING) for path in files}
    answered = {name: night for name, night in nights.items() if name in names}
    check_answers_replaceable(target)
    remove_partials(target)
    with writing(target), atomic_folder(target) as gathered:
        for path in files:
            shutil.copyfile(path, gathered / path.name)
        # As in predict's folders, so that no answer is scored against another night of its name.
        for name, night in answered.items():
            write_claim(gathered, name, night.path)
            Receipt(gathered, name).save(night.samples)
    return [night.path.absolute() for night in answered.values()]
