"""Whether the planes of a dot agree with each other, and which to leave out if they do not."""

import numpy as np

from orthogate.arrays import Mask
from orthogate.estimation.rows import Plane, surprise
from policies.measuring.axes import Lost
from policies.measuring.pair import OTHER_DOT, Pair
from policies.measuring.plane import AGAINST
from policies.run import Run

# Two faces are at odds if an entry differs by this many error bars, on top of this much. G itself
# changes by about 0.01 with each electron.
AT_ODDS, PER_ELECTRON = 3.5, 0.012
EXCUSED = 0.008  # the largest error bar of a neighbour entry that counts in that
GROWTH = 0.035  # by which they may differ beyond that, on a chip of small and strongly coupled dots
OUTVOTED = 5.0  # error bars by which one plane must differ from the rest, to be left out
DECISIVE = 0.17  # by which one face must fit the model better than the other, to be believed


def growth(run: Run, dot: int) -> float:
    """By how much a dot's faces may be at odds, to judge by the other dots' faces."""
    others = set(run.device.dots) - {dot}
    return min(GROWTH, AT_ODDS * run.estimate.change_per_electron(others))


def own_faces(run: Run, level: int, dot: int, pair: Pair) -> Pair | Lost:
    """Without a face that is another line, such as a stray dot's, or one between two dots."""
    estimate, expected = run.estimate, run.estimate.priors.mean[level][dot]
    near = estimate.geometry.dot & (estimate.geometry.distance[dot] <= 2)
    sides = ([one for one in pair.planes if one.side == face.side] for face in pair.faces)
    rows = [estimate.row(dot, level, planes) for planes in sides]
    leaning = [bool((row.value + 3 * row.sigma)[near].min() < -AGAINST) for row in rows]
    apart, sigma = estimate.difference(dot, level, pair.planes)
    if not any(leaning) and (np.abs(apart) - AT_ODDS * sigma)[near].max() < OTHER_DOT:
        return pair.unbent()
    misfit = [np.abs(row.value - expected)[near].sum() for row in rows]
    if not any(leaning) and np.ptp(misfit) < DECISIVE:
        return pair
    bad = pair.faces[int(np.argmax(leaning if any(leaning) else misfit))]
    rest = None if all(leaning) else pair.without(bad)
    return rest or Lost("its line leans as no gate can make it, so it may be a stray dot's")


def voted(run: Run, level: int, dot: int, pair: Pair) -> Pair:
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


def doubt_of(run: Run, level: int, dot: int, pair: Pair, deferred: Mask) -> tuple[float, float]:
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
