"""The one error and the one warning that Snooze raises about its inputs."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType

from snooze.common.notes import Note, private

# The name of a global that marks a module as a user's own method.
USERS_MODULE = "__snooze_method__"


class SnoozeError(ValueError):
    """An input cannot be used. The message names the file, the cause and how to fix it."""

    def __str__(self) -> str:
        if self.args and isinstance(self.args[0], Note):
            return self.args[0].in_full
        return super().__str__()


class SnoozeWarning(UserWarning):
    """An input was used after a repair or with a stand-in."""


class UsageError(SnoozeError):
    """The request itself is wrong, whatever the files hold."""


class ModelError(SnoozeError):
    """A model of a user's own failed or gave no probabilities. The night is not to blame."""


class WriteError(SnoozeError):
    """An output cannot be written. No input is to blame, so going on to the next one is no use."""


def note_of(error: BaseException) -> Note:
    """Say what went wrong, without a traceback.

    Another library's message may quote a file, so it is private.
    """
    if error.args and isinstance(error.args[0], Note):
        return error.args[0]
    if isinstance(error, SnoozeError):
        return Note(str(error))
    if isinstance(error, MemoryError):
        return Note("there is not enough memory; close other programs, or use fewer --jobs")
    if isinstance(error, OSError) and error.filename:
        return Note(f"{error.filename}: {error.strerror}")
    return Note.of(f"{type(error).__name__}: ", private(" ".join(str(error).split())))


def describe(error: BaseException) -> str:
    """Say in full what went wrong, for the terminal."""
    return note_of(error).in_full


def users_frames(error: BaseException) -> TracebackType | None:
    """Return an error's traceback from where it enters a user's own method, if it does."""
    frames = error.__traceback__
    while frames and USERS_MODULE not in frames.tb_frame.f_globals:
        frames = frames.tb_next
    return frames


def users_traceback(error: BaseException) -> str:
    """Return the traceback from its first frame outside Snooze, for a process that runs a user's code."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("snooze."):
        frames = frames.tb_next
    if not frames and not isinstance(error, SyntaxError):
        return ""
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def traceback_to_show(error: BaseException) -> str:
    """Return the traceback of an error in a user's own code, or of any error with SNOOZE_DEBUG."""
    is_debugging = os.environ.get("SNOOZE_DEBUG", "0") not in ("", "0")
    frames = error.__traceback__ if is_debugging else users_frames(error)
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip() if frames else ""


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file when a third-party parser fails; those raise every type of exception."""
    try:
        yield
    except (SnoozeError, MemoryError):
        raise
    except Exception as error:
        message = Note.of(f"{path}: cannot be read as {kind} (", note_of(error), "); copy or export it again")
        raise SnoozeError(message) from error
