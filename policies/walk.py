"""The policies: `tune` walks the array, `verify` checks its matrix, and `track` keeps it fresh."""

from typing import Any

import numpy as np

from orthogate.arrays import Floats
from orthogate.device import Device
from policies.carrying import Correction, half
from policies.memory import recall, remember
from policies.planning.route import carry_target, listed, second_point
from policies.planning.sizes import MAP_PIXELS
from policies.run import Run
from policies.settings import Tuning
from policies.stages.extended import extended, go_to
from policies.stages.outer import outer
from policies.stages.rows import refuse_if_vague
from policies.stages.sensed import sensed
from policies.stages.verify import afresh, check, confirm, sight
from policies.steps import Checkpoint, Outcome, Plan, Progress, Stage, Unmeasurable, Update

Memory = dict[str, Any]
NOTABLE = 0.01  # planes that disagree by this much are worth a word about a stray dot


def tune(
    device: Device,
    tuning: Tuning,
    *,
    guess: Floats | None = None,
    memory: Memory | None = None,
    dots: list[str] | None = None,
) -> Plan[Outcome]:
    """Measure all of G. With a `memory`, go on from there, or measure the named `dots` again."""
    run = Run(device, tuning, device.operating)
    finished = recall(run, memory) if memory else 0
    target = carry_target(device, tuning)
    if dots is not None:
        correction = yield from _reopen(run, finished, memory or {})
        yield from _retune(run, dots)
        return (yield from _outcome(run, f"Re-measured {', '.join(dots)}", correction))
    if guess is not None:
        _seed(run, np.where(guess != np.eye(len(guess)), guess, np.nan))
    if target is None:
        yield from _walk(run, finished)
        return (yield from _outcome(run, "Measured G", None))
    far = Run(device, tuning, second_point(device, target))
    yield from half(_walk(run, finished), second=False)
    far.rack.at = run.rack.at
    _seed(far, run.estimate.g)
    yield from half(_walk(far, 0), second=True)
    run.rack.pixels += far.rack.pixels
    run.rack.calls += far.rack.calls
    correction = Correction.between(run, far, target)
    what = f"Measured G and carried it by up to {np.abs(correction.shift).max():.4f}"
    return (yield from _outcome(run, what, correction))


def verify(device: Device, tuning: Tuning, memory: Memory) -> Plan[Outcome]:
    """Scan every dot in the virtual gates of the last run, and correct what is left."""
    run = Run(device, tuning, device.operating)
    correction = yield from _reopen(run, recall(run, memory), memory)
    before = run.estimate.g.copy()
    yield from _go_over(run, keep=True)
    run.estimate.settle()
    what = f"Verified G and corrected it by up to {np.abs(run.estimate.g - before).max():.4f}"
    return (yield from _outcome(run, what, correction))


def track(device: Device, tuning: Tuning, memory: Memory) -> Plan[Outcome]:
    """Look at every dot briefly, and measure again only the rows that have moved."""
    run = Run(device, tuning, device.operating)
    correction = yield from _reopen(run, recall(run, memory), memory)
    with run.estimate.sparing() as renewed:
        yield from _go_over(run, keep=False)
    what = f"Re-measured {listed(device, renewed)}" if renewed else "No row has moved"
    return (yield from _outcome(run, what, correction))


def _seed(run: Run, g: Floats) -> None:
    run.estimate.seeds[:] = g
    run.estimate.reconsider()


def _walk(run: Run, finished: int) -> Plan[None]:
    """From the reservoirs inward, two stages a level, and then out again."""
    count = len(run.levels)
    if finished and (entries := run.news()):
        yield Update("outer", entries)
    for number in range(finished, 2 * count):
        depth, behind = divmod(number, 2)
        level = run.levels[depth]
        if dots := level.sensed if behind else level.direct:
            stage: Stage = "extended" if depth else "sensed" if behind else "outer"
            yield Progress(stage, listed(run.device, dots), number / (3 * count))
            yield from (
                sensed(run, depth) if behind else extended(run, depth) if depth else outer(run)
            )
        yield Checkpoint(remember(run, number + 1), run.estimate.matrix())
    for depth, level in reversed(list(enumerate(run.levels))):
        dots = [k for k in level.direct + level.sensed if run.estimate.depth[k] == depth]
        yield Progress("verify", listed(run.device, dots), 1 - (depth + 1) / (3 * count))
        regime = yield from go_to(run, depth, "verify")
        yield from confirm(run, regime, dots)
        yield from sight(run, regime, run.levels[depth + 1].sensed if depth + 1 < count else [])
    refuse_if_vague(run)


def _go_over(run: Run, *, keep: bool) -> Plan[None]:
    """Check every row from the reservoirs inward, since each level's sensors rest on the last."""
    moved: set[int] = set()
    for depth, level in enumerate(run.levels):
        dots = level.direct + level.sensed
        yield Progress("verify", listed(run.device, dots), depth / len(run.levels))
        regime = yield from go_to(run, depth, "verify")
        changed = [k for k in level.direct if k in moved]
        yield from afresh(run, regime, changed)
        for dots in ([k for k in level.direct if k not in changed], level.sensed):
            moved.update((yield from check(run, regime, dots, keep=keep)))
    yield from _sight_again(run, moved)


def _retune(run: Run, names: list[str]) -> Plan[None]:
    device, depth_of = run.device, run.estimate.depth
    for name in names:
        if name not in device.gates or device.names.index(name) not in depth_of:
            raise Unmeasurable(
                f"There is no dot {name!r}. The dots are {listed(device, depth_of)}."
            )
    dots = set(device.indices(names))
    with run.estimate.sparing(dots):
        for depth, level in enumerate(run.levels):
            own = [k for k in level.direct if k in dots and depth == 0]
            behind = [k for k in level.sensed if k in dots]
            if not own + behind:
                continue
            stage: Stage = "extended" if depth else "sensed" if behind else "outer"
            yield Progress(stage, listed(device, own + behind), 0.5)
            regime = yield from go_to(run, depth, stage)
            sensors = sorted({s for k in behind for s in level.sensors[k]}.difference(own))
            yield from afresh(run, regime, own)
            yield from check(run, regime, sensors, keep=False)
            yield from afresh(run, regime, behind)
        yield from _sight_again(run, dots)


def _sight_again(run: Run, dots: set[int]) -> Plan[None]:
    for depth in reversed(range(len(run.levels) - 1)):
        if behind := [k for k in run.levels[depth + 1].sensed if k in dots]:
            regime = yield from go_to(run, depth, "verify")
            unknown = [k for k in regime.level.direct if k not in regime.spots]
            yield from check(run, regime, unknown, keep=False)
            yield from sight(run, regime, behind)


def _reopen(run: Run, finished: int, memory: Memory) -> Plan[Correction | None]:
    """Start from a whole matrix, and publish it: a run's updates begin at the identity."""
    if finished < 2 * len(run.levels):
        raise Unmeasurable("No run has measured the whole array yet. Run tune first.")
    correction = Correction.recalled(memory, carry_target(run.device, run.tuning))
    yield Update("verify", run.news())
    return correction


def _outcome(run: Run, what: str, correction: Correction | None) -> Plan[Outcome]:
    if entries := run.news():
        yield Update("verify", entries)
    residual = max(run.residuals, default=None)
    matrix, memory = run.estimate.matrix(residual), remember(run, 2 * len(run.levels))
    if correction:
        matrix, memory["carried"] = correction.applied(matrix), correction.stored()
        yield Update("verify", correction.entries(matrix))
    rack = run.rack
    message = (
        f"{what}, in {rack.pixels / MAP_PIXELS:.1f} maps' worth of pixels and {rack.calls} calls."
    )
    if residual is not None:
        message += f" The largest residual crosstalk seen was {residual:.4f}."
    if suspects := [gate for gate, discord in run.suspects.items() if discord > NOTABLE]:
        message += (
            " Some charge states disagreed with the rest, and were left out: there may be a stray "
            f"dot near {listed(run.device, suspects)}."
        )
    return Outcome(matrix, memory, message)
