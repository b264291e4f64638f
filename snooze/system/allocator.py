"""Asking the C library to reuse freed memory. Only commands do this; it is not a library's business."""

import ctypes
import sys

# Glibc's mallopt.
_TRIM_THRESHOLD = -1
_MMAP_MAX = -4
_ARENA_MAX = -8


def keep_freed_memory() -> None:
    """By default each layer's output is mapped afresh, and the page faults can cost a third of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_MAX, 0)
        mallopt(_TRIM_THRESHOLD, 1 << 30)
