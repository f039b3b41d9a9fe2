"""Loads numba's kernels. Those not yet cached are compiled by other processes, side by side.

The compiler never gives its memory back: a daemon that had run it would stay 200 MB larger.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any

from agent.running.compile_progress import show_progress

WarmUp = Callable[[], None]  # calls some kernels once; another process must be able to import it
Hear = Callable[[str], None]  # is given a kernel's name


class _NotCached(BaseException):
    """Not an Exception, so that nothing on the way out takes it for a failure of its own."""


def load_extractor() -> None:
    load(*_of_extractor())


def load_emulator() -> None:
    """A run on the emulator needs the extractor next, so the two are compiled together."""
    load(warm_up_emulator, beside=_of_extractor)


def load(*warm_ups: WarmUp, beside: Callable[[], Sequence[WarmUp]] = tuple) -> None:
    """If these have to be compiled, those `beside` them are compiled at the same time."""
    from numba.core import event

    def interrupt(kernel: str) -> None:
        raise _NotCached

    with suppress(_NotCached), event.install_listener("numba:compile", _listener(start=interrupt)):
        return _call(warm_ups)
    _compile_elsewhere([*beside(), *warm_ups])
    _call(warm_ups)  # whatever the other processes left undone is compiled here


def warm_up_emulator() -> None:
    from hal.emulator import Emulator
    from hal.emulator.layouts import grid
    from hal.scan import Scan

    device = grid(2, 1)
    at = device.operating
    Emulator(device).render(Scan(at, 0 * at, 0 * at, (2, 2)))


def compile_here(names: list[tuple[str, str]]) -> None:
    """Call these warm-ups, and print each kernel's name when it has been compiled."""
    from numba.core import event

    gc.set_threshold(200_000)  # the compiler would spend a tenth of its time collecting garbage
    event.register("numba:compile", _listener(end=lambda kernel: print(kernel, flush=True)))
    _call([getattr(import_module(module), name) for module, name in names])
    os._exit(0)  # tearing the compiler down takes a second


def _of_extractor() -> list[WarmUp]:
    from orthogate.extraction.warming import warm_up_directions, warm_up_search

    return [warm_up_search, warm_up_directions]  # the first takes as long as all others together


def _call(warm_ups: Sequence[WarmUp]) -> None:
    for warm_up in warm_ups:
        warm_up()


def _listener(start: Hear | None = None, end: Hear | None = None) -> Any:
    """Tells of each kernel that is compiled for the cache, and not of numba's own functions."""
    from numba.core import event

    def tell(hear: Hear | None, dispatcher: Any) -> None:
        if hear and dispatcher.stats.cache_path:
            hear(f"{dispatcher.__module__}.{dispatcher.__name__}")

    class Listener(event.Listener):
        def on_start(self, compiling: Any) -> None:
            tell(start, compiling.data["dispatcher"])

        def on_end(self, compiling: Any) -> None:
            tell(end, compiling.data["dispatcher"])

    return Listener()


def _compile_elsewhere(warm_ups: list[WarmUp]) -> None:
    """The first in one process, and the rest in a second if there is a core for it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    names = [(one.__module__, one.__name__) for one in warm_ups]
    shares = [names[:1], names[1:]] if (cores or 1) > 1 and len(names) > 1 else [names]
    reading, writing = os.pipe()
    with ExitStack() as stack, open(reading, encoding="utf-8", errors="replace") as compiled:
        with suppress(OSError), open(writing, "wb") as output:
            for share in shares:
                program = (
                    f"import sys; sys.path[:] = {sys.path!r}; "
                    f"from {__name__} import compile_here; compile_here({share!r})"
                )
                command = [sys.executable, "-P", "-c", program]
                compiler = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
                stack.callback(compiler.wait)
                stack.callback(compiler.kill)  # after Ctrl-C; otherwise it has ended by then
        show_progress(compiled, _count_kernels())


def _count_kernels() -> int:
    """Those of the modules that are imported, of which the warm-ups reach nearly all."""
    from numba.core.dispatcher import Dispatcher

    ours = [m for name, m in list(sys.modules.items()) if name.startswith(("orthogate.", "hal."))]
    kernels = {one for m in ours for one in vars(m).values() if isinstance(one, Dispatcher)}
    return sum(bool(one.stats.cache_path) for one in kernels)
