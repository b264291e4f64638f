"""A user's project: the method's file, what importing it brings in, and the files that --include adds."""

import ast
import os
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

from snooze.errors import USERS_MODULE, ModelError, SnoozeError
from snooze.inference.own_code.importing import OwnFile, import_file
from snooze.inference.own_code.observation import Observed, Observer, stamp_of, stamp_of_bytes
from snooze.system.pointers import refuse_pointer
from snooze_training.code_identity import imported_modules

_IMPORTING = threading.RLock()


@dataclass(frozen=True)
class Project:
    """`imported` is what importing the file was seen to use. All paths are absolute."""

    file: OwnFile
    imported: Observed
    included: Sequence[Path] = ()
    from_folders: Sequence[Path] = ()  # those included files that only their folder's name brought in

    @classmethod
    def of(cls, file: OwnFile, imported: Observed) -> "Project":
        # It is sent with every task, and a framework has thousands of modules.
        return cls(file, replace(imported, libraries={}, new_libraries=set()))

    def including(self, paths: Sequence[Path], left_out: Sequence[Path] = ()) -> "Project":
        named = list(map(self.locate, paths))
        files = list(dict.fromkeys(file for path in named for file in files_named(path, left_out)))
        return replace(self, included=files, from_folders=[file for file in files if file not in named])

    def locate(self, path: Path) -> Path:
        """Make a path absolute in the way that the project's code would name it."""
        plain = Path(os.path.abspath(path))  # noqa: PTH100 - a link must keep its place in the project
        if plain.is_relative_to(self.file.folder):
            return plain
        return plain.resolve() if plain.is_dir() else plain.parent.resolve() / plain.name

    @property
    def inputs(self) -> list[Path]:
        return [self.file.path, *self.imported.sources, *self.imported.files, *self.included]

    @cached_property
    def stamps(self) -> dict[str, str]:
        """Identify each file but the method's, by its place in the project."""
        sources = {path: stamp_of_bytes(source) for path, source in self.imported.sources.items()}
        others = {*self.imported.files, *self.included, *self._modules_named()} - set(sources)
        stamps = sources | {path: stamp_of(path) for path in others}
        stamps.pop(self.file.path, None)
        return {os.path.relpath(path, self.file.folder): stamp for path, stamp in sorted(stamps.items())}

    def _modules_named(self) -> set[Path]:
        """Find the modules beside the file that an import names, even one in a function."""
        found: set[Path] = set()
        waiting = [self.file.source, *self.imported.sources.values()]
        while waiting:
            for name in imported_modules(waiting.pop()):
                new = set(module_files(self.file.folder, name)) - found
                found |= new
                waiting += [path.read_bytes() for path in new]
        return found

    def changed_modules(self) -> list[Path]:
        """List the modules that have been edited since they were imported."""
        return [
            path
            for path, source in self.imported.sources.items()
            if path != self.file.path and stamp_of(path) != stamp_of_bytes(source)
        ]

    def check_unchanged(self) -> None:
        if changed := self.changed_modules():
            raise ModelError(f"{changed[0]}: has changed since this command began; run it again")

    def import_on_worker(self) -> None:
        """Let this process unpickle the classes of a Keras recipe."""
        with _IMPORTING:
            known = _imports.get(self.file.path)
            if not (known and known.is_installed and self._has_the_code_of(known.project)):
                self.check_unchanged()
                _import_anew(self.file)

    def _has_the_code_of(self, other: "Project") -> bool:
        return self.file == other.file and other.stamps.items() <= self.stamps.items()


def module_files(folder: Path, name: str) -> list[Path]:
    place = folder.joinpath(*name.split("."))
    return [path for path in (place.with_name(f"{place.name}.py"), place / "__init__.py") if path.is_file()]


def is_hidden(path: Path, folder: Path) -> bool:
    """Keys and passwords lie in such files, so a model takes one only if the user names it."""
    return any(part.startswith(".") and part != ".." for part in Path(os.path.relpath(path, folder)).parts)


def files_named(path: Path, left_out: Iterable[Path] = ()) -> list[Path]:
    """List the files that a user means by this path, which are not the hidden ones in a folder."""
    return [file for file in files_at(path, left_out) if file == path or not is_hidden(file, path)]


def files_at(path: Path, left_out: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a file, or all that lie in a folder but for those in the folders that are `left_out`."""
    refuse_pointer(path)
    if not path.exists():
        raise SnoozeError(f"{path}: not found; check the path")
    if not path.is_dir():
        yield path
        return
    skipped = {path.resolve(), *left_out}
    for inner in sorted(path.iterdir()):
        is_generated = inner.name in ("__pycache__", ".git", ".snooze-work")
        if not is_generated and inner.resolve() not in skipped and not (inner / "pyvenv.cfg").exists():
            yield from files_at(inner, skipped)


@dataclass(frozen=True)
class _Import:
    """A Keras recipe's project in this process, which trains it with Snooze's code."""

    project: Project
    module: ModuleType
    modules: Mapping[str, ModuleType]

    @property
    def is_installed(self) -> bool:
        return all(sys.modules.get(name) is module for name, module in self.modules.items())


_imports: dict[Path, _Import] = {}


def import_here(file: OwnFile) -> tuple[ModuleType, Project]:
    """Import a Keras recipe's file into this process, unless it is there and as it was."""
    with _IMPORTING:
        known = _imports.get(file.path)
        if not (known and known.is_installed and _is_unchanged(known.project, file)):
            known = _import_anew(file)
        return known.module, known.project


def is_imported_here(project: Project) -> bool:
    known = _imports.get(project.file.path)
    return bool(known and known.is_installed)


def _is_unchanged(project: Project, file: OwnFile) -> bool:
    stamps = project.stamps.items()
    return project.file == file and all(stamp_of(file.folder / name) == stamp for name, stamp in stamps)


def _import_anew(file: OwnFile) -> _Import:
    for earlier in list(_imports.values()):
        if _is_in_the_way(earlier, file):
            del _imports[earlier.project.file.path]
            for name in earlier.modules:
                sys.modules.pop(name, None)
    before = set(sys.modules)
    observer = Observer(file.folder)
    try:
        module = import_file(file)
    finally:
        observer.stop()
    observed = observer.observed()
    # Files in one folder may share a module, which only the first of them was seen to import.
    for earlier in _imports.values():
        if earlier.project.file.folder == file.folder:
            observed.sources |= earlier.project.imported.sources
            observed.module_names |= earlier.project.imported.module_names
    modules = {name: sys.modules[name] for name in (*observed.module_names.values(), module.__name__)}
    for path, name in observed.module_names.items():
        if name not in before:
            vars(modules[name]).setdefault(USERS_MODULE, os.path.relpath(path, file.folder))
    project = Project.of(file, observed)
    _ = project.stamps  # as the files are now
    _imports[file.path] = _Import(project, module, modules)
    return _imports[file.path]


def _is_in_the_way(earlier: _Import, file: OwnFile) -> bool:
    """Say whether an earlier import holds an outdated form of this project's modules, or their namesakes."""
    project = earlier.project
    if project.file.folder == file.folder:
        is_same_file = project.file.path == file.path
        return is_same_file or not earlier.is_installed or bool(project.changed_modules())
    packages = {name.partition(".")[0] for name in earlier.modules}
    return any(module_files(file.folder, name) or (file.folder / name).is_dir() for name in packages)


def looks_like_a_recipe(file: OwnFile) -> bool:
    """Say whether the file plainly has no `load`, which spares importing Keras in one more process."""
    try:
        tree = ast.parse(file.source)
    except (SyntaxError, ValueError):
        return False
    bound = {getattr(node, "name", None) for node in ast.walk(tree)}
    bound |= {getattr(node, "id", None) or getattr(node, "asname", None) for node in ast.walk(tree)}
    return "snooze_training.recipe" in imported_modules(file.source) and not {"load", "*"} & bound
