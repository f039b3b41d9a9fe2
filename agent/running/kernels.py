"""Loads numba's kernels. Those not yet cached are compiled by another process.

The compiler never gives its memory back: a daemon that had run it would stay 200 MB larger.
"""

import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any


class _NotCached(BaseException):
    """Not an Exception, so that nothing on the way out takes it for a failure of its own."""


def load(warm_up: Callable[[], None]) -> None:
    """`warm_up` calls each kernel once. It must be a function that another process can import."""
    from numba.core import event

    class Alarm(event.Listener):
        def on_start(self, compiling: Any) -> None:
            if compiling.data["dispatcher"].stats.cache_path:
                raise _NotCached

        def on_end(self, compiling: Any) -> None:
            pass

    with suppress(_NotCached), event.install_listener("numba:compile", Alarm()):
        return warm_up()
    _say_so()
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; "
        f"from {warm_up.__module__} import {warm_up.__name__} as warm_up; warm_up()"
    )
    with suppress(OSError):  # whatever that process leaves undone is done below
        subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, check=False)
    warm_up()


@cache
def _say_so() -> None:
    print("Compiling the kernels. This takes a minute or two, once.", file=sys.stderr, flush=True)


def warm_up_emulator() -> None:
    from hal.emulator import Emulator
    from hal.emulator.layouts import grid
    from hal.scan import Scan

    device = grid(2, 1)
    at = device.operating
    Emulator(device).render(Scan(at, 0 * at, 0 * at, (2, 2)))
