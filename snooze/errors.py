"""The one error and the one warning that Snooze raises about its inputs."""

from collections.abc import Iterator
from contextlib import contextmanager


class SnoozeError(ValueError):
    """An input cannot be used. The message names the file, the cause and how to fix it."""


class SnoozeWarning(UserWarning):
    """An input was used after a repair or with a stand-in."""


class UsageError(SnoozeError):
    """The request itself is wrong, whatever the files hold."""


class WriteError(SnoozeError):
    """An output cannot be written. No input is to blame, so going on to the next one is no use."""


def describe(error: BaseException) -> str:
    """One line for a person, without a traceback."""
    if isinstance(error, SnoozeError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return " ".join(f"{type(error).__name__}: {error}".split())


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file when a third-party parser fails; those raise every type of exception."""
    try:
        yield
    except (SnoozeError, MemoryError):
        raise
    except Exception as error:
        raise SnoozeError(
            f"{path}: cannot be read as {kind} ({describe(error)}); copy or export it again"
        ) from error
