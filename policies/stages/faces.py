"""What every stage does: measure the faces of some dots side by side, and publish their rows."""

from collections.abc import Callable, Collection

import numpy as np

from policies.measuring.axes import Axes, Lost, TooFaint
from policies.measuring.pair import Pair
from policies.measuring.sweeps import Work
from policies.measuring.transition import Unseen
from policies.run import Run
from policies.stages.agreement import EXCUSED, GROWTH, doubt_of, growth, own_faces, voted
from policies.stages.causes import VAGUEST, over_budget, too_vague, why_lost
from policies.steps import Plan, Stage

TRIES = 3  # for each dot. The last is made in another cell, which a stray dot may have left alone.
ON_A_FACE = 0.04  # spacings; so near to a face, a point may belong to the cell on either side

Way = Callable[[Axes, int, int], Work[Pair]]  # takes the dot, and the number of earlier tries


def measure(run: Run, level: int, stage: Stage, dots: Collection[int], way: Way) -> Plan[None]:
    """Raises Unmeasurable for a dot that fails, once the others have their rows."""
    estimate, best = run.estimate, dict[int, tuple[float, Pair, int]]()
    trouble: dict[int, list[Lost]] = {dot: [] for dot in dots}
    waiting = list(dots)
    for turn in range(TRIES):
        if not waiting:
            break
        axes = run.axes(level, stage)
        found = yield from run.each(axes, {dot: way(axes, dot, turn) for dot in waiting})
        found |= {
            k: own_faces(run, level, k, one) for k, one in found.items() if isinstance(one, Pair)
        }
        pairs = {k: voted(run, level, k, one) for k, one in found.items() if isinstance(one, Pair)}
        doubts = {k: doubt_of(run, level, k, one, axes.deferred[k]) for k, one in pairs.items()}
        # Faces that differ a little on most dots, or twice on one, do so because the dots grow.
        at_odds = [dot for dot, (_, odd) in doubts.items() if odd > 0]
        most = len(at_odds) > max(1, len(doubts) / 2)
        for dot in (k for k in at_odds if not most or doubts[k][1] > GROWTH):
            pairs[dot] = pairs[dot].cleaner()
            doubts[dot] = doubt_of(run, level, dot, pairs[dot], axes.deferred[dot])
        for dot, pair in (found | pairs).items():
            if isinstance(pair, Lost):
                trouble[dot].append(pair)
                unseen = sum(isinstance(lost, Unseen) for lost in trouble[dot])
                done = isinstance(pair, TooFaint) or unseen > 1
            else:
                doubt, odd = doubts[dot]
                if dot not in best or doubt < best[dot][0]:
                    best[dot] = doubt, pair, turn
                    _keep(run, level, dot, pair)
                whole = len(pair.faces) == 2 or bool(turn and pair.second)
                done = whole and odd <= (GROWTH if most else growth(run, dot) if turn else 0)
            if done or run.spent > 1:
                waiting.remove(dot)
        estimate.reconsider()

    own = [dot for dot in best if estimate.depth[dot] == level]
    for dot in own:
        _, pair, turn = best[dot]
        estimate.elsewhere.discard(dot)
        halved = len(pair.faces) == 1 and (
            not pair.second or pair.second.side != pair.faces[0].side
        )
        row = estimate.row(dot, level).value
        gaps = [abs(row @ (face.point - run.bases[level])) for face in pair.faces]
        if level or turn == TRIES - 1 or halved or min(gaps) < ON_A_FACE * estimate.spacing[dot]:
            estimate.elsewhere.add(dot)
        estimate.coupled |= {(min(dot, other), max(dot, other)) for other in pair.coupled}
        run.tested[dot], run.crosstalk[dot] = False, np.nan
    estimate.finish(own)
    for dot in own:
        _remark(run, level, dot, *best[dot][1:], not trouble[dot])
    causes = {dot: why_lost(run, level, dot, trouble[dot]) for dot in dots if dot not in best}
    causes |= {
        dot: why
        for dot in own
        if (why := too_vague(run, dot, best[dot][1], trouble[dot], axes.deferred[dot]))
    }
    for dot in causes:
        estimate.replace(dot, level, [])
        run.faces.pop((dot, level), None)
        estimate.withdraw(dot)
    yield from run.publish(stage)
    if causes:
        raise run.failure(*next(iter(causes.items())))
    if dots and run.spent > 1 and stage != "verify":  # by then little is left to do
        raise run.failure(next(iter(dots)), over_budget(run))


def _keep(run: Run, level: int, dot: int, pair: Pair) -> None:
    estimate = run.estimate
    estimate.replace(dot, level, pair.planes)
    faces = [pair.faces[0], *filter(None, [pair.second])]
    run.faces[dot, level] = faces
    if estimate.depth[dot] == level and pair.gap is not None:
        estimate.spacing[dot] = abs(estimate.row(dot, level).value @ pair.gap)


def _remark(run: Run, level: int, dot: int, pair: Pair, turn: int, at_odds: bool) -> None:
    names, remarks = run.device.names, run.remarks
    remarks.pop(dot, None)
    if not level and turn == TRIES - 1:
        remarks[dot] = (
            f"The faces of {names[dot]} were unsound in the working point's charge state, so its "
            "row is from one nearby." + " There may be a stray dot beside it." * at_odds
        )
    elif len(pair.faces) == 1 and pair.second and pair.second.side == pair.faces[0].side:
        empty = pair.faces[0].side == run.device.sign and dot in run.device.dots
        if dot in run.known.electrons:
            return
        remarks[dot] = f"{names[dot]} shows a line on one side only" + (
            ", so it may be empty; `fill` loads it." if empty else "."
        )
    elif dot in run.device.sensor_gates and (sigma := run.estimate.sigma[dot].max()) > VAGUEST:
        remarks[dot] = f"The row of the sensor {names[dot]} is uncertain by up to {sigma:.3f}."
    for other in (k for k in pair.coupled if run.estimate.sigma[dot, k] > EXCUSED):
        first, second = (names[k] for k in sorted([dot, other]))
        remarks[first, second] = (
            f"{first} and {second} are too strongly coupled for a straight line, so their error "
            "bars are wide. Close the barrier between them."
        )
