"""A method of a user's own, which runs in a fresh process as it would in its author's script."""

from snooze.inference.own_code.importing import OwnFile

__all__ = ["OwnFile"]
