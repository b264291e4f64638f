"""HTTP downloads that retry, resume, and get their name only once their checksum is right."""

import hashlib
import re
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import requests

from snooze.errors import SnoozeError, UsageError, WriteError
from snooze.system.files import writing
from snooze.version import __version__

Result = TypeVar("Result")
Report = Callable[[int], None]  # told how many of a file's bytes are here

FIRST_PAUSE_SECONDS = 0.5
_ATTEMPTS, _LONGEST_PAUSE_SECONDS = 6, 120
_TIMEOUTS = (15, 60)  # seconds to connect, and between bytes
_BLOCK = 1 << 16
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)


class NotOnServer(SnoozeError):
    pass


class _TransientError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


def is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def checked_url(text: str) -> str:
    try:
        if is_url(text) and urlsplit(text).hostname:
            return text.rstrip("/")
    except ValueError:
        pass
    raise UsageError(f"{text!r} is not an http:// or https:// address")


def unfinished(target: Path) -> Path:
    return target.with_name(f".{target.name}.part")


class Client:
    """May be shared by threads; each keeps its own connection."""

    def __init__(self) -> None:
        self._local, self._stopped = threading.local(), threading.Event()

    def stop(self) -> None:
        self._stopped.set()

    def _request(self, verb: str, url: str, start: int = 0) -> AbstractContextManager[requests.Response]:
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
        # Ranges and sizes must count the file's own bytes, not those of a compressed copy.
        headers = {"User-Agent": f"snooze/{__version__}", "Accept-Encoding": "identity"}
        if start:
            headers["Range"] = f"bytes={start}-"
        return self._local.session.request(verb, url, headers=headers, stream=True, timeout=_TIMEOUTS)

    def _retrying(self, url: str, attempt: Callable[[], Result], held: Callable[[], int] = int) -> Result:
        """An attempt that leaves more bytes `held` than ever before does not count as a failure."""
        failures, most = 0, held()
        while not self._stopped.is_set():
            try:
                return attempt()
            except _TransientError as failure:
                cause, wait = str(failure), failure.wait_seconds
            except requests.RequestException as error:
                cause, wait = _cause(error), 0
            failures, most = (0, held()) if held() > most else (failures + 1, most)
            if failures == _ATTEMPTS:
                raise SnoozeError(f"{url}: the download failed ({cause}, {failures} times); try again later")
            self._stopped.wait(
                min(max(wait, FIRST_PAUSE_SECONDS * 2 ** (failures - 1)), _LONGEST_PAUSE_SECONDS)
            )
        raise SnoozeError(f"{url}: the download was stopped")

    def text(self, url: str) -> str:
        def attempt() -> str:
            with self._request("GET", url) as response:
                _check_status(response, url)
                return response.content.decode("utf-8-sig", errors="replace")

        return self._retrying(url, attempt)

    def size(self, url: str) -> int | None:
        """None where the server does not say."""
        try:
            with self._request("HEAD", url) as response:
                _ = response.content  # reading to the end keeps the connection
                return int(response.headers["Content-Length"]) if response.status_code == 200 else None
        except (requests.RequestException, KeyError, ValueError):
            return None

    def fetch(self, url: str, target: Path, sha256: str, report: Report = lambda _: None) -> None:
        part = unfinished(target)

        def held() -> int:
            return part.stat().st_size if part.is_file() else 0

        # A second pass starts from nothing, in case the bytes that were resumed were the bad ones.
        for _ in range(2):
            found = self._retrying(url, lambda: self._append(url, part, held(), report), held)
            with writing(target):
                if found == sha256.lower():
                    part.replace(target)
                    return
                part.unlink()
        raise SnoozeError(f"{url}: its SHA-256 is not the published file's; try another source with --from")

    def _append(self, url: str, part: Path, start: int, report: Report) -> str:
        """Bring `part` to its full length, and give its checksum."""
        with self._request("GET", url, start) as response:
            is_whole = bool(start) and response.status_code == 416
            if not is_whole:
                _check_status(response, url)
                start, total = _extent(response, start)
            with writing(part):
                part.parent.mkdir(parents=True, exist_ok=True)
                file = part.open("a+b", buffering=0)
            with file:
                file.truncate(start)
                file.seek(0)
                checksum = hashlib.file_digest(file, "sha256")
                report(start)
                for block in () if is_whole else response.iter_content(_BLOCK):
                    if self._stopped.is_set():
                        raise _TransientError("stopped")
                    with writing(part):
                        if file.write(block) != len(block):
                            raise WriteError(f"{part}: cannot be written (the disk is full)")
                    checksum.update(block)
                    report(start := start + len(block))
        if not is_whole and start < total:
            raise _TransientError("the connection was cut")
        return checksum.hexdigest()


def _check_status(response: requests.Response, url: str) -> None:
    answer = f"the server answered {response.status_code}"
    if response.status_code in _WORTH_RETRYING:
        asked = response.headers.get("Retry-After", "")
        raise _TransientError(answer, int(asked) if re.fullmatch("[0-9]{1,6}", asked) else 0)
    if response.status_code not in (200, 206):
        raise NotOnServer(f"{url}: the download failed ({answer}); check the name and --from")


def _extent(response: requests.Response, asked: int) -> tuple[int, int]:
    """Where the answer starts, since a server may ignore Range, and the file's length or 0."""
    if response.status_code == 200:
        return 0, 0
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if not found or int(found[1]) > asked:
        raise _TransientError("the server sent another part of the file")
    return int(found[1]), int(found[2].replace("*", "0"))


def _cause(error: requests.RequestException) -> str:
    if isinstance(error, requests.Timeout):
        return "the server did not answer in time"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection was cut"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    return "no connection" if isinstance(error, requests.ConnectionError) else type(error).__name__
