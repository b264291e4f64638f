"""entry.zip: the same bytes from the same inputs, built from a list of what belongs in it."""

import re
import shutil
import stat
import sys
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import numpy as np

from snooze.errors import SnoozeError
from snooze.inference.card import CARD_NAME
from snooze.inference.model import FrozenModel
from snooze.inference.model_names import DEFAULT_FILE, WINNER
from snooze.methods.registry import METHODS
from snooze.metrics.vec import read_checked, to_levels
from snooze.records.claims import name_in
from snooze.records.formats import open_record
from snooze.records.recording import load_recording
from snooze.submission.requirements import by_package, download_wheels
from snooze.system.files import PROJECT_ROOT
from snooze.system.pointers import refuse_pointer
from snooze.system.writer import Writer

_SCRIPTS = ("setup.sh", "next.sh", "run_classifier.py", "score2018.py")
_TEXTS = ("AUTHORS.txt", "LICENSE.txt", "README.md", "dependencies.txt", "pyproject.toml")
_PACKAGES = {"snooze": "snooze", "snooze_training": "training/snooze_training"}
_CODE_PATTERNS = (
    "**/*.py",
    "py.typed",
    "**/templates/*.html",
    "**/templates/*.js",
    "simulation/fitted.json",
    "downloads/*.json",
    "cohort/*.csv",
    "reference_data/tables/**/*.tsv",
)
_NO_DATE = (1980, 1, 1, 0, 0, 0)

Contents = dict[str, Path | bytes]

PYTHON_COMMAND = f"python{sys.version_info.major}.{sys.version_info.minor}"


def find_vecs(folder: Path, records: Sequence[Path] = ()) -> dict[Path, int | None]:
    """Each .vec, with its record's length where `records` gives it."""
    vecs = {path.stem: path for path in sorted(folder.glob("*.vec")) if not path.name.startswith(".")}
    if not vecs:
        raise SnoozeError(f"{folder}: holds no .vec files; write them with 'snooze predict -o {folder}'")
    opened = list(map(open_record, records))
    lengths = {stored.path.stem: stored.sample_count for stored in opened}
    if missing := sorted(set(lengths) - set(vecs)):
        raise SnoozeError(
            f"{folder}: has no .vec for {len(missing)} records, the first being {missing[0]}; predict them"
        )
    for record in (stored.path for stored in opened):
        if name_in(folder, record, record.stem) != record.stem:
            raise SnoozeError(
                f"{vecs[record.stem]}: was predicted from another recording than {record}. An entry's "
                "answers go by their records' names, so predict its records alone into a new folder"
            )
    return {path: lengths.get(name) for name, path in vecs.items()}


def check_answers(model: FrozenModel, record: Path, folder: Path) -> None:
    """Run the model on one record, and refuse answers for it that are another model's."""
    recording = load_recording(record)
    vec = folder / f"{recording.name}.vec"
    theirs = read_checked(vec, recording.sample_count).astype(np.int16)
    difference = int(np.abs(to_levels(model.predict(recording)).astype(np.int16) - theirs).max())
    # Another CPU may round the last digit the other way.
    if difference > 1:
        raise SnoozeError(
            f"{vec}: is not what {model.name} gives, since they differ by up to "
            f"{difference / 1000:.3f}; name the "
            "model that wrote it with --method, or predict again"
        )


def pack_entry(
    target: Path,
    model: FrozenModel,
    vecs: Mapping[Path, int | None],
    *,
    offline: bool = False,
    dry_run: bool = False,
    authors: Path | None = None,
    inputs: Iterable[Path] = (),
    watch: Callable[[Iterable[Path]], Iterable[Path]] = iter,
) -> None:
    """Write the zip, but over none of the command's `inputs`.

    `watch` wraps the slow loop over the .vec files, for a progress bar.
    """
    contents = _code() | _weights(model) | ({"DRYRUN": b""} if dry_run else {})
    contents |= {"AUTHORS.txt": authors.read_bytes()} if authors else {}
    pins = sorted(by_package(pin for member in model.members for pin in member.card.requirements).values())
    if pins:
        contents["requirements.txt"] = "".join(f"{pin}\n" for pin in pins).encode()
    runnable = _runnable(model, contents)
    packed = [source for source in contents.values() if isinstance(source, Path)]
    for name in (*_SCRIPTS, *_TEXTS):
        # A checkout on Windows may have CRLF, with which neither a #! line nor bash can work.
        if isinstance(source := contents[name], Path):
            contents[name] = source.read_bytes().replace(b"\r\n", b"\n")
    writer = Writer(chain(inputs, packed, vecs))
    with tempfile.TemporaryDirectory() as wheels, writer.file(target) as temporary:
        if offline:
            contents |= {f"wheels/{wheel.name}": wheel for wheel in download_wheels(Path(wheels), pins)}
            contents["wheels/PYTHON"] = f"{PYTHON_COMMAND}\n".encode()
        with zipfile.ZipFile(temporary, "w") as archive:
            for name in sorted(contents):
                _add(archive, name, contents[name], runnable)
            for vec in watch(vecs):
                read_checked(vec, vecs[vec])
                _add(archive, vec.name, vec)


def _code() -> Contents:
    contents: Contents = {name: PROJECT_ROOT / name for name in (*_SCRIPTS, *_TEXTS)}
    for package, place in _PACKAGES.items():
        folder = PROJECT_ROOT / place
        if not folder.is_dir() and (spec := find_spec(package)) and spec.origin:
            folder = Path(spec.origin).parent
        for path in (path for pattern in _CODE_PATTERNS for path in folder.glob(pattern)):
            parts = path.relative_to(folder).parts
            if parts[0] != "bundle" and not any(part.startswith(".") for part in parts):
                contents["/".join([place, *parts])] = path
    return contents


def _weights(model: FrozenModel) -> Contents:
    """Each part under its folder's name, made plain and told apart from any namesake."""
    contents: Contents = {}
    places: dict[Path, str] = {}
    for member in model.members:
        folder = member.folder.resolve()
        name = re.sub(r"[^\w-]", "-", member.name.rpartition("/")[2])
        if member.card.code and name in (*METHODS, WINNER):
            name = f"own-{name}"  # since our models' names never run code
        while folder not in places and name in places.values():
            name += f"-{len(places) + 1}"
        name = places.setdefault(folder, name)
        for file in member.card.training_files:
            refuse_pointer(folder / file)
        kept = [file for file in member.card.training_files if (folder / file).is_file()]
        contents |= {
            f"models/{name}/{file}": folder / file for file in (CARD_NAME, *member.card.files, *kept)
        }
    default = "+".join(places[member.folder.resolve()] for member in model.members)
    return contents | {f"models/{DEFAULT_FILE}": f"{default}\n".encode()}


def _runnable(model: FrozenModel, contents: Contents) -> set[str]:
    """Find the programs among a user's own files. Ours are none, whatever the file system says."""
    of_projects = {
        member.folder.resolve() / file
        for member in model.members
        for file in member.card.files
        if member.card.code
    }
    files = {name: source for name, source in contents.items() if isinstance(source, Path)}
    return {
        name for name, path in files.items() if path in of_projects and path.stat().st_mode & stat.S_IXUSR
    }


def _add(archive: zipfile.ZipFile, name: str, source: Path | bytes, runnable: Collection[str] = ()) -> None:
    member = zipfile.ZipInfo(name, _NO_DATE)
    member.create_system = 3  # Unix, so that the run bits are honoured
    member.external_attr = (stat.S_IFREG | (0o755 if name in _SCRIPTS or name in runnable else 0o644)) << 16
    member.compress_type = zipfile.ZIP_STORED if name.endswith(".whl") else zipfile.ZIP_DEFLATED
    if isinstance(source, bytes):
        archive.writestr(member, source)
        return
    member.file_size = source.stat().st_size
    with source.open("rb") as reader, archive.open(member, "w") as writer:
        shutil.copyfileobj(reader, writer, 1 << 20)
