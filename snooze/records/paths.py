"""From what a user typed to the files of a record."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from snooze.errors import SnoozeError, UsageError
from snooze.system.files import StrPath, read_text, with_wildcards_expanded
from snooze.system.pointers import refuse_pointer

EDF_SUFFIXES = (".edf", ".bdf", ".rec")
LABELS_ENDING = "-arousal.mat"
_MAIN_SUFFIXES = (".hea", *EDF_SUFFIXES)
_COMPANION_SUFFIXES = (".mat", ".dat", ".arousal")
# EDF+ files with these endings hold a record's annotations and are no records themselves.
_NOT_RECORDS = re.compile(r".*([-_]((sleep)?scoring|annotations|hypnogram)|\.events)", re.IGNORECASE)


def locate(record: StrPath) -> Path:
    """The header or EDF file of a record given as a stem, one of its files or its folder."""
    path = Path(record)
    if path.is_file() and path.suffix.lower() in _MAIN_SUFFIXES:
        return path
    is_companion = path.suffix.lower() in _COMPANION_SUFFIXES
    stems = [path, path.with_suffix(""), path.resolve().with_suffix("")] if is_companion else [path]
    for stem in stems:
        if found := _with_main_suffix(stem):
            return found
    # A file that was never fetched may be a link that leads nowhere.
    for stem in stems:
        for suffix in ("", *_MAIN_SUFFIXES):
            refuse_pointer(Path(f"{stem}{suffix}"))
    if path.is_dir():
        inside = records_in(path.iterdir())
        if len(inside) == 1:
            return inside[0]
        if named_like_folder := _with_main_suffix(path / path.resolve().name):
            return named_like_folder
        advice = "name one of them" if inside else "expected a .hea, .edf or .bdf file in it"
        raise SnoozeError(f"{path}: the folder holds {len(inside)} records; {advice}")
    if path.suffix.lower() in _MAIN_SUFFIXES:
        raise SnoozeError(f"{path}: not found; check the path")
    if path.is_file() and not is_companion:
        raise SnoozeError(f"{path}: not a recording; give a WFDB header (.hea) or an .edf or .bdf file")
    stem = path.with_suffix("") if is_companion else path
    if misnamed := sorted(stem.parent.glob(f"{glob.escape(stem.name)}.hea?*")):
        raise SnoozeError(f"{stem}.hea: not found; if {misnamed[0].name} is that header, rename it")
    raise SnoozeError(f"{stem}.hea: not found; a WFDB record needs its header beside its signal file")


def _with_main_suffix(stem: Path) -> Path | None:
    spellings = (
        Path(f"{stem}{case(suffix)}") for suffix in _MAIN_SUFFIXES for case in (str.lower, str.upper)
    )
    return next((path for path in spellings if path.is_file()), None)


def records_in(paths: Iterable[Path], most: int | None = None) -> list[Path]:
    """Those that are recordings, as against scoring in an EDF+ file."""
    found = (
        path
        for path in sorted(paths)
        if path.suffix.lower() in _MAIN_SUFFIXES
        and not path.name.startswith(".")
        and not path.is_dir()
        and (
            path.suffix.lower() == ".hea"
            or not (_NOT_RECORDS.fullmatch(path.stem) or _holds_notes_only(path))
        )
    )
    return list(islice(found, most))


def _holds_notes_only(path: Path) -> bool:
    """A file that cannot be read counts as a recording, so that it fails aloud in its turn."""
    try:
        with path.open("rb") as file:
            count = int(file.read(256)[252:])
            labels = {file.read(16)[1:].strip() for _ in range(min(count, 999))}
            # A ResMed machine adds a checksum, Crc16, to every file.
            return labels - {b"rc16"} == {b"DF Annotations"}
    except (OSError, ValueError):
        return False


def find_records(inputs: Iterable[StrPath]) -> list[Path]:
    """Expand records, folders and RECORDS lists; each record is given once.

    An input that names no record is kept as typed, so that it fails in its turn and the rest run.
    """
    return _once_each(path for given in with_wildcards_expanded(inputs) for path in _expand(given))


def distinct_records(records: Iterable[Path]) -> list[Path]:
    """Refuse two records of one name, for the Challenge's contract, by which each must write RECORD.vec."""
    paths = _once_each(map(_located_or_as_typed, with_wildcards_expanded(records)))
    by_name: dict[str, Path] = {}
    for path in filter(Path.is_file, paths):
        # Some file systems do not tell letter case apart.
        if (other := by_name.setdefault(path.stem.casefold(), path)) != path:
            raise UsageError(
                f"{other} and {path} would both write {path.stem}.vec; use snooze predict, which "
                "tells them apart"
            )
    return paths


def _once_each(paths: Iterable[Path]) -> list[Path]:
    found: dict[tuple[Path, str], Path] = {}
    for path in paths:
        found.setdefault((path.resolve(), path.stem), path)
    return list(found.values())


def _located_or_as_typed(path: Path) -> Path:
    try:
        return locate(path)
    except SnoozeError:
        return path


def _expand(path: Path, *, is_listed: bool = False) -> list[Path]:
    if (
        not is_listed
        and path.is_file()
        and (path.name.upper().startswith("RECORDS") or path.suffix.lower() == ".txt")
        and path.suffix.lower() not in _MAIN_SUFFIXES
    ):
        lines = [line.strip() for line in read_text(path).splitlines()]
        listed = [path.parent / line for line in lines if line and not line.startswith("#")]
        return [record for entry in listed for record in _expand(entry, is_listed=True)] or [path]
    if path.is_dir():
        return _records_under(path) or [_with_main_suffix(path) or path]
    return [_located_or_as_typed(path)]


def _records_under(top: Path) -> list[Path]:
    """List the records at any depth. A night that lost its header is given by its stem, to fail aloud."""
    found = []
    stems = set()
    for paths in _listings(top, set()):
        without_header = _stems_without_header(paths)
        found += sorted([*records_in(paths), *without_header])
        stems.update(without_header)
    # Labels may be kept in another folder than their records.
    names = {record.stem.lower() for record in found if record not in stems}
    return [path for path in found if path not in stems or path.name.lower() not in names]


def _listings(folder: Path, seen: set[Path]) -> Iterator[list[Path]]:
    """List a folder, and then each folder under it, without what is hidden."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    yield paths
    for child in filter(Path.is_dir, paths):
        yield from _listings(child, seen)


def _stems_without_header(paths: Sequence[Path]) -> list[Path]:
    """Find the WFDB records of which one folder holds signals or labels, but no header."""
    headers = [path for path in paths if ".hea" in path.name.lower() and path.is_file()]
    with_header = {path.stem for path in headers if path.suffix.lower() == ".hea"}
    stems = set()
    for path in paths:
        if path.name.endswith(LABELS_ENDING):
            stems.add(path.with_name(path.name.removesuffix(LABELS_ENDING)))
        elif path.stem not in with_header and _is_signal_file(path, is_among_headers=bool(headers)):
            stems.add(path.with_suffix(""))
    stems = {stem for stem in stems if stem.name not in with_header and not stem.is_dir()}
    if not stems:
        return []
    # A header may give its signal files another name than its own.
    words = _words_in(header for header in headers if header.suffix.lower() == ".hea")
    listed = {Path(word).stem for word in words if Path(word).suffix}
    return sorted(stem for stem in stems if stem.name not in listed)


def _is_signal_file(path: Path, *, is_among_headers: bool) -> bool:
    """Tell WFDB's signal files from the other files that end in .dat or .mat."""
    if path.suffix.lower() == ".dat":
        return is_among_headers or path.stem == path.parent.name
    if path.suffix.lower() != ".mat":
        return False
    with suppress(OSError), path.open("rb") as file:
        return path.stem == path.parent.name or file.read(24)[20:] == b"val\0"
    return False


def _words_in(files: Iterable[Path]) -> set[str]:
    words: set[str] = set()
    for file in files:
        with suppress(OSError):
            words.update(read_text(file).split())
    return words


def header_of(record: Path) -> Path:
    """Return the header that a label file goes with, here or not. Any other path stands for itself."""
    if not record.name.endswith(LABELS_ENDING):
        return record
    return record.with_name(record.name.removesuffix(LABELS_ENDING) + ".hea")
