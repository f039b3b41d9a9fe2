"""Run a policy against a function, with no event loop: for tests and benchmarks."""

from collections.abc import Callable

from hal.scan import Frame, Rays, Scan
from orthogate.arrays import Complexes, Floats
from policies.steps import Move, Plan, Step, T


def play(
    plan: Plan[T],
    take: Callable[[Scan | Rays], Complexes],
    watch: Callable[[Step], None] | None = None,
    move: Callable[[Floats], None] | None = None,
) -> T:
    """Answer each scan with `take(scan)`. No guard stands between: never use it on a real rack."""
    answer, count = None, 0
    while True:
        try:
            step, answer = plan.send(answer), None
        except StopIteration as end:
            return end.value
        if watch:
            watch(step)
        if isinstance(step, Scan | Rays):
            answer, count = Frame(count, step, take(step)), count + 1
        elif move and isinstance(step, Move):
            move(step.volts)
