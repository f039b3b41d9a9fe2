"""What the first start shows on standard error while its kernels are compiled."""

import sys
from collections.abc import Iterable

BAR = 25  # characters
STEPS = 5  # lines of progress in a log or a notebook, where one cannot overwrite the last


def show_progress(compiled: Iterable[str], total: int) -> None:
    """`compiled` yields each kernel's name when it is done, and may repeat one."""
    _say("Compiling the numerical code. Only the first start does this.\n")
    in_place, total = sys.stderr.isatty(), max(total, 1)
    steps = BAR if in_place else STEPS
    done: set[str] = set()
    shown = 0

    def show(step: int) -> None:
        filled = BAR * step // steps
        bar = f"[{'#' * filled}{'.' * (BAR - filled)}] {step / steps:.0%}"
        _say(f"\r{bar}" if in_place else f"{bar}\n")

    for name in compiled:
        done.add(name)
        if (step := min(steps * len(done) // total, steps - 1)) > shown:
            show(shown := step)
    show(steps)
    _say("\n" * in_place)


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)
