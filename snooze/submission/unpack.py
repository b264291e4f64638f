"""Unpacking anyone's entry into an empty folder, and nowhere else."""

import shutil
import stat
import zipfile
from pathlib import Path, PurePosixPath, PureWindowsPath

from snooze.errors import SnoozeError, reading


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
    answers = {
        path.stem: member
        for path, member in members.items()
        if path.suffix == ".vec" and len(path.parts) == 1
    }
    rest = [member for member in members.values() if member not in answers.values()]
    if (size := sum(member.file_size for member in rest)) > shutil.disk_usage(folder).free:
        raise SnoozeError(
            f"{archive.filename}: unpacks to {size / 1e9:.1f} GB, more than is free; "
            "set TMPDIR to a larger disk"
        )
    with reading(archive.filename, "a zip file"):
        for member in rest:
            path = Path(archive.extract(member, folder))
            if member.external_attr >> 16 & stat.S_IXUSR:
                path.chmod(0o755)
    return answers
