"""Settings of the Python process that keep the rack's thread from waiting, and memory low."""

import ctypes
import gc
import sys

# Python's default of 5 ms is longer than most scans, and the rack's thread would wait that long
# for the plan's thread before each one.
SWITCH_INTERVAL = 100e-6
PR_SET_TIMERSLACK = 29  # from prctl(2)


def be_punctual() -> None:
    """Linux lets each timed wait run 50 µs late. End that for this thread and those it starts."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_TIMERSLACK, ctypes.c_ulong(1), 0, 0, 0)


def settle() -> None:
    """Call once everything is imported and compiled."""
    sys.setswitchinterval(SWITCH_INTERVAL)
    gc.collect()
    gc.freeze()  # or each full collection walks the compiler's objects, for several frame times
    give_back_memory()


def give_back_memory() -> None:
    """glibc keeps freed memory for the thread that freed it, until it is asked."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
