"""The models that a command will make. `fit`, `cross-validate`, `reproduce` and `--plan` all use these."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, TypeVar

from snooze.errors import SnoozeError
from snooze_training.data.splits import Partition, Records, Split
from snooze_training.runs.job import BaseJob, Job
from snooze_training.runs.preparation import Skipped
from snooze_training.runs.run_folders import code_of, describe_run, run_folder
from snooze_training.runs.tasks import network_tasks

SomeJob = TypeVar("SomeJob", bound=BaseJob)


@dataclass(frozen=True)
class PlannedModel(Generic[SomeJob]):
    """One model to train and write to `target`.

    Attributes:
        held_out: The records that a cross-validation scores it on, by what to call them.
        card_sets: The records that it is scored on for its card, by what to call them.
        only: The index of the partition's one network that it has. None means all of them.
        is_wanted: False for a fold that another job trains.
    """

    job: SomeJob
    partition: Partition
    target: Path
    held_out: Mapping[str, Records] = field(default_factory=dict)
    card_sets: Mapping[str, Sequence[Path]] = field(default_factory=dict)
    only: int | None = None
    is_wanted: bool = True
    skipped: Skipped = field(default_factory=dict)

    @property
    def indices(self) -> Sequence[int]:
        """Those of its networks in the partition."""
        return range(self.job.network_count) if self.only is None else [self.only]

    @property
    def splits(self) -> list[Split]:
        return [self.partition.networks[index] for index in self.indices]

    def is_trained(self: "PlannedModel[Job]") -> bool:
        """Say whether an earlier run has taken all of its networks' steps."""
        folder = run_folder(self.job, describe_run(self.job, self.partition))
        tasks = network_tasks(self.job, self.partition, self.indices, folder, code_of(self.job))
        with suppress(SnoozeError):  # a damaged checkpoint is named when training starts
            return not self.job.restart and all(task.is_done() for task in tasks)
        return False

    def with_prepared(self, records: Records, skipped: Skipped) -> "PlannedModel":
        """Put the prepared records in the placeholders' places. One that could not be prepared drops out."""
        by_source = {record.source: record for record in records}

        def prepared(placeholders: Records) -> Records:
            return [by_source[record.source] for record in placeholders if record.source in by_source]

        networks = [
            Split(prepared(split.train), prepared(split.validation), prepared(split.stacking))
            for split in self.partition.networks
        ]
        return replace(self, partition=Partition(networks, self.partition.test), skipped=skipped)
