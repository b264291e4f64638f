"""The Challenge's records, in the layout that PhysioNet gives them."""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.downloads.transfer import Client, NotOnServer, unfinished
from snooze.errors import SnoozeError, UsageError, WriteError, describe
from snooze.records.provenance import CHALLENGE_CREDIT, download_note
from snooze.system.files import check_space, sha256, write_text

SOURCES = (
    "https://physionet-open.s3.amazonaws.com/challenge-2018/1.0.0",
    "https://physionet.org/files/challenge-2018/1.0.0",
)
_ENDINGS = {"training": (".mat", "-arousal.mat", ".arousal", ".hea"), "test": (".mat", ".hea")}
AGE_SEX = "age-sex.csv"
_CONNECTIONS = 4
_USUAL_SIGNAL_BYTES = 135_000_000
# With no slash and no leading dot, a name cannot lead out of its folder.
_SAFE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")


@dataclass(frozen=True)
class RemoteFile:
    """`path` is relative to both the source and the output folder."""

    path: str
    sha256: str
    size: int


def _part_and_name(request: str) -> tuple[str, str | None]:
    if request.rstrip("/") in _ENDINGS:
        return request.rstrip("/"), None
    found = re.fullmatch(r"(?:training/|test/)?(t([re])[A-Za-z0-9]*-[A-Za-z0-9_-]+)/?", request)
    if not found:
        raise UsageError(f"{request!r} is not winner, training, test or a record's name such as tr03-0005")
    return "training" if found[2] == "r" else "test", found[1]


class Download:
    """`plan` finds what is missing, and `run` fetches it. `failures` names what went wrong, by path."""

    def __init__(
        self, requests: Sequence[str], first: int | None, folder: Path, sources: Sequence[str]
    ) -> None:
        self._requests = [_part_and_name(request) for request in requests]
        self._first = first
        self._folder = folder
        self._sources = list(sources)
        self._client = Client()
        self._checksums: dict[str, str] = {}
        self._lists_read: set[str] = set()
        self.records: list[str] = []
        self.failures: dict[str, str] = {}

    def _text(self, path: str) -> str:
        """From the first source that answers, which then serves the rest."""
        while True:
            try:
                return self._client.text(f"{self._sources[0]}/{path}")
            except SnoozeError as error:
                if isinstance(error, NotOnServer) or len(self._sources) == 1:
                    raise
                del self._sources[0]

    def _listed(self, part: str) -> Iterator[str]:
        for line in self._text(f"{part}/RECORDS").splitlines():
            if _SAFE_NAME.fullmatch(name := line.strip().removesuffix("/")):
                yield name
            elif name:
                self.failures[f"{part}/{name}"] = (
                    f"{part}/RECORDS lists {name[:80]!r}, which is no record's name and could leave "
                    "the output folder; it was refused"
                )

    def _checksum(self, path: str) -> str | None:
        part, slash, _ = path.partition("/")
        for listing in (f"{part}/SHA256SUMS", "SHA256SUMS.txt") if slash else ("SHA256SUMS.txt",):
            if path not in self._checksums and listing not in self._lists_read:
                self._lists_read.add(listing)
                folder = listing[: listing.find("/") + 1]
                with suppress(NotOnServer):
                    lines = re.findall(
                        r"^([0-9a-fA-F]{64})\s+\*?(?:\./)?(\S+)", self._text(listing), re.MULTILINE
                    )
                    self._checksums |= {folder + name: checksum.lower() for checksum, name in lines}
        if not self._checksums:
            raise SnoozeError(
                f"{self._sources[0]}: has no list of checksums; give the data set's root to --from"
            )
        return self._checksums.get(path)

    def plan(self) -> list[RemoteFile]:
        """The files that are absent or wrong. Fails if they would not fit on the disk."""
        named = [
            f"{part}/{one}"
            for part, name in self._requests
            for one in ([name] if name else self._listed(part))
        ]
        if not named and not self.failures:
            raise SnoozeError(
                f"{self._sources[0]}: its RECORDS list is empty; try another source with --from"
            )
        self.records = list(dict.fromkeys(named))[: self._first]
        checksums: dict[str, str] = {}
        for record in self.records:
            part, name = record.split("/")
            found = {
                path: self._checksum(path) for path in (f"{record}/{name}{end}" for end in _ENDINGS[part])
            }
            checksums |= {path: checksum for path, checksum in found.items() if checksum}
            for path in [path for path in found if not found[path]] if any(found.values()) else [record]:
                self.failures[path] = (
                    f"{path}: is not in the list of checksums, so it was not fetched; check the name"
                )
        with self._pool() as pool:
            wanted = list(filter(None, pool.map(self._wanted, checksums, checksums.values())))
        check_space(self._folder, sum(file.size - self.bytes_held(file) for file in wanted), "the download")
        return wanted

    def _wanted(self, path: str, checksum: str) -> RemoteFile | None:
        if (self._folder / path).is_file() and sha256(self._folder / path) == checksum:
            return None
        is_signal_file = path.endswith(".mat") and not path.endswith("-arousal.mat")
        size = self._client.size(f"{self._sources[0]}/{path}")
        return RemoteFile(
            path, checksum, (_USUAL_SIGNAL_BYTES if is_signal_file else 0) if size is None else size
        )

    def bytes_held(self, file: RemoteFile) -> int:
        part = unfinished(self._folder / file.path)
        with suppress(OSError):  # it is absent, or another run has just finished it
            return min(part.stat().st_size, file.size)
        return 0

    @contextmanager
    def _pool(self) -> Iterator[ThreadPoolExecutor]:
        pool = ThreadPoolExecutor(_CONNECTIONS)
        try:
            yield pool
        except BaseException:
            self._client.stop()
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def run(self, wanted: Sequence[RemoteFile], advance: Callable[[int], None]) -> None:
        """`advance` is told of each gain in bytes. Only a failure to write stops the rest."""

        def fetch(file: RemoteFile) -> None:
            counted = self.bytes_held(file)

            def report(held: int) -> None:
                nonlocal counted
                advance(min(held, file.size) - counted)
                counted = min(held, file.size)

            try:
                self._client.fetch(
                    f"{self._sources[0]}/{file.path}", self._folder / file.path, file.sha256, report
                )
            except WriteError:
                raise
            except SnoozeError as error:
                self.failures[file.path] = describe(error)
            report(file.size)

        with self._pool() as pool:
            for future in as_completed([pool.submit(fetch, file) for file in wanted]):
                future.result()

    def fetch_ages_and_sexes(self) -> bool:
        """Fetch the table that `evaluate --by` takes, and say whether it is here. No source need have it."""
        target = self._folder / AGE_SEX
        try:
            if not target.is_file():
                self._client.fetch(
                    f"{self._sources[0]}/{AGE_SEX}", target, self._checksum(AGE_SEX), lambda _: None
                )
        except WriteError:
            raise
        except SnoozeError:
            return False
        return True

    def whole_records(self) -> list[Path]:
        spoilt = {"/".join(path.split("/")[:2]) for path in self.failures}
        return [self._folder / record for record in self.records if record not in spoilt]

    def note_source(self) -> None:
        """State beside each whole record where it comes from, for scores and cards to name and credit."""
        for folder in self.whole_records():
            write_text(download_note(folder / f"{folder.name}.hea"), f"{CHALLENGE_CREDIT}\n")
