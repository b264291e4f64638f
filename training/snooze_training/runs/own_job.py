"""A request to train, or to make a model of, a user's functions `train` and `load`."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from snooze.errors import ModelError, UsageError
from snooze.inference.card import Card
from snooze.inference.own_code.importing import OwnFile
from snooze.inference.own_code.observation import stamp_of_bytes
from snooze.inference.own_code.process import Launch, blamed_on
from snooze.system.files import digest
from snooze_training.data.splits import Partition, Records, Split, hold_out
from snooze_training.projects import Project
from snooze_training.runs.job import BaseJob
from snooze_training.runs.own_runs import OwnRun
from snooze_training.runs.own_settings import Setting, as_recorded, settings_of

DEVICE = "device"
SPLIT_SETTINGS = ("validation_share", "test_share")
_PARAMETERS = {"train": ("training", "validation", "folder", "seed"), "load": ("folder",)}


@dataclass(frozen=True)
class OwnFunctions:
    """What a user's file offers. `parameters` are the keyword-only ones of its `train`."""

    project: Project
    can_train: bool
    parameters: Mapping[str, Setting]

    @classmethod
    def in_file(cls, file: OwnFile) -> "OwnFunctions | None":
        """Import the file in a process of its own. Return None if it has no `load`."""
        launch = Launch(file)
        with launch.start() as process, blamed_on(str(file.path)):
            process.call("observe", file.folder, None)
            launch.import_in(process)
            project = Project.of(file, process.call("observed"))
            found = process.call("examine", _examine)
        return cls(project, *found) if found else None

    @property
    def setting_names(self) -> list[str]:
        return list(dict.fromkeys(name for name in (*self.parameters, *SPLIT_SETTINGS) if name != DEVICE))

    def settings(self, texts: Mapping[str, str]) -> "OwnSettings":
        """Parse what --set gives."""
        file_name = self.project.file.path.name
        if DEVICE in texts and DEVICE in self.parameters:
            raise UsageError(f"{DEVICE} is no setting; give it with --device")
        if unknown := [name for name in texts if name not in self.setting_names]:
            raise UsageError(
                f"unknown setting {unknown[0]!r}: {file_name} would ignore it. "
                f"It has {', '.join(self.setting_names)}"
            )
        given = {name: self.parameters[name].parse(texts[name]) for name in texts if name in self.parameters}
        shares = {name: _share(name, text) for name, text in texts.items() if name not in given}
        return OwnSettings(given, **shares)


def _examine(module: ModuleType) -> tuple[bool, dict[str, Setting]] | None:
    if not hasattr(module, "load"):
        return None
    for name, parameters in _PARAMETERS.items():
        if hasattr(module, name) and not _takes(getattr(module, name), parameters):
            raise ModelError(f"{name} must be a function {name}({', '.join(parameters)})")
    return (True, settings_of(module.train)) if hasattr(module, "train") else (False, {})


def _takes(function: Any, arguments: tuple[str, ...]) -> bool:
    try:
        settings = settings_of(function) if arguments == _PARAMETERS["train"] else {}
        inspect.signature(function).bind(*arguments, **settings)
    except (TypeError, ValueError):
        return False
    return True


def _share(name: str, text: str) -> float:
    share = Setting(name, kinds=(float,)).parse(text)
    if not 0 <= share < 1:
        raise UsageError(f"{name} is {text!r}; it must be a number from 0 to under 1")
    return share


@dataclass(frozen=True)
class OwnSettings:
    """Those that --set gives to `train`, and those by which Snooze splits the nights for it."""

    given: Mapping[str, Any] = field(default_factory=dict)
    validation_share: float = 0.1
    test_share: float = 0.0


@dataclass(frozen=True)
class OwnJob(BaseJob[OwnFunctions, OwnSettings]):
    """With `keeps_trained`, a finished training is taken although the code has changed since."""

    keeps_trained: bool = False
    is_device_stated: bool = False

    @property
    def name(self) -> str:
        return self.file.path.stem

    @property
    def file(self) -> OwnFile:
        return self.definition.project.file

    @property
    def keyword_arguments(self) -> dict[str, Any]:
        """What `train` is given. Its default for the device holds unless one was asked for."""
        device = self.definition.parameters.get(DEVICE)
        is_told = device and (self.is_device_stated or device.is_required or device.default is None)
        return {**self.settings.given, **({DEVICE: self.device} if is_told else {})}

    @property
    def recorded_settings(self) -> dict[str, Any]:
        defaults = {name: one.default for name, one in self.definition.parameters.items() if name != DEVICE}
        return defaults | {name: as_recorded(value) for name, value in self.settings.given.items()}

    def splits(self, records: Records, settings: OwnSettings) -> list[Split]:
        return [Split(*hold_out(records, settings.validation_share, self.split_seed))]

    def request_folder(self, split: Split) -> Path:
        """Name the folder of all runs with these nights, settings and seed, whatever their code."""
        nights = [[record.source.content for record in role] for role in (split.train, split.validation)]
        # The current folder decides what a relative path in the code means.
        request = digest(self.file.path, self.first_folder, nights, self.recorded_settings, self.seed)
        return self.work.absolute() / "own" / f"{self.name}-{request}"

    def identity(self, partition: Partition) -> object:
        assert self.project
        code = [stamp_of_bytes(self.file.source), self.project.stamps]
        return [self.request_folder(partition.networks[0]).name, code]

    def would_make_again(self, card: Card) -> bool:
        """Only a run's journal knows the files that `train` opened."""
        run = OwnRun(self.work.absolute() / "own" / card.run)
        return bool(card.run) and run.journal.is_file() and not run.changed_files()
