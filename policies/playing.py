"""Run a policy against a function, with no event loop: for tests and benchmarks."""

from collections import deque
from collections.abc import Callable

from hal.scan import Frame, Scan
from orthogate.arrays import Complexes
from policies.steps import Collect, Plan, Queue, Step, T


def play(
    plan: Plan[T], take: Callable[[Scan], Complexes], watch: Callable[[Step], None] | None = None
) -> T:
    """Answer each scan with `take(scan)`. No guard stands between: never use it on a real rack."""
    queued: deque[Frame] = deque()
    answer, count = None, 0
    while True:
        try:
            step = plan.send(answer)
        except StopIteration as end:
            return end.value
        if watch:
            watch(step)
        if isinstance(step, Scan | Queue):
            scan = step if isinstance(step, Scan) else step.scan
            queued.append(Frame(count, scan, take(scan)))
            count += 1
        answer = queued.popleft() if isinstance(step, Scan | Collect) else None
