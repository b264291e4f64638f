"""A request to train one method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from snooze.api import record_reader
from snooze.cohort.reading import RecordReader
from snooze.cohort.splits import GivenSplits
from snooze.records.channels import EEG
from snooze.records.montage.selection import channel_named
from snooze.system.workers import Workers
from snooze_training.data.cache import Preparer, Teacher
from snooze_training.data.earlier_releases import equivalent_code
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Partition, Records, Split, hold_out, named
from snooze_training.recipe import Recipe
from snooze_training.runs.starting_model import StartingModel
from snooze_training.settings import CommonSettings


@dataclass(frozen=True)
class Job:
    """`work` holds the input cache, the splits and the checkpoints."""

    recipe: Recipe
    settings: CommonSettings
    work: Path
    seed: int = 0
    command: str = ""
    teacher: Teacher | None = None
    reader: RecordReader = field(default_factory=record_reader)
    workers: Workers = field(default_factory=Workers)
    start: StartingModel | None = None
    given: GivenSplits | None = None
    splice_records: Sequence[TrainingRecord] = ()  # whose wake and deep sleep are spliced into other records
    resume_from: Path | None = None
    restart: bool = False
    credits: Mapping[Path, str] = field(default_factory=dict)  # whom the card credits for a folder of records
    given_split_seed: int | None = None  # without one, `seed` chooses the split too
    suffix: str = ""  # of its models' names, which tells several seeds apart
    device: str = "auto"
    threads: int = 0  # TensorFlow's, the same in every process, since the weights' last bits depend on it

    @property
    def cache(self) -> Path:
        return self.work.absolute() / "cache"

    @cached_property
    def preparer(self) -> Preparer:
        recipe = self.recipe
        settings = self.settings
        preparer = Preparer(
            recipe.method,
            recipe.input_options(settings),
            self.cache,
            settings.augmented_copies,
            settings.clip_copies,
            self.seed,
            self.teacher,
            self.reader,
            recipe.augmenter(settings, self.splice_records),
        )
        return replace(preparer, earlier_code=equivalent_code(self.work, recipe.method.name, preparer.code))

    @property
    def name(self) -> str:
        """That of the method, or of the user's file."""
        return self.recipe.own_file.path.stem if self.recipe.own_file else self.recipe.method.name

    @property
    def split_seed(self) -> int:
        return self.seed if self.given_split_seed is None else self.given_split_seed

    @property
    def denied_channels(self) -> list[str]:
        """Those that the user left out on purpose."""
        return [channel_named(name) for name, label in self.reader.channels.items() if not label]

    def can_read(self, source: TrainingRecord) -> bool:
        """Say whether the record has one of the method's channels. Any EEG lead stands in for another."""
        wanted = set(self.recipe.method.channels)
        if wanted & set(EEG):
            wanted |= set(EEG)
        return bool(wanted & set(source.channels))

    def usable(self, records: Records) -> Records:
        return [record for record in records if self.can_read(record.source)]

    @cached_property
    def auxiliaries(self) -> Mapping[str, "Job"]:
        """The jobs for networks that take over one of the method's outputs, by that output."""
        return {
            task: replace(self, recipe=recipe, settings=settings, resume_from=None)
            for task, (recipe, settings) in self.recipe.auxiliaries(self.settings).items()
        }

    @property
    def parts(self) -> list["Job"]:
        """The jobs that train Keras networks: this one, and those of its auxiliaries that do."""
        if not self.recipe.has_networks:
            return []
        return [self, *(auxiliary for auxiliary in self.auxiliaries.values() if auxiliary.settings.steps)]

    def partition(self, records: Records) -> Partition:
        settings = self.settings
        given = self.given
        if not (given and given.networks):
            fitted, test = hold_out(records, settings.test_share, self.split_seed + 1)
            return Partition(self.recipe.splits(fitted, settings, self.split_seed), test)
        listed = [
            Split(*(named(records, network.get(role, ())) for role in ("train", "validation", "stacking")))
            for network in given.networks
        ]
        if len(listed) == 1 and not listed[0].stacking:
            # The recipe may still divide the training records among its networks.
            own = self.recipe.splits(listed[0].train, replace(settings, validation_share=0), self.split_seed)
            listed = [replace(split, validation=listed[0].validation) for split in own]
        return Partition(
            [listed[n % len(listed)] for n in range(settings.networks)], named(records, given.test)
        )
