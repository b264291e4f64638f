"""Proving that a model of a user's own stands alone, and finding by trial what it lacks if it does not."""

import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from snooze.common.arrays import Array
from snooze.common.notes import Note, some_of
from snooze.errors import ModelError, note_of
from snooze.inference.card import NETWORKS, Card
from snooze.inference.own_code.observation import Observed, stamp_of, stamp_of_bytes
from snooze.inference.own_code.process import Launch
from snooze.system.child_process import ChildProcess
from snooze.system.console import say
from snooze.system.files import sha256
from snooze.system.pointers import refuse_pointer
from snooze_training.export.model_contents import ModelContents
from snooze_training.export.requirements import requirements_of
from snooze_training.projects import is_hidden, module_files

# Given a process that has imported the file, and the folder for `load`, it runs the model on a night.
Ask = Callable[[ChildProcess, Path], Array]

_TOLERANCE = 1e-3  # a step of a .vec
_MOST_FILES_TRIED = 500


class NotIncluded(ModelError):
    """The model reads these files of its project, and the user has not said that it may hold them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = sorted(os.path.relpath(path) for path in paths)
        super().__init__(
            f"the model would not stand alone: it reads {some_of(self.paths)} from the project; "
            "add each with --include"
        )


@dataclass(frozen=True)
class _Attempt:
    """One process. `folder` was given to `load`, and lay in `scratch`, which is gone."""

    answer: Array | None
    error: ModelError | None
    observed: Observed
    scratch: Path
    folder: Path

    def outside(self, paths: Collection[Path]) -> set[Path]:
        return {path for path in paths if not path.is_relative_to(self.scratch)}

    def agrees_with(self, other: "_Attempt") -> bool:
        if self.answer is None or other.answer is None or self.answer.shape != other.answer.shape:
            return False
        return bool(np.allclose(self.answer, other.answer, _TOLERANCE, _TOLERANCE, equal_nan=True))


@dataclass(frozen=True)
class Proven:
    """Contents that stand alone, with the packages that they need and the answer that they gave."""

    contents: ModelContents
    kind: str
    requirements: list[str]
    answer: Array
    opens_weights: bool
    unopened: Sequence[Path]  # of the files that came with a folder

    def write(self, folder: Path) -> dict[str, Any]:
        """Add the contents to a model's folder, and return the card's fields."""
        if self.unopened:
            names = some_of(os.path.relpath(path) for path in self.unopened)
            say(
                f"warning: the model was not seen to open {names}, which came with a folder and will be in "
                "any entry; to leave private files out, name only those that it needs"
            )
        fields = self.contents.write(folder)
        files = {name: sha256(folder / name) for name in fields["project"]["files"]}
        return fields | {"files": files, "code_kind": self.kind, "requirements": self.requirements}


def list_files(title: str, folder: Path, names: Collection[str]) -> None:
    for name in names:
        size = (folder / name).stat().st_size
        words = (
            f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB" if size >= 1e3 else f"{size} B"
        )
        say(f"{title} holds {name} ({words})")
        if is_hidden(folder / name, folder):
            say(f"warning: {name} is a hidden file, and whoever gets the model or its entry can read it")


class Proof:
    """Runs a model in its project, to see what it uses, and then alone in another folder.

    Args:
        lies_in_project: Whether `load` is given the project's folder, as when its weights were never named.
            The model may then take whatever it is shown to need.
    """

    def __init__(
        self,
        contents: ModelContents,
        kind: str,
        ask: Ask,
        first_folder: Path,
        *,
        lies_in_project: bool = False,
    ) -> None:
        self._given = contents
        self._kind = kind
        self._ask = ask
        self._first_folder = first_folder
        self._lies_in_project = lies_in_project
        self._project = contents.file.folder

    def run(self) -> Proven:
        seen = self._in_project.observed
        for path in seen.files:
            refuse_pointer(path)
        contents = replace(self._given.with_modules(seen), models=seen.models)
        of_project = {path for path in self._plainly_read if self._is_of_project(path, contents)}
        contents = self._with(contents, of_project)
        alone = self._attempt(contents, is_alone=True)
        while not self._succeeds(alone):
            lacking = self._lacking(contents, alone)
            if not lacking:
                raise self._failure(alone)
            contents = self._with(contents, lacking)
            alone = self._attempt(contents, is_alone=True)
        self._check_nothing_outside(contents, alone)
        added = [path for path in contents.files if not self._given.holds(path) and path.suffix != ".py"]
        added = [path for path in added if path not in contents.module_names]
        if self._lies_in_project:
            added = [path for path in added if is_hidden(path, self._project)]
        if added:
            raise NotIncluded(added)
        assert alone.answer is not None
        opens_weights = any(alone.folder / place in alone.observed.files for place in contents.weights)
        requirements = requirements_of(alone.observed, contents.models.values())
        return Proven(contents, self._kind, requirements, alone.answer, opens_weights, self._unopened(alone))

    def _unopened(self, alone: _Attempt) -> list[Path]:
        seen = self._in_project.observed
        weights = self._given.weights.items()
        opened = {source for place, source in weights if alone.folder / place in alone.observed.files}
        return sorted(set(self._given.from_folders) - {*opened, *seen.files, *seen.sources})

    @property
    def _plainly_read(self) -> set[Path]:
        return {path for path in self._in_project.observed.files if not is_hidden(path, self._project)}

    def _attempt(self, contents: ModelContents, *, is_alone: bool) -> _Attempt:
        with tempfile.TemporaryDirectory(prefix="snooze-proof-", ignore_cleanup_errors=True) as temporary:
            scratch = Path(temporary).resolve()
            # Deep enough that a path which climbs out of the model finds nothing.
            model = scratch / "far" / "from" / "the-project" / "model"
            card = Card("", 1, [], {}, code_kind=self._kind, **contents.write(model, may_link=True))
            launch = Launch.of_model(model, card, contents.file.source)
            folder = launch.file.folder
            if not is_alone:
                launch = Launch(contents.file, (), self._first_folder, without_keras=self._kind == NETWORKS)
                folder = self._project if self._lies_in_project else folder
            # A cached function would not run, and so not show what it needs.
            launch = replace(launch, environment={**launch.environment, "SNOOZE_CACHE": "off"})
            answer, error, observed = self._observe(launch, folder)
        attempt = _Attempt(answer, error, observed, scratch, folder)
        if not is_alone:
            observed.files = attempt.outside(observed.files)
            observed.sources = {path: observed.sources[path] for path in attempt.outside(observed.sources)}
            observed.module_names = {
                path: name for path, name in observed.module_names.items() if path in observed.sources
            }
        return attempt

    def _observe(self, launch: Launch, folder: Path) -> tuple[Array | None, ModelError | None, Observed]:
        with launch.start() as process:
            process.call("observe", self._project, None)
            try:
                launch.import_in(process)
                return self._ask(process, folder), None, process.call("observed")
            except ModelError as error:
                return None, error, process.call("observed") if process.is_open else Observed()

    @cached_property
    def _in_project(self) -> _Attempt:
        return self._attempt(self._given, is_alone=False)

    @cached_property
    def _can_be_compared(self) -> bool:
        """Say whether the project gives the same answer each time, from the files that the model holds."""
        kept = {path: content for path, content in self._given.files.items() if content is not None}
        kept.pop(self._given.file.path)
        if self._in_project.error or any(stamp_of(path) != stamp_of_bytes(kept[path]) for path in kept):
            return False
        for place, source in self._given.weights.items():
            namesake = self._project / place
            if namesake in self._in_project.observed.files and namesake != source:
                return False
        return self._in_project.agrees_with(self._attempt(self._given, is_alone=False))

    def _succeeds(self, alone: _Attempt) -> bool:
        return not alone.error and (alone.agrees_with(self._in_project) or not self._can_be_compared)

    def _is_of_project(self, path: Path, contents: ModelContents) -> bool:
        packages = [module.parent for module, name in contents.module_names.items() if "." in name]
        packages += [module.parent for module in contents.module_names if module.name == "__init__.py"]
        is_within = any(path.is_relative_to(folder) for folder in (self._project, *packages))
        return is_within or path in self._in_project.observed.by_relative_path

    def _with(self, contents: ModelContents, paths: Collection[Path]) -> ModelContents:
        if set(paths) & self._in_project.observed.by_relative_path:
            contents = replace(contents, working_folder=self._first_folder)
        return contents.with_files(path for path in sorted(paths) if not contents.holds(path))

    def _lacking(self, contents: ModelContents, failed: _Attempt) -> list[Path]:
        """Find more files that the model needs, by the surest sign first.

        A compiled library, such as LightGBM's, opens its files unseen, but it names one that is absent.
        """
        named = [path for path in self._named_in_error(failed) if not contents.holds(path)]
        if files := [path for path in named if path.is_file()]:
            return files[:1]
        missed = {
            path
            for path in self._in_project.observed.files - failed.observed.files
            if not contents.holds(path)
        }
        if files := sorted(missed & self._plainly_read):
            return files
        doubtful = [] if self._in_project.error else [*self._files_around(contents, named), *sorted(missed)]
        if not 0 < len(doubtful) <= _MOST_FILES_TRIED or not self._works(contents.with_files(doubtful)):
            return []
        say("trying the model without each of the files around it, to see which it needs")
        return self._needed_among(contents, doubtful)

    def _files_around(self, contents: ModelContents, named_folders: Sequence[Path]) -> list[Path]:
        """List what lies beside the method's file, and in the folders that it listed or its error names."""
        paths = [path for folder in named_folders for path in sorted(folder.rglob("*"))]
        for folder in sorted({self._project, *self._in_project.observed.listed}):
            if folder.is_relative_to(self._project):
                paths += sorted(folder.glob("[!.]*"))
        return [path for path in dict.fromkeys(paths) if path.is_file() and not contents.holds(path)]

    def _works(self, contents: ModelContents) -> bool:
        try:
            return self._succeeds(self._attempt(contents, is_alone=True))
        except ModelError:
            return False

    def _needed_among(self, failing: ModelContents, doubtful: list[Path]) -> list[Path]:
        """Halve the files, with all of which the model works, until only the needed ones are left."""
        if len(doubtful) == 1:
            return doubtful
        first, second = doubtful[: len(doubtful) // 2], doubtful[len(doubtful) // 2 :]
        with_second = failing.with_files(second)
        needed = [] if self._works(with_second) else self._needed_among(with_second, first)
        with_needed = failing.with_files(needed)
        is_enough = needed and self._works(with_needed)
        return needed if is_enough else needed + self._needed_among(with_needed, second)

    def _named_in_error(self, failed: _Attempt) -> Iterator[Path]:
        """Yield the files and folders of the project whose places in the model the error names."""
        message = str(failed.error or "").partition("\nTraceback")[0]
        for name in re.findall(r"No module named '([\w.]+)'", message):
            yield from module_files(self._project, name)
        for text in re.findall(f"{re.escape(str(failed.scratch))}[^'\"]*", message):
            words = text.split(" ")
            for count in range(len(words), 0, -1):
                relative = os.path.relpath(" ".join(words[:count]).rstrip(".,:;)"), failed.folder)
                path = Path(os.path.normpath(self._project / relative))
                if os.path.exists(path) and not self._project.is_relative_to(path):  # noqa: PTH110
                    yield path
        for word in re.findall(r"[^\s'\",:;()]+\.\w+", message):
            if not Path(word).is_absolute() and os.path.isfile(self._project / word):  # noqa: PTH113
                yield Path(os.path.normpath(self._project / word))

    def _failure(self, alone: _Attempt) -> ModelError:
        if self._in_project.error and alone.error:
            return self._in_project.error
        advice = "add the files that it needs with --include, or name its weights with --weights"
        cause = note_of(alone.error) if alone.error else "its answers differ from those in its project"
        return ModelError(
            Note.of(f"the model would not stand alone, so {advice}. In another folder, ", cause)
        )

    def _check_nothing_outside(self, contents: ModelContents, alone: _Attempt) -> None:
        for path in sorted(alone.outside({*alone.observed.files, *alone.observed.sources})):
            if path in alone.observed.sources or self._is_of_project(path, contents):
                raise ModelError(
                    f"the model would not stand alone: wherever it lies, it reads {path}. Find that file "
                    "from Path(__file__).parent, and add it with --include unless it is a module"
                )
            say(f"warning: the model reads {path}, which is not part of it and will not be in an entry")
