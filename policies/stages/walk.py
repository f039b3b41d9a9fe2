"""The stages in their order: from the reservoirs inward, out again, and then the final test."""

from collections.abc import Callable
from typing import Any

from policies.planning.route import listed
from policies.run import Run
from policies.stages.extended import hand_back, sight
from policies.stages.final import again, final
from policies.stages.outer import outer
from policies.stages.pictures import pictures
from policies.stages.sensed import sensed
from policies.steps import Checkpoint, Plan, Progress, Stage


def walk(run: Run, remember: Callable[[Run, int], dict[str, Any]], finished: int = 0) -> Plan[None]:
    """Measure and test all of G, but for the stages that are `finished`. There are two a level."""
    count, device = len(run.levels), run.device
    yield from run.publish("outer")
    for number in range(finished, 2 * count):
        depth, behind = divmod(number, 2)
        level = run.levels[depth]
        stage: Stage = "extended" if depth else "sensed" if behind else "outer"
        if dots := level.sensed if behind else level.direct:
            yield Progress(stage, listed(device, dots), 0.75 * number / (2 * count))
            if behind:
                yield from outer(
                    run, depth, stage, [k for k in level.direct if (k, depth) not in run.faces]
                )
                yield from sensed(run, depth, stage, dots)
                if depth:
                    hand_back(run, depth, level.direct)
            else:
                yield from outer(run, depth, stage, dots)
            if (behind or not depth) and (
                doubted := (yield from pictures(run, depth, stage, dots))
            ):
                yield from again(run, depth, stage, doubted)
        yield Checkpoint(remember(run, number + 1), run.matrix())
    for depth in reversed(range(count - 1)):
        yield from sight(run, depth, "extended", run.levels[depth + 1].sensed)
    run.estimate.settle()
    yield from run.publish(
        "extended" if count > 1 else "sensed" if run.levels[0].sensed else "outer"
    )
    yield from final(run, sorted(run.estimate.depth))
    if deep := [dot for dot, depth in run.estimate.depth.items() if depth]:
        run.remarks["extended"] = (
            f"The rows of {listed(device, deep)} needed raised gates, so they may be from another "
            "charge state."
        )
    if near := [k for k in device.dots if run.bases[0][k] != device.operating[k]]:
        run.remarks["limits"] = (
            f"The working point is too near the limits of {listed(device, near)}, so G may be "
            "that of the next charge state."
        )
