"""HTTP downloads that retry, resume, and get their name only once their checksum is right."""

import re
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import requests

from snooze.errors import SnoozeError, UsageError, WriteError
from snooze.system.console import say
from snooze.system.files import locked, sha256, writing
from snooze.system.pointers import pointer_kind
from snooze.version import __version__

Result = TypeVar("Result")
Report = Callable[[int], None]  # told how many of a file's bytes are here

FIRST_PAUSE_SECONDS = 0.5
_ATTEMPTS = 6
_LONGEST_PAUSE_SECONDS = 120
_TIMEOUTS = (15, 60)  # seconds to connect, and between bytes
_BLOCK = 1 << 16
_TOO_MANY_REQUESTS = 429
# GitHub is reported to block an address for half an hour.
_PATIENCE_SECONDS = 2 * 3600
_WORTH_RETRYING = (408, 425, 500, 502, 503, 504)


class NotOnServer(SnoozeError):
    pass


class _TransientError(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


class _BlockedError(_TransientError):
    """The server has had too many requests from here."""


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
    """May be shared by threads; each keeps a separate connection."""

    def __init__(self) -> None:
        self._local = threading.local()
        self._stopped = threading.Event()
        self._blocked = threading.Lock()
        self._seconds_blocked = 0.0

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
        failures = 0
        most = held()
        while not self._stopped.is_set():
            try:
                with self._blocked:
                    pass  # while one thread waits out a block, no other asks
                result = attempt()
                self._seconds_blocked = 0.0
                return result
            except _BlockedError as block:
                self._wait_out(block, url)
                continue
            except _TransientError as failure:
                cause = str(failure)
                wait = failure.wait_seconds
            except requests.RequestException as error:
                cause = _cause(error, url)
                wait = 0
            failures, most = (0, held()) if held() > most else (failures + 1, most)
            if failures == _ATTEMPTS:
                raise SnoozeError(f"{url}: the download failed ({cause}, {failures} times); try again later")
            self._stopped.wait(
                min(max(wait, FIRST_PAUSE_SECONDS * 2 ** (failures - 1)), _LONGEST_PAUSE_SECONDS)
            )
        raise SnoozeError(f"{url}: the download was stopped")

    def _wait_out(self, block: _BlockedError, url: str) -> None:
        """Pause every thread, each time for longer, or for as long as the server asks."""
        if not self._blocked.acquire(blocking=False):
            return
        try:
            if self._seconds_blocked >= _PATIENCE_SECONDS:
                raise SnoozeError(f"{url}: the download failed ({block} for two hours); try again later")
            doubled = min(max(self._seconds_blocked, FIRST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
            pause = min(max(block.wait_seconds, doubled), _PATIENCE_SECONDS)
            if not self._seconds_blocked:
                say(
                    f"{urlsplit(url).hostname} asks for fewer requests, which may last half an hour. "
                    "Snooze waits and then goes on; if you stop it, what has arrived is kept"
                )
            self._seconds_blocked += pause
            self._stopped.wait(pause)
        finally:
            self._blocked.release()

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

    def fetch(self, url: str, target: Path, checksum: str | None, report: Report = lambda _: None) -> None:
        """Bring `target` to that SHA-256, which is taken of the file on the disk.

        Without one, the caller must check what the file holds.
        """
        part = unfinished(target)

        def held() -> int:
            return part.stat().st_size if part.is_file() else 0

        def attempt() -> bool:
            before = held()
            is_surely_whole = self._append(url, part, before, report)
            if checksum is None:
                return True
            if kind := pointer_kind(part):
                part.unlink()
                raise SnoozeError(
                    f"{url}: the server sent a {kind} pointer, and not the file itself; "
                    "try another source with --from"
                )
            is_right = sha256(part) == checksum.lower()
            # Without a stated length, a cut connection looks like the end of the file.
            if not (is_right or is_surely_whole) and held() > before:
                raise _TransientError("the connection was cut")
            return is_right

        with locked(target):
            # Another run may have fetched it in the meantime.
            if target.is_file() and (checksum is None or sha256(target) == checksum.lower()):
                return
            # A second pass starts from nothing, in case the bytes that were resumed were the bad ones.
            for _ in range(2):
                is_right = self._retrying(url, attempt, held)
                with writing(target):
                    if is_right:
                        part.replace(target)
                        return
                    part.unlink()
        raise SnoozeError(f"{url}: its SHA-256 is not the published file's; try another source with --from")

    def _append(self, url: str, part: Path, held: int, report: Report) -> bool:
        """Add what the server sends beyond the bytes `held`.

        Returns whether it stated where the file ends.
        """
        with self._request("GET", url, held) as response:
            if held and response.status_code == 416:
                return True
            _check_status(response, url)
            position, total = _extent(response, held)
            report(held)
            with writing(part):
                file = part.open("ab", buffering=0)
            with file:
                for block in response.iter_content(_BLOCK):
                    if self._stopped.is_set():
                        raise _TransientError("stopped")
                    # A server that ignores Range sends the bytes again that are here already.
                    new = block[max(held - position, 0) :]
                    position = position + len(block)
                    with writing(part):
                        if file.write(new) != len(new):
                            raise WriteError(f"{part}: cannot be written (the disk is full)")
                    report(max(position, held))
        if not position:
            raise _TransientError("the server sent nothing")
        if position < (total or held):
            raise _TransientError("the connection was cut")
        return bool(total)


def _check_status(response: requests.Response, url: str) -> None:
    answer = f"the server answered {response.status_code}"
    wait = _seconds_asked(response.headers.get("Retry-After", ""))
    if response.status_code == _TOO_MANY_REQUESTS:
        raise _BlockedError(answer, wait)
    if response.status_code in _WORTH_RETRYING:
        raise _TransientError(answer, wait)
    if response.status_code not in (200, 206):
        raise NotOnServer(f"{url}: the download failed ({answer}); check the name and --from")


def _seconds_asked(retry_after: str) -> float:
    """The header gives either seconds or a date."""
    if re.fullmatch("[0-9]{1,6}", retry_after):
        return int(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0
    return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time(), 0)


def _extent(response: requests.Response, asked: int) -> tuple[int, int]:
    """Where the answer starts, since a server may ignore Range, and the file's length or 0."""
    if response.status_code == 200:
        length = response.headers.get("Content-Length", "")
        return 0, int(length) if re.fullmatch("[0-9]{1,15}", length) else 0
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if not found or int(found[1]) > asked:
        raise _TransientError("the server sent another part of the file")
    return int(found[1]), int(found[2].replace("*", "0"))


def _cause(error: requests.RequestException, url: str) -> str:
    if isinstance(error, requests.exceptions.ProxyError):
        proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url)) or ""
        # Without any password that it holds.
        return f"the proxy {proxy.rpartition('@')[2]} did not answer; check http_proxy and https_proxy"
    if isinstance(error, requests.Timeout):
        return "the server did not answer in time"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection was cut"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    return "no connection" if isinstance(error, requests.ConnectionError) else type(error).__name__
