"""Checking an entry as the organisers did: set it up once, then run it a record at a time."""

import os
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np

from snooze.errors import SnoozeError, reading
from snooze.metrics.vec import read_checked
from snooze.records.channels import LONGEST_HOURS, RATE
from snooze.records.formats.stored_record import StoredRecord
from snooze.submission.sandbox import Run, run_limited
from snooze.system.files import size_in_words
from snooze.system.pointers import pointer_kind

_SCRIPTS = ("setup.sh", "next.sh")
_ANSWER_FOLDERS = (PurePosixPath(), PurePosixPath("annotations"))
_LONGEST_LINE = 32  # bytes
_INHERITED_SETTINGS = ("SNOOZE_", "PYTHONPATH", "PYTHONHOME", "VIRTUAL_ENV")
_REQUIRED = (*_SCRIPTS, "AUTHORS.txt", "LICENSE.txt", "dependencies.txt")


@dataclass(frozen=True)
class Limits:
    """`isolation` is the prefix that cuts a command off from the network."""

    seconds: float
    setup_seconds: float
    megabytes: float
    isolation: Sequence[str]
    setup_has_network: bool = False


@dataclass(frozen=True)
class Check:
    subject: str
    problem: str = ""
    remark: str = ""
    run: Run | None = None


def verify_entry(entry: Path, records: Sequence[StoredRecord], limits: Limits) -> Iterator[Check]:
    """Runs the zip's code. Yields each check as it ends."""
    with entry.open("rb"), reading(entry, "a zip file"):
        archive = zipfile.ZipFile(entry)
    with archive, tempfile.TemporaryDirectory(prefix="snooze-verify-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, "entry")
        folder.mkdir()
        answers = unpack(archive, folder)
        _check_sizes(entry, answers, records)
        yield _check_files(folder)
        if not all((folder / script).is_file() for script in _SCRIPTS):
            return
        isolation = [] if limits.setup_has_network else limits.isolation
        setup = _run(isolation, ["./setup.sh"], folder, limits.setup_seconds, limits)
        hint = (
            "; if it needs the network, pack with --offline or verify with --setup-network"
            if isolation
            else ""
        )
        yield Check("setup.sh", setup.failure and setup.failure + hint, run=setup)
        if setup.failure:
            return
        for record in records:
            name = record.path.stem
            with reading(entry, "a zip file"):
                packed = (
                    Path(archive.extract(answers[name], Path(scratch, "zip"))) if name in answers else None
                )
            yield _check_record(folder, record, packed, limits)
            shutil.rmtree(Path(scratch, "zip"), ignore_errors=True)


def _check_sizes(
    entry: Path, answers: Mapping[str, zipfile.ZipInfo], records: Sequence[StoredRecord]
) -> None:
    lengths = {record.path.stem: record.sample_count for record in records}
    for name, member in answers.items():
        if member.file_size > _LONGEST_LINE * lengths.get(name, LONGEST_HOURS * 3600 * RATE):
            raise SnoozeError(
                f"{entry}: refused, because {member.filename} would expand to "
                f"{size_in_words(member.file_size)}, "
                "far more than a line a sample; pack it again"
            )


def _check_files(folder: Path) -> Check:
    missing = [name for name in _REQUIRED if not (folder / name).is_file()]
    problems = [f"missing from the zip's root: {', '.join(missing)}"] if missing else []
    remarks = []
    for script in (folder / name for name in _SCRIPTS if name not in missing):
        if not script.stat().st_mode & 0o100:
            remarks.append(f"{script.name} had no run bit")
            script.chmod(0o755)
        if script.read_bytes().partition(b"\n")[0].endswith(b"\r"):
            problems.append(f"{script.name} has Windows line endings")
    # An entry need not use every file that it holds, so its run decides.
    for path in sorted(folder.rglob("*")):
        if kind := pointer_kind(path):
            remarks.append(f"{path.relative_to(folder)} is a {kind} pointer, and not the file itself")
    if "dependencies.txt" not in missing:
        lines = (
            line.partition("#")[0].strip()
            for line in (folder / "dependencies.txt").read_text(errors="replace").splitlines()
        )
        if packages := " ".join(filter(None, lines)):
            remarks.append(f"Debian packages taken as installed: {packages}")
    if (folder / "DRYRUN").exists():
        remarks.append("DRYRUN marks it as a trial, as in earlier Challenges")
    return Check("files", "; ".join(problems), "; ".join(remarks))


def _run(
    isolation: Sequence[str], script: Sequence[str], folder: Path, seconds: float, limits: Limits
) -> Run:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(_INHERITED_SETTINGS)
    }
    # The organisers' bash ran a script without a #! line itself. unshare would hand that script to sh.
    command = [*isolation, "bash", "-c", 'exec "$@"', "bash", *script]
    return run_limited(command, folder, seconds=seconds, megabytes=limits.megabytes, environment=environment)


def _check_record(folder: Path, record: StoredRecord, packed: Path | None, limits: Limits) -> Check:
    name = record.path.stem
    vec = folder / f"{name}.vec"
    copies = [folder / file.name for file in record.files]
    for path in (vec, *copies):
        path.unlink(missing_ok=True)
    # Copies, not links: the entry can neither change the record nor find the labels beside it.
    for file, copy in zip(record.files, copies, strict=True):
        shutil.copyfile(file, copy)
    run = _run(limits.isolation, ["./next.sh", name], folder, limits.seconds, limits)
    try:
        if run.failure or not vec.is_file():
            return Check(name, f"next.sh {run.failure or f'wrote no {vec.name}'}", run=run)
        levels = read_checked(vec, record.sample_count)
        if packed is None:
            return Check(name, remark="the zip has no .vec to compare", run=run)
        difference = int(
            np.abs(levels.astype(np.int16) - read_checked(packed, record.sample_count).astype(np.int16)).max()
        )
        # Another CPU may round the last digit the other way.
        if difference > 1:
            return Check(name, f"differs from the zip's {vec.name} by up to {difference / 1000:.3f}", run=run)
        return Check(name, remark="matches the zip's .vec" + (" within 0.001" if difference else ""), run=run)
    except SnoozeError as error:
        message = str(error).replace(f"{folder}/", "").replace(f"{folder.parent}/zip/", "the zip's ")
        return Check(name, message, run=run)
    finally:
        for path in (vec, *copies):
            path.unlink(missing_ok=True)


def unpack(archive: zipfile.ZipFile, folder: Path) -> dict[str, zipfile.ZipInfo]:
    """Unpack all but the answers, which are returned by record: an old .vec must not pass for a new one."""
    for member in archive.infolist():
        windows_path = PureWindowsPath(member.filename)
        if windows_path.anchor or ".." in windows_path.parts:
            raise SnoozeError(
                f"{archive.filename}: refused, because the path {member.filename!r} leaves the folder"
            )
        if stat.S_ISLNK(member.external_attr >> 16):
            raise SnoozeError(
                f"{archive.filename}: refused, because {member.filename!r} is a link, "
                "which could leave the folder"
            )
    members = {PurePosixPath(member.filename): member for member in archive.infolist()}
    answers: dict[str, zipfile.ZipInfo] = {}
    packed = [path for path in members if path.suffix == ".vec" and path.parent in _ANSWER_FOLDERS]
    for path in packed:
        if answers.setdefault(path.stem, members[path]).CRC != members[path].CRC:
            raise SnoozeError(
                f"{archive.filename}: holds two different {path.name}, at its root and under annotations/; "
                "keep one"
            )
    rest = [member for path, member in members.items() if path not in packed]
    if (size := sum(member.file_size for member in rest)) > shutil.disk_usage(folder).free:
        raise SnoozeError(
            f"{archive.filename}: unpacks to {size / 1e9:.1f} GB, more than is free; "
            "set TMPDIR to a larger disk"
        )
    with reading(archive.filename, "a zip file"):
        for member in rest:
            file = Path(archive.extract(member, folder))
            if member.external_attr >> 16 & stat.S_IXUSR:
                file.chmod(0o755)
    return answers
