"""Importing a user's file under its own name, with its folder on the path."""

import atexit
import linecache
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from snooze.errors import USERS_MODULE
from snooze.inference.own_code.libraries import is_library

_ALIAS_MODULE = "__file__ = {path!r}\nexec(compile(open(__file__, 'rb').read(), __file__, 'exec'))\n"


@dataclass(frozen=True)
class OwnFile:
    """A user's file as it was when it was read, so that an edit during a run does not reach the run."""

    path: Path
    source: bytes

    @classmethod
    def read(cls, path: Path) -> "OwnFile":
        return cls(path.absolute().parent.resolve() / path.name, path.read_bytes())

    @property
    def folder(self) -> Path:
        return self.path.parent


def import_file(file: OwnFile, import_paths: Sequence[Path] = ()) -> ModuleType:
    """Run the file as a module of this process. `import_paths` hold further modules of its project."""
    name = file.path.stem
    folders = [str(folder) for folder in dict.fromkeys([file.folder, *import_paths])]
    others = [folder for folder in sys.path if folder not in folders]
    sys.path[:] = others
    if _is_a_librarys_name(name):
        # lightgbm.py must still be able to import LightGBM.
        sys.path += folders
        name = _importable_alias(file)
    else:
        sys.path[:0] = folders
        name = _importable_alias(file) if "." in name else name
    spec = spec_from_file_location(name, file.path)
    assert spec
    module = sys.modules[name] = module_from_spec(spec)
    setattr(module, USERS_MODULE, file.path.name)
    try:
        code = compile(file.source, file.path, "exec", dont_inherit=True)
        lines = decode_source(file.source).splitlines(keepends=True)
        linecache.cache[str(file.path)] = (len(file.source), None, lines, str(file.path))
        exec(code, vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_a_librarys_name(name: str) -> bool:
    if name in sys.stdlib_module_names or name in ("snooze", "snooze_training", "__main__"):
        return True
    spec = find_spec(name) if name.isidentifier() else None
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return any(place and is_library(place) for place in places)


def _plain_name(file: OwnFile) -> str:
    return re.sub(r"\W", "_", file.path.stem)


def _importable_alias(file: OwnFile) -> str:
    """Give a file that cannot go by its name another, which the processes that it starts can import too."""
    name = f"own_{_plain_name(file)}"
    folder = tempfile.mkdtemp(prefix="snooze-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    Path(folder, f"{name}.py").write_text(_ALIAS_MODULE.format(path=str(file.path)), encoding="utf-8")
    sys.path.insert(0, folder)
    return name


class _OtherNames:
    """Finds a module under its alias, and under the name with a digest that release 0.5.0 gave it."""

    def __init__(self, file: OwnFile, module: ModuleType) -> None:
        self._pattern = re.compile(f"own_{_plain_name(file)}|{_plain_name(file)}_[0-9a-f]{{20}}")
        self._module = module

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if self._pattern.fullmatch(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = self._module


def let_pickles_find(file: OwnFile, module: ModuleType) -> None:
    """Serve weights that were pickled while the file ran as a script, or under another of its names."""

    def of_the_script(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(module, name)

    vars(sys.modules["__main__"])["__getattr__"] = of_the_script
    sys.meta_path.append(_OtherNames(file, module))
