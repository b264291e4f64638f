"""The folder that a user's `train` is handed. It gets it again, unless something that it read has changed."""

import json
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.common.notes import some_of
from snooze.inference.own_code.observation import WRITTEN, add_to_journal, stamp_of, stamp_of_bytes
from snooze.system.console import say
from snooze.system.files import write_json, writing
from snooze_training.projects import Project


@dataclass(frozen=True)
class OwnRun:
    """One of the numbered folders of a request."""

    folder: Path

    @property
    def name(self) -> str:
        return f"{self.folder.parent.name}/{self.folder.name}"

    @property
    def saved(self) -> Path:
        """What `train` is handed."""
        return self.folder / "saved"

    @property
    def journal(self) -> Path:
        """A line for each of the project's files that the run has opened, with its stamp at that time."""
        return self.folder / "journal.jsonl"

    @property
    def _modules(self) -> Path:
        """It is written once `train` has returned."""
        return self.folder / "trained.json"

    @property
    def is_trained(self) -> bool:
        return self._modules.is_file() and self.saved.is_dir()

    def mark_trained(self, module_names: dict[Path, str]) -> None:
        write_json(self._modules, {str(path): name for path, name in module_names.items()})

    def module_names(self) -> dict[Path, str]:
        return {Path(path): name for path, name in json.loads(self._modules.read_text()).items()}

    def stamps(self) -> dict[Path, str]:
        """Return the first stamp of each file. One that the run also wrote, such as a log, is no input."""
        stamps: dict[Path, str] = {}
        for line in self.journal.read_text(encoding="utf-8").splitlines():
            with suppress(ValueError):  # a kill may have cut the line short
                name, stamp = json.loads(line)
                if stamp == WRITTEN or Path(name) not in stamps:
                    stamps[Path(name)] = stamp
        return {path: stamp for path, stamp in stamps.items() if stamp != WRITTEN}

    def changed_files(self, included: Iterable[Path] = ()) -> list[Path]:
        stamps = self.stamps()
        changed = [path for path, stamp in stamps.items() if stamp_of(path) != stamp]
        return [*changed, *(path for path in included if path not in stamps)]

    def note(self, paths: Iterable[Path]) -> None:
        for path in paths:
            add_to_journal(self.journal, path, stamp_of(path))

    def begin(self, project: Project) -> None:
        with writing(self.folder):
            self.discard_saved()
            self.saved.mkdir(parents=True)
            self.restart_journal(project)

    def restart_journal(self, project: Project, others: Iterable[Path] = ()) -> None:
        self.journal.unlink(missing_ok=True)
        add_to_journal(self.journal, project.file.path, stamp_of_bytes(project.file.source))
        self.note([*project.included, *others])

    def discard_saved(self) -> None:
        self._modules.unlink(missing_ok=True)
        shutil.rmtree(self.saved, ignore_errors=True)


def open_own_run(request: Path, project: Project, *, restart: bool, keeps_trained: bool) -> OwnRun:
    """Choose the run to go on with, or begin one. An outdated run stays, in case its edit is undone."""
    journals = sorted(request.glob("*/journal.jsonl"), key=lambda path: -path.stat().st_mtime_ns)
    runs = [OwnRun(journal.parent) for journal in journals]
    trained = [run for run in runs if run.is_trained]
    if keeps_trained and trained:
        trained[0].restart_journal(project, trained[0].stamps())
        return trained[0]
    if keeps_trained:
        say("warning: --keep-trained finds no finished training with these nights, settings and seed")
    changes = {run: run.changed_files(project.included) for run in runs}
    run = next((run for run in runs if not changes[run]), None)
    if run and run.saved.is_dir() and not restart:
        return run
    if not run:
        _say_what_changed(changes)
        numbers = [int(folder.name) for folder in request.glob("*") if folder.name.isdecimal()]
        run = OwnRun(request / str(max(numbers, default=0) + 1))
    run.begin(project)
    return run


def _say_what_changed(changes: dict[OwnRun, list[Path]]) -> None:
    if unfinished := next((run for run in changes if run.saved.is_dir()), None):
        changed = some_of(path.name for path in changes[unfinished])
        say(f"a new run, since {changed} changed; the earlier one stays in {unfinished.saved}")
