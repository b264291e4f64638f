"""A request to train one method: what every kind has, and that of a Keras recipe."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from snooze.api import record_reader
from snooze.cohort.reading import RecordReader
from snooze.cohort.splits import GivenSplits
from snooze.inference.card import Card
from snooze.records.channels import CHANNELS, EEG
from snooze.records.montage.selection import channel_named
from snooze.system.workers import Workers
from snooze_training import code_identity
from snooze_training.data.cache import Preparer, Teacher
from snooze_training.data.earlier_releases import equivalent_code
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Partition, Records, Split, hold_out, named
from snooze_training.projects import Project
from snooze_training.recipe import Recipe
from snooze_training.runs.starting_model import StartingModel
from snooze_training.settings import CommonSettings

Definition = TypeVar("Definition")
SomeSettings = TypeVar("SomeSettings")


@dataclass(frozen=True)
class BaseJob(ABC, Generic[Definition, SomeSettings]):
    """`definition` is what trains, and `work` holds the input cache, the splits and the checkpoints."""

    definition: Definition
    settings: SomeSettings
    work: Path
    seed: int = 0
    command: str = ""
    reader: RecordReader = field(default_factory=record_reader)
    workers: Workers = field(default_factory=Workers)
    start: StartingModel | None = None
    given: GivenSplits | None = None
    project: Project | None = None  # unless the method is built in
    restart: bool = False
    credits: Mapping[Path, str] = field(default_factory=dict)  # whom the card credits for a folder of records
    given_split_seed: int | None = None  # without one, `seed` chooses the split too
    suffix: str = ""  # of its models' names, which tells several seeds or swept settings apart
    swept: Mapping[str, str] = field(default_factory=dict)  # its values of the settings that --sweep names
    device: str = "auto"
    threads: int = 0  # TensorFlow's, the same in every process, since the weights' last bits depend on it
    first_folder: Path = field(default_factory=Path.cwd)  # in which the command was given

    @property
    @abstractmethod
    def name(self) -> str:
        """That of the method, or of the user's file."""

    @abstractmethod
    def splits(self, records: Records, settings: SomeSettings) -> list[Split]:
        """Divide the records that are to be fitted, once for each network."""

    def would_make_again(self, card: Card) -> bool:
        """Say whether a model is up to date in what only its training has shown to matter."""
        return True

    @property
    def parts(self) -> list["Job"]:
        """The jobs that train Keras networks for it, from inputs that Snooze prepares."""
        return []

    @property
    def channels(self) -> Sequence[str]:
        return CHANNELS

    @property
    def network_count(self) -> int:
        return 1

    @property
    def networks_are_folds(self) -> bool:
        """The DRCNN's paper trains one network a fold, and scores them all on one set of test records."""
        return bool(self.given and self.given.networks)

    @property
    def cache(self) -> Path:
        return self.work.absolute() / "cache"

    @property
    def split_seed(self) -> int:
        return self.seed if self.given_split_seed is None else self.given_split_seed

    @property
    def denied_channels(self) -> list[str]:
        """Those that the user left out on purpose."""
        return [channel_named(name) for name, label in self.reader.channels.items() if not label]

    def can_read(self, source: TrainingRecord) -> bool:
        """Say whether the record has one of the method's channels. Any EEG lead stands in for another."""
        wanted = set(self.channels)
        if wanted & set(EEG):
            wanted |= set(EEG)
        return bool(wanted & set(source.channels))

    def usable(self, records: Records) -> Records:
        return [record for record in records if self.can_read(record.source)]

    def partition(self, records: Records) -> Partition:
        settings: Any = self.settings
        given = self.given
        if not (given and given.networks):
            fitted, test = hold_out(records, settings.test_share, self.split_seed + 1)
            return Partition(self.splits(fitted, settings), test)
        listed = [
            Split(*(named(records, network.get(role, ())) for role in ("train", "validation", "stacking")))
            for network in given.networks
        ]
        if len(listed) == 1 and not listed[0].stacking:
            # The recipe may still divide the training records among its networks.
            divided = self.splits(listed[0].train, replace(settings, validation_share=0))
            listed = [replace(split, validation=listed[0].validation) for split in divided]
        return Partition(
            [listed[n % len(listed)] for n in range(self.network_count)], named(records, given.test)
        )


@dataclass(frozen=True)
class Job(BaseJob[Recipe, CommonSettings]):
    """A request to train a Keras recipe."""

    teacher: Teacher | None = None
    splice_records: Sequence[TrainingRecord] = ()  # whose wake and deep sleep are spliced into other records
    resume_from: Path | None = None

    @property
    def recipe(self) -> Recipe:
        return self.definition

    @property
    def name(self) -> str:
        return self.project.file.path.stem if self.project else self.recipe.method.name

    @property
    def channels(self) -> Sequence[str]:
        return self.recipe.method.channels

    @property
    def network_count(self) -> int:
        return self.settings.networks

    @property
    def networks_are_folds(self) -> bool:
        if self.given:
            return bool(self.given.networks)
        return bool(self.settings.test_share and self.recipe.networks_are_folds)

    @cached_property
    def preparer(self) -> Preparer:
        recipe = self.recipe
        settings = self.settings
        preparer = Preparer(
            recipe.method,
            recipe.input_options(settings),
            self.cache,
            *settings.copy_counts(),
            self.seed,
            self.teacher,
            self.reader,
            recipe.augmenter(settings, self.splice_records),
            project_code=project_code(self.project),
        )
        return replace(preparer, earlier_code=equivalent_code(self.work, recipe.method.name, preparer.code))

    @cached_property
    def auxiliaries(self) -> Mapping[str, "Job"]:
        """The jobs for networks that take over one of the method's outputs, by that output."""
        return {
            task: replace(self, definition=recipe, settings=settings, resume_from=None)
            for task, (recipe, settings) in self.recipe.auxiliaries(self.settings).items()
        }

    @property
    def parts(self) -> list["Job"]:
        """This job, and those of its auxiliaries that take any steps."""
        return [self, *(auxiliary for auxiliary in self.auxiliaries.values() if auxiliary.settings.steps)]

    def splits(self, records: Records, settings: CommonSettings) -> list[Split]:
        return self.recipe.splits(records, settings, self.split_seed)


def project_code(project: Project | None) -> code_identity.Code:
    """Identify a project of several files whole, since its main file may configure the others."""
    if not project or not project.stamps:
        return {}
    return {**project.stamps, project.file.path.name: code_identity.of_source(project.file.source)}
