"""Keeps the memory of a long-lived process low."""

import ctypes
import sys


def give_back_memory() -> None:
    """glibc keeps freed memory for the thread that freed it, until it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
