"""What every stage does: measure the faces of some dots side by side, and publish their rows."""

from collections.abc import Callable, Collection

import numpy as np

from orthogate.arrays import Mask
from orthogate.estimation.rows import Plane, surprise
from policies.measuring.axes import Axes, Lost, TooFaint
from policies.measuring.pair import OTHER_DOT, Pair
from policies.measuring.plane import AGAINST
from policies.measuring.sweeps import Work
from policies.measuring.transition import Unseen
from policies.run import Run
from policies.stages.causes import VAGUEST, over_budget, too_vague, why_lost
from policies.steps import Plan, Stage

TRIES = 3  # for each dot. The last is made in another cell, which a stray dot may have left alone.
# Two faces are at odds if an entry differs by this many error bars, on top of this much. G itself
# changes by about 0.01 with each electron.
AT_ODDS, PER_ELECTRON = 3.5, 0.012
OUTVOTED = 5.0  # error bars by which one plane must differ from the rest, to be left out
EXCUSED = 0.008  # the largest error bar of a neighbour entry that counts in that
GROWTH = 0.035  # by which they may differ beyond that, on a chip of small and strongly coupled dots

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
        found |= {k: _own(run, level, k, one) for k, one in found.items() if isinstance(one, Pair)}
        pairs = {k: _voted(run, level, k, one) for k, one in found.items() if isinstance(one, Pair)}
        doubts = {k: _doubt(run, level, k, one, axes.deferred[k]) for k, one in pairs.items()}
        # Faces that differ a little on most dots, or twice on one, do so because the dots grow.
        at_odds = [dot for dot, (_, odd) in doubts.items() if odd > 0]
        most = len(at_odds) > max(1, len(doubts) / 2)
        for dot in (k for k in at_odds if not most or doubts[k][1] > GROWTH):
            pairs[dot] = pairs[dot].cleaner()
            doubts[dot] = _doubt(run, level, dot, pairs[dot], axes.deferred[dot])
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
                done = whole and odd <= (GROWTH if turn or most else 0)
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
        if level or turn == TRIES - 1 or halved:
            estimate.elsewhere.add(dot)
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


def _own(run: Run, level: int, dot: int, pair: Pair) -> Pair | Lost:
    """Without a face that is another line, such as a stray dot's, or one between two dots."""
    estimate, expected = run.estimate, run.estimate.priors.mean[level][dot]
    near = estimate.geometry.dot & (estimate.geometry.distance[dot] <= 2)
    sides = ([one for one in pair.planes if one.side == face.side] for face in pair.faces)
    rows = [estimate.row(dot, level, planes) for planes in sides]
    leaning = [bool((row.value + 3 * row.sigma)[near].min() < -AGAINST) for row in rows]
    apart, sigma = estimate.difference(dot, level, pair.planes)
    if not any(leaning) and (np.abs(apart) - AT_ODDS * sigma)[near].max() < OTHER_DOT:
        return pair
    misfit = [np.abs(row.value - expected)[near].sum() for row in rows]
    bad = pair.faces[int(np.argmax(leaning if any(leaning) else misfit))]
    rest = None if all(leaning) else pair.without(bad)
    return rest or Lost("its line leans as no gate can make it, so it may be a stray dot's")


def _voted(run: Run, level: int, dot: int, pair: Pair) -> Pair:
    """Without a plane that all the others contradict, if those agree and cover its entries."""

    def surprises(planes: list[Plane]) -> list[float]:
        others = ([one for one in planes if one is not plane] for plane in planes)
        rows = (run.estimate.row(dot, level, some) for some in others)
        return list(map(surprise, rows, planes))

    if len(pair.planes) < 4 or max(seen := surprises(pair.planes)) < OUTVOTED:
        return pair
    rests = [
        (odd, [plane for plane in pair.planes if plane is not odd])
        for odd, surprising in zip(pair.planes, seen, strict=True)
        if surprising > AT_ODDS
    ]
    agreed = [(odd, rest) for odd, rest in rests if max(surprises(rest)) <= AT_ODDS]
    if len(agreed) != 1:  # one plane against one other is no vote
        return pair
    [(odd, rest)] = agreed
    covered = {gate for plane in rest for gate in plane.gates}.issuperset(odd.gates)
    if not covered or all(one.side != odd.side for one in rest):
        return pair
    faces = [face.spoilt() if face.side == odd.side else face for face in pair.faces]
    return Pair(faces, rest, pair.coupled, faces[1] if faces[1:] else pair.second)


def _doubt(run: Run, level: int, dot: int, pair: Pair, deferred: Mask) -> tuple[float, float]:
    """The largest error bar that a neighbour entry would get, and how far the faces are at odds."""
    estimate = run.estimate
    near = estimate.geometry.distance[dot] <= 2
    apart, sigma = estimate.difference(dot, level, pair.planes)
    if not pair.coupled:  # a face that a stray dot has spoilt also has wide error bars
        sharp = (estimate.geometry.distance[dot] == 1) & ~deferred
        sigma = np.where(sharp, np.minimum(sigma, EXCUSED), sigma)
    odd = float((np.abs(apart) - AT_ODDS * sigma - PER_ELECTRON)[near].max())
    stepped = np.isin(np.arange(len(near)), [j for one in pair.planes for j in one.gates])
    doubt = np.hypot(estimate.row(dot, level, pair.planes).sigma, apart / 2)[near & stepped].max()
    return float(doubt) + PER_ELECTRON / 2 * (len(pair.faces) == 1) + (pair.second is None), odd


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
