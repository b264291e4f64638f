"""Fetching the source files, and making each item of the reference data appear once it is right."""

import errno
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from snooze.downloads.transfer import Client, NotOnServer, checked_url, is_url
from snooze.errors import SnoozeError, WriteError, reading
from snooze.system.console import say, tracked
from snooze.system.files import check_space, locked, write_text, writing
from snooze_training.reference_data.catalogue import TABLES, Item, items
from snooze_training.reference_data.records import clip_list, content_digest, write_item

_CONNECTIONS = 8
_BYTES_AN_ITEM = 12_000_000
_NAMES_SHOWN = 3


def build(folder: Path, source: str, wanted: Sequence[Item]) -> dict[str, str]:
    """Build what `folder` lacks. Return why, for each item that could not be built."""
    downloads = folder / ".downloads"
    if not is_url(source) and not Path(source).is_dir():
        raise SnoozeError(f"{source}: no such folder; --from takes a folder or an address")
    with locked(downloads):
        waiting = [item for item in wanted if not _is_right(folder / item.path, item)]
        check_space(folder, _BYTES_AN_ITEM * len(waiting), "the reference data")
        root = downloads if is_url(source) else Path(source)
        failures = {}
        faults = _download(checked_url(source), downloads, waiting) if is_url(source) else {}
        for item in tracked(waiting, "building", len(waiting)):
            if absent := [name for name in item.sources if not (root / name).is_file()]:
                named = "; ".join(
                    faults.get(name, f"{root / name}: not found") for name in absent[:_NAMES_SHOWN]
                )
                failures[item.path] = (
                    f"{len(absent)} of its {len(item.sources)} source files are missing. {named}"
                )
                continue
            try:
                _build_item(item, root, folder / item.path)
            except WriteError:
                raise
            except SnoozeError as error:
                failures[item.path] = str(error)
                # The downloads may be what is wrong, so the next try fetches them again.
                for name in item.sources:
                    (downloads / name).unlink(missing_ok=True)
        _write_tables(folder)
        if not failures:
            shutil.rmtree(downloads, ignore_errors=True)
    return failures


def _is_right(path: Path, item: Item) -> bool:
    with suppress(SnoozeError), reading(path, "reference data"):
        return path.exists() and content_digest(path) == item.digest
    return False


def _download(url: str, folder: Path, waiting: Sequence[Item]) -> dict[str, str]:
    """Return why, for each file that did not arrive."""
    names = [
        name
        for name in dict.fromkeys(source for item in waiting for source in item.sources)
        if not (folder / name).is_file()
    ]
    client = Client()

    def fetch(name: str) -> str:
        try:
            client.fetch(f"{url}/{name}", folder / name, None)
        except WriteError:
            raise
        except SnoozeError as error:
            if not isinstance(error, NotOnServer):
                client.stop()  # or each of thousands of files would wait for its own retries
            return str(error)
        return ""

    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        try:
            faults = list(tracked(pool.map(fetch, names), "downloading", len(names)))
        finally:
            client.stop()
    for fault in [fault for fault in faults if "try again later" in fault][:1]:
        say(f"warning: {fault}")
    return {name: fault for name, fault in zip(names, faults, strict=True) if fault}


def _build_item(item: Item, root: Path, target: Path) -> None:
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".building-", dir=target.parent) as scratch:
            made = Path(scratch, target.name)
            try:
                with reading(root / item.sources[0], f"a source of {item.path}"):
                    write_item(item, lambda name: root / name, made)
            except SnoozeError as error:
                if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise WriteError(f"{target}: cannot be written (the disk is full)") from error
                raise
            if not _is_right(made, item):
                raise SnoozeError("its samples differ from the published ones, so a source file has changed")
            if target.exists():
                target.rename(Path(scratch, "damaged"))
            made.rename(target)


def _write_tables(folder: Path) -> None:
    stitched = [item for item in items() if item.pieces]
    for part in {Path(item.path).parent for item in stitched if (folder / item.path).exists()}:
        pieces = [piece for item in stitched if Path(item.path).parent == part for piece in item.pieces]
        write_text(folder / part / "clips.tsv", clip_list(pieces))
        if (reras := TABLES / part / "reras.tsv").is_file():
            write_text(folder / part / "reras.tsv", reras.read_text(encoding="utf-8"))
