"""Asking the C library to reuse freed memory. Only commands do this; it is not a library's business."""

import ctypes
import sys

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's mallopt


def keep_freed_memory(megabytes: int) -> None:
    """By default each layer's output is mapped afresh, and the page faults can cost a third of a run."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, min(megabytes, 32) << 20)
        mallopt(_TOP_PAD, min(megabytes, 64) << 20)
        mallopt(_TRIM_THRESHOLD, megabytes << 20)
