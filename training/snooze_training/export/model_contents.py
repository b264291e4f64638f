"""Where a project's files lie in its model, so that their imports and relative paths still hold."""

import os
import shutil
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from snooze.errors import ModelError
from snooze.inference.card import CARD_NAME, read_card
from snooze.inference.own_code.importing import OwnFile
from snooze.inference.own_code.observation import LARGE_FILE_BYTES, Observed
from snooze.inference.own_code.process import USED_MODELS
from snooze.system.files import sha256
from snooze_training.projects import Project

_PACKAGES = Path("snooze-packages")  # for the modules that lie outside the project's folder


@dataclass(frozen=True)
class ModelContents:
    """What a model of a user's own holds. The project's files go by their absolute paths.

    Attributes:
        files: The project's files, each with its bytes if those were kept when the code read it.
        module_names: The name under which each module among them is imported.
        weights: The source of each file that `load` finds in its folder, by its place there.
        models: The folders of the models that the code loads by name.
        working_folder: The folder from which the code opens files by relative paths, if it does.
        from_folders: The files and weights that are there only because the user named their folder.
    """

    file: OwnFile
    files: Mapping[Path, bytes | None] = field(default_factory=dict)
    module_names: Mapping[Path, str] = field(default_factory=dict)
    weights: Mapping[Path, Path] = field(default_factory=dict)
    models: Mapping[str, Path] = field(default_factory=dict)
    working_folder: Path | None = None
    from_folders: Collection[Path] = ()

    @classmethod
    def of(cls, project: Project) -> "ModelContents":
        """Keep the files as they are now, so that an edit during training does not reach the model."""
        included = {path: None if _is_large(path) else path.read_bytes() for path in project.included}
        contents = cls(
            project.file,
            included | {project.file.path: project.file.source},
            from_folders=project.from_folders,
        )
        return contents.with_modules(project.imported)

    def with_modules(self, observed: Observed) -> "ModelContents":
        module_names = {**observed.module_names, **self.module_names}
        return replace(self, files={**observed.sources, **self.files}, module_names=module_names)

    def with_files(self, paths: Iterable[Path]) -> "ModelContents":
        return replace(self, files={**dict.fromkeys(paths), **self.files})

    @property
    def sources(self) -> list[Path]:
        cards = [folder / CARD_NAME for folder in self.models.values()]
        return [*self.files, *self.weights.values(), *cards]

    @property
    def import_roots(self) -> dict[Path, Path]:
        """Give the folder on the path from which each module is imported, where its name tells that."""
        roots = {}
        for path, name in self.module_names.items():
            place = _place_of_module(path, name)
            if path.parts[-len(place.parts) :] == place.parts:
                roots[path] = path.parents[len(place.parts) - 1]
        return roots

    def holds(self, path: Path) -> bool:
        beside = (self.file.folder / place for place in self.weights)
        return path in self.files or path in beside

    def write(self, folder: Path, *, may_link: bool = False) -> dict[str, Any]:
        """Copy it all into the folder, and return the card's fields. A trial `may_link` to large files."""
        places, import_paths, base = self._lay_out()
        code = places[self.file.path]
        sources: list[tuple[Path, Path, bytes | None]] = [
            *((place, path, self.files[path]) for path, place in places.items()),
            *((code.parent / place, path, None) for place, path in self.weights.items()),
            *((place, path, None) for place, path in self._files_of_models().items()),
        ]
        for place, path, content in sources:
            if place == Path(CARD_NAME):
                raise ModelError(f"{path}: has the name of the model's card; call it something else")
            _copy(path, content, folder / place, may_link)
        working_folder = (self.working_folder or self.file.folder).relative_to(base)
        if not any(place.is_relative_to(working_folder) for place, _, _ in sources):
            (folder / working_folder).mkdir(parents=True, exist_ok=True)
            sources.append(
                (working_folder / ".keep", Path(), b"")
            )  # since a zip or git would drop the folder
            (folder / working_folder / ".keep").touch()
        project = {
            "files": sorted({place.as_posix() for place, _, _ in sources}),
            "import_paths": sorted(path.as_posix() for path in import_paths),
            "working_folder": working_folder.as_posix(),
        }
        return {"code": code.as_posix(), "project": project}

    def _lay_out(self) -> tuple[dict[Path, Path], set[Path], Path]:
        """Return each file's place in the model, the import paths there, and the folder that it mirrors."""
        roots = self.import_roots
        in_packages = {
            path for path, name in self.module_names.items() if _place_of_module(path, name).parent.name
        }
        anchors = [
            self.file.folder,
            self.working_folder or self.file.folder,
            *(path.parent for path in self.files if path not in roots and path not in in_packages),
            *(root for root in roots.values() if self.file.folder.is_relative_to(root)),
        ]
        base = Path(os.path.commonpath(anchors))
        places = {}
        import_paths = set()
        for path in self.files:
            if path in roots and roots[path].is_relative_to(base):
                places[path] = path.relative_to(base)
                import_paths.add(roots[path].relative_to(base))
            elif path in roots or path in in_packages:
                places[path] = _PACKAGES / _place_of_module(path, self.module_names[path])
                import_paths.add(_PACKAGES)
            else:
                places[path] = path.relative_to(base)
        return places, import_paths, base

    def _files_of_models(self) -> dict[Path, Path]:
        return {
            Path(USED_MODELS, name, file): folder / file
            for name, folder in self.models.items()
            for file in (CARD_NAME, *read_card(folder).files)
        }


def _place_of_module(path: Path, name: str) -> Path:
    *packages, last = name.split(".")
    if path.name.startswith("__init__."):
        return Path(*packages, last, path.name)
    return Path(*packages, last + "".join(path.suffixes))


def _is_large(path: Path) -> bool:
    return path.stat().st_size > LARGE_FILE_BYTES


def _copy(source: Path, content: bytes | None, target: Path, may_link: bool) -> None:
    if target.exists():
        is_same = sha256(target) == sha256(source) if content is None else target.read_bytes() == content
        if not is_same:
            raise ModelError(f"{source}: another file takes its place in the model; rename one of the two")
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    if content is None and may_link and _is_large(source):
        with suppress(OSError):
            return target.symlink_to(source)
    if content is None:
        shutil.copyfile(source, target)
    else:
        target.write_bytes(content)
    if source.exists():
        target.chmod(target.stat().st_mode | source.stat().st_mode & 0o111)
